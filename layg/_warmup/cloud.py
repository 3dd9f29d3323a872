"""Particles that follow the emulated posterior round one peak, as the emulator improves."""

import math
from collections.abc import Sequence

import numpy as np

from layg._records import Array, Mask
from layg._running.surface import Surface
from layg._warmup.climb import Peak, spread_about
from layg._warmup.maximize import maximize


class Cloud:
    """Samples of the posterior at a raised temperature, so that they reach its tails.

    They keep within a box round the exact points of their peak, where the emulator has a basis.
    """

    def __init__(self, surface: Surface, peak: Peak, rng: np.random.Generator) -> None:
        self._surface, self._rng, self.peak = surface, rng, peak
        d = len(peak.point)
        self._temperature = 1 + 2 / math.sqrt(d)
        self._count = 256 + 12 * d
        self._rivals: Sequence[Peak] = ()
        self.points, self.values = np.empty((0, d)), np.empty(0)

    @property
    def weights(self) -> Array:
        """What turns the particles into samples of the posterior itself. They sum to 1."""
        weights = np.exp((self.values - self.values.max()) * (1 - 1 / self._temperature))
        return np.asarray(weights / weights.sum())

    @property
    def log_mass(self) -> float:
        """Up to a constant, and as if the peak were Gaussian."""
        covariance = np.atleast_2d(
            np.cov(self.points.T / self.peak.scales[:, None], aweights=self.weights)
        )
        volume = 0.5 * np.linalg.slogdet(covariance)[1] + np.log(self.peak.scales).sum()
        return float(self.weights @ self.values + volume)

    def draw(self, count: int) -> Array:
        """Rough samples of the posterior."""
        return self.points[self._rng.choice(len(self.points), count, p=self.weights)]

    def owns(self, points: Array) -> Mask:
        """Whether each point (q, d) is nearer to this peak than to any other."""
        model = self._surface.model
        centres = np.array([peak.point for peak in (self.peak, *self._rivals)])
        offsets = ((points[:, None] - centres) / model.prior.width)[:, :, model.slow]
        return np.asarray((offsets**2).sum(axis=2).argmin(axis=1) == 0)

    def contains(self, points: Array) -> Mask:
        slow = points[:, self._surface.model.slow]
        inside: Mask = ((slow >= self._low) & (slow <= self._high)).all(axis=1)
        return inside & self.owns(points) if self._rivals else inside

    def follow(self, rivals: Sequence[Peak]) -> bool:
        """Catch up with the emulator. False if it predicts nothing here."""
        self._rivals = rivals
        self._draw_box()
        if len(self.points) and self._reweight():
            self._move(8)
            return True
        prior = self._surface.model.prior
        summit = maximize(self._height, self.peak.point, self.peak.scales, prior.reflect, self._rng)
        points = spread_about(self._surface, summit, self._count, self._temperature, self._rng)
        values = self._height(points)
        for _ in range(30):  # draw the strays in
            if not (lost := values < summit.value - 10 * len(summit.point) - 20).any():
                break
            points[lost] = summit.point + 0.6 * (points[lost] - summit.point)
            values[lost] = self._height(points[lost])
        self.points, self.values = points[values > -np.inf], values[values > -np.inf]
        if len(self.points) < self._count / 2:
            self.points, self.values = points[:0], values[:0]
            return False
        self._move(30)
        return True

    def _draw_box(self) -> None:
        heights, slow = self._surface.heights, self._surface.model.slow
        own = self.owns(heights.points)
        points, values = heights.points[own], heights.values[own]
        order = np.argsort(-values)
        if len(order) and values[order[0]] > self.peak.value:
            self.peak = Peak(points[order[0]], float(values[order[0]]), self.peak.scales)
        high_enough = int((values > self.peak.value - 3 * (len(slow) + 3)).sum())
        near = np.vstack([points[order[:high_enough]], self.peak.point])[:, slow]
        margin = np.maximum(1.5 * np.ptp(near, axis=0), 4 * self.peak.scales[slow])
        self._low, self._high = near.min(axis=0) - margin, near.max(axis=0) + margin

    def _height(self, points: Array) -> Array:
        values, inside = np.full(len(points), -np.inf), self.contains(points)
        values[inside] = self._surface.emulated_log_posterior(points[inside])
        return values

    def _reweight(self) -> bool:
        """Resample for the changed emulator, unless it has changed too much."""
        values = self._height(self.points)
        if values.max() < self.peak.value - 5 - len(self.peak.point):
            return False
        weights = np.exp((values - self.values - (values - self.values).max()) / self._temperature)
        weights /= weights.sum()
        if 1 / (weights @ weights) < 0.25 * len(weights):
            return False
        ladder = (np.arange(self._count) + self._rng.random()) / self._count
        rows = np.searchsorted(np.cumsum(weights), ladder * weights.sum() * (1 - 1e-12))
        self.points, self.values = self.points[rows], values[rows]
        return True

    def _move(self, steps: int) -> None:
        """Metropolis steps: by differences between particles, and from a Gaussian fit to them."""
        rng, (count, d) = self._rng, self.points.shape
        for step in range(steps):
            mean, scales = (
                self.points.mean(axis=0),
                self.points.std(axis=0) + 1e-9 * self.peak.scales,
            )
            scaled = (self.points - mean) / scales
            factor = np.linalg.cholesky(scaled.T @ scaled / count + 1e-12 * np.eye(d))
            noise = rng.standard_normal((count, d))
            if step % 2:
                proposed = mean + 1.1 * noise @ factor.T * scales
                white = np.linalg.solve(1.1 * factor, scaled.T)
                correction = 0.5 * ((noise**2).sum(axis=1) - (white**2).sum(axis=0))
            else:
                jumps = self.points[rng.permutation(count)] - self.points[rng.permutation(count)]
                sizes = 2.4 / math.sqrt(d) * 10 ** rng.uniform(-1, 0, (count, 1))
                proposed = self.points + sizes * (jumps + 0.01 * noise @ factor.T * scales)
                correction = np.zeros(count)
            values = self._height(proposed)
            odds = (values - self.values) / self._temperature + correction
            accepted = odds > -rng.exponential(size=count)
            self.points[accepted], self.values[accepted] = proposed[accepted], values[accepted]
