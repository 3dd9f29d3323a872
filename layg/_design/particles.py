"""Particles that follow the emulated posterior round one peak, as the emulator improves."""

import math
from collections.abc import Sequence

import numpy as np

from layg._core.records import Array, Mask
from layg._design.climb import Peak, spread_about
from layg._design.context import Context
from layg._design.maximize import maximize
from layg._surrogate.whitening import whitening


class Particles:
    """Samples of the posterior at a raised temperature, so that they reach its tails.

    They keep within an ellipsoid round the exact points of their peak. It reaches well beyond
    those while the emulator proves right, and draws in when it invents a peak.
    """

    def __init__(self, context: Context, peak: Peak) -> None:
        self._context, self._rng, self.peak = context, context.rng, peak
        d = len(peak.point)
        self._temperature = 1 + 2 / math.sqrt(d)
        self._count = 256 + 12 * d
        self._reach = 2.0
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
        volume = -np.linalg.slogdet(whitening(self.points, self.weights)[1])[1]
        return float(self.weights @ self.values + volume)

    def gaussian_depth(self, slow: Array) -> Array:
        """How far below the peak these slow parameters (q, n) would be, if it were Gaussian."""
        mean, matrix = whitening(self.points[:, self._context.slow], self.weights)
        return np.asarray(0.5 * (((slow - mean) @ matrix) ** 2).sum(axis=1))

    def draw(self, count: int) -> Array:
        """Rough samples of the posterior."""
        return self.points[self._rng.choice(len(self.points), count, p=self.weights)]

    def owns(self, points: Array) -> Mask:
        """Whether each point (q, d) is nearer to this peak than to any other."""
        model = self._context.model
        centres = np.array([peak.point for peak in (self.peak, *self._rivals)])
        offsets = ((points[:, None] - centres) / model.prior.width)[:, :, model.slow]
        return np.asarray((offsets**2).sum(axis=2).argmin(axis=1) == 0)

    def contains(self, points: Array) -> Mask:
        offsets = (points - self.peak.point)[:, self._context.slow] @ self._region
        inside: Mask = np.vecdot(offsets, offsets) <= self._reach**2
        return inside & self.owns(points) if self._rivals else inside

    @property
    def speculative(self) -> bool:
        """Whether the particles stand far above any exact point, which one call can settle."""
        return bool(self.weights @ self.values > self.peak.value + 3 + len(self.peak.point))

    def review(self, predicted: Array, exact: Array) -> None:
        """Adjust the reach to how some of the particles turned out."""
        if len(exact) and np.median(predicted - exact) > 5 + len(self.peak.point):
            self._reach = max(0.7, min(self._reach, 3) / 1.6)
        else:
            self._reach = min(1.3 * self._reach, 6)

    def follow(self, rivals: Sequence[Peak]) -> bool:
        """Catch up with the emulator. False if it predicts nothing here."""
        self._rivals = rivals
        self._draw_region()
        if len(self.points) and self._reweight():
            self._move(8)
            return True
        prior = self._context.prior
        optimum = maximize(
            self._log_posterior, self.peak.point, self.peak.scales, prior.reflect, self._rng
        )
        points = spread_about(self._context, optimum, self._count, self._temperature)
        values = self._log_posterior(points)
        for _ in range(30):  # draw the strays in
            if not (lost := values < optimum.value - 10 * len(optimum.point) - 20).any():
                break
            points[lost] = optimum.point + 0.6 * (points[lost] - optimum.point)
            values[lost] = self._log_posterior(points[lost])
        self.points, self.values = points[values > -np.inf], values[values > -np.inf]
        if len(self.points) < self._count / 2:
            self.points, self.values = points[:0], values[:0]
            return False
        self._move(30)
        return True

    def _draw_region(self) -> None:
        scores, slow = self._context.scores, self._context.slow
        own = self.owns(scores.points)
        points, values = scores.points[own], scores.values[own]
        order = np.argsort(-values)
        if len(order) and values[order[0]] > self.peak.value:
            self.peak = Peak(points[order[0]], float(values[order[0]]), self.peak.scales)
        n = len(slow)
        high = max(2 * n + 2, int((values > self.peak.value - 2 * (n + 3)).sum()))
        offsets = (points[order[:high]] - self.peak.point)[:, slow] / self.peak.scales[slow]
        spread = offsets.T @ offsets / max(1, len(offsets)) + np.eye(n) / n
        variances, axes = np.linalg.eigh(spread)
        matrix = axes / np.sqrt(np.maximum(variances, 1 / n))
        radius = np.linalg.norm(offsets @ matrix, axis=1).max(initial=math.sqrt(n))
        self._region = matrix / radius / self.peak.scales[slow, None]

    def _log_posterior(self, points: Array) -> Array:
        values, inside = np.full(len(points), -np.inf), self.contains(points)
        values[inside] = self._context.emulated(points[inside])
        return values

    def _reweight(self) -> bool:
        """Resample for the changed emulator, unless it has changed too much."""
        values = self._log_posterior(self.points)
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
            values = self._log_posterior(proposed)
            odds = (values - self.values) / self._temperature + correction
            accepted = odds > -rng.exponential(size=count)
            self.points[accepted], self.values[accepted] = proposed[accepted], values[accepted]
