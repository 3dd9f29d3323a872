"""A distribution that resembles the posterior."""

from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from layg._core.parameters import Parameter
from layg._core.records import Array, Mask, Rows
from layg._model.coordinates import Coordinates
from layg._proposal.chart import Chart
from layg._proposal.fitting import enough_points, partition
from layg._proposal.lift import Remoteness
from layg._proposal.mixture import Mixture, log_sum
from layg._proposal.polynomial import fewest_points
from layg._proposal.sieve import Sieve
from layg._proposal.sketch import Sketch

_LEAST_SHARE = 0.02  # a minor mode is proposed at least this often
_LINK = 0.3  # components that share this much of a point belong to one mode
# A mode that needs many components is cut into pieces, as each can then be straightened on its own.
_COMPONENTS_PER_PIECE, _POINTS_PER_PIECE, _MOST_PIECES = 3, 50, 8
_TRIALS = 2000  # draws, which show how hard a sieve must thin
_GOAL = 0.03  # a sketch with an error e in ln(posterior) has about e/2 of the jumps refused
_ATTEMPTS, _CLOSE = 4, 1.8  # fits to a sketch's own samples, until a sieve keeps one draw in six
_MOST_DRAWN, _LEAST_GAIN = 6000, 0.05  # the samples of such a fit, and its gain in ln(density)
_KEPT_SHARE = 0.1  # of the proposal before such a fit, for what the sketch has not seen
_BLOCK = 2048  # draws sieved at a time, to stay in the cache
_MOST_FORMER = 12  # components that a new fit begins from


class Proposal:
    """What is known of a posterior's shape, for a sampler to propose from. It never changes.

    It is a mixture in coordinates that suit the priors and straighten curved ridges. Points have
    shape (q, d), in the parameters' own units, and some that it gives lie outside the prior.
    Get one from `Posterior.proposal`, or from `around`.
    """

    def __init__(self, charts: Sequence[Chart], shares: Sequence[float] | Array) -> None:
        self._charts, self._shares = list(charts), np.divide(shares, np.sum(shares))
        self._log_volume, self._ends = charts[0].coordinates.log_volume, charts[0].coordinates.ends
        self._firsts = np.cumsum([0, *(len(chart.mixture) for chart in charts)])
        self._sieve: Sieve | None = None

    @classmethod
    def around(cls, parameters: Sequence[Parameter], modes: Sequence[Array], widths: Array) -> Self:
        """From rough samples (k, d) of each mode. `widths` (d,) serve where they do not vary."""
        charts, plain = [], Coordinates(parameters)
        for samples in modes:
            coordinates = plain.around(samples)
            scales = widths / coordinates.slopes(samples).mean(axis=0)
            charts.append(
                Chart(coordinates, None, Mixture.around(coordinates.forward(samples), scales))
            )
        return cls(charts, np.ones(len(charts)))

    @property
    def curved(self) -> bool:
        """Whether it is far from a Gaussian about each mode."""
        return any(chart.shear or len(chart.mixture) > 3 for chart in self._charts)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if not (sieve := self._sieve):
            return self._draw(count, rng)
        kept = np.empty((0, self._charts[0].mixture.dimension))
        while len(kept) < count:
            size = min(_BLOCK, int(1.2 * (count - len(kept)) / sieve.share) + 8)
            drawn = self._draw_inside(size, rng)
            chances = sieve.log_chances(drawn, self._log_density(drawn))
            kept = np.vstack([kept, drawn[chances > -rng.exponential(size=len(drawn))]])
        return kept[:count]

    def log_density(self, points: Array) -> Array:
        """Shape (q,), up to a constant."""
        plain = self._log_density(points)
        return plain + self._sieve.log_chances(points, plain) if self._sieve else plain

    def walk(self, points: Array, strides: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A step from each point, of `strides` (q,) local widths, with ln(its Hastings factor).

        It takes the shape of a nearby component, so the factor compares the chances of choosing
        that one at either end.
        """
        (latents, here), candidates = self._locate(points), np.empty(points.shape)
        chosen = (here + rng.gumbel(size=here.shape)).argmax(axis=0)
        for chart, latent, first in zip(self._charts, latents, self._firsts, strict=False):
            if (own := (chosen >= first) & (chosen < first + len(chart.mixture))).any():
                steps = strides[own, None] * chart.mixture.scatter(chosen[own] - first, rng)
                candidates[own] = chart.decode(latent[own] + steps)
        log_factors = self._log_volume(candidates) - self._log_volume(points)
        if len(here) > 1:
            there = self._locate(candidates)[1]
            log_factors += (
                (there - here)[chosen, np.arange(len(points))] - log_sum(there) + log_sum(here)
            )
        return candidates, log_factors

    def blend(self, other: "Proposal", share: float) -> "Proposal":
        """Both, with this share on the other."""
        shares = np.concatenate([(1 - share) * self._shares, share * other._shares])
        return Proposal(self._charts + other._charts, shares)

    def refit(self, points: Array, effective: float, rng: np.random.Generator) -> "Proposal":
        """A fit to samples worth `effective` independent ones. A mode with none is lost."""
        most = 2 * enough_points(points.shape[1])
        points, counts = np.unique(rng.permutation(points)[:most], axis=0, return_counts=True)
        parts = self._locate(points)[1]
        members = np.exp(parts - log_sum(parts)) * counts
        labels, charts, shares = self._modes(parts), [], []
        for mode in np.unique(labels):
            rows = np.flatnonzero(labels == mode)
            share = counts[labels == mode].sum() / counts.sum()
            used = int((members[:, rows].sum(axis=1) > 0.003 * share * counts.sum()).sum())
            most = min(share * effective, len(rows)) / (_POINTS_PER_PIECE * points.shape[1])
            pieces = int(max(1, min(used / _COMPONENTS_PER_PIECE, most, _MOST_PIECES)))
            located = self._charts[0].coordinates.around(points[rows]).forward(points[rows])
            cells = partition(located, counts[rows].astype(float), pieces, rng, rounds=5)
            for own in (rows[cell > 0] for cell in cells if cell.any()):
                part = counts[own].sum() / counts.sum()
                former = self._former(members[:, own].sum(axis=1))
                charts.append(
                    Chart.fit(former, points[own], counts[own].astype(float), part * effective, rng)
                )
                shares.append(part * max(1, _LEAST_SHARE / share))
        return Proposal(charts, shares)

    def widen(
        self, log_posterior: Callable[[Array], Array], points: Array, rng: np.random.Generator
    ) -> "Proposal":
        """One that reaches far into the tails and along every ridge, beginning from these samples.

        It costs some thousands of evaluations.
        """
        from layg._proposal.particles import Particles

        particles = Particles(self._log_volume, points.shape[1], rng)
        particles.add(self, points)
        particles.follow(log_posterior)
        return particles.proposal

    def sharpen(
        self,
        points: Array,
        log_posterior: Array,
        rng: np.random.Generator,
        allows: Callable[[Array], Mask] | None = None,
    ) -> "Proposal":
        """One whose draws follow a cheap fit to these values, at distinct points in and round it.

        A few times d² points are enough for nearly every jump to be accepted, if the posterior is
        smooth. If they are too few, or it is not, it stays a plain proposal. `blend` and
        `refit` give plain proposals again. `allows` is `Posterior.allows`: the fit is of no use
        where that is false, and it is for you to pass over such draws.
        """
        if np.isfinite(log_posterior).sum() < fewest_points(points.shape[1]):
            return self
        sketch = self._sketch(points, log_posterior, _GOAL)
        if not (sharp := self._sieved(sketch, rng, allows)):
            return Proposal(self._charts, self._shares)
        # The sketch also shows, at no cost, where the proposal itself falls short.
        for _ in range(_ATTEMPTS if sketch.error < 5 * _GOAL else 0):
            if not (sharp._sieve and (sharp._sieve.misfit > _CLOSE or sharp._sieve.far_flung)):
                break
            drawn = sharp.draw(_MOST_DRAWN, rng)
            drawn = drawn[allows(drawn)] if allows else drawn
            if len(drawn := drawn[sketch.reaches(drawn)]) < _MOST_DRAWN / 10:
                break
            excess = sketch(drawn)[0] - sharp.log_density(drawn)
            excess = (excess - np.median(excess)).clip(0, 3)
            counts = np.exp(excess + Remoteness.of(drawn, np.ones(len(drawn)))(drawn)).round()
            samples = np.repeat(drawn, counts.astype(int), axis=0)
            fitted = sharp.refit(samples, len(drawn), rng).blend(self._greatest(), _KEPT_SHARE)
            gain = np.mean(fitted._log_density(samples) - sharp._log_density(samples))
            if gain < _LEAST_GAIN:
                break
            sharp = fitted._sieved(sketch, rng, allows) or sharp
        return sharp

    def split(self, points: Array) -> Rows:
        """A label for each point, the same for those of one mode."""
        return self._modes(self._locate(points)[1])

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        if len(self._charts) == 1:
            return self._charts[0].decode(self._charts[0].mixture.draw(count, rng))
        pairs = zip(self._charts, rng.multinomial(count, self._shares), strict=True)
        drawn = [chart.decode(chart.mixture.draw(size, rng)) for chart, size in pairs if size]
        return rng.permutation(np.concatenate(drawn))

    def _draw_inside(self, count: int, rng: np.random.Generator) -> Array:
        """Those of so many draws that lie within the prior's bounds."""
        drawn, (low, high) = self._draw(count, rng), self._ends
        return np.asarray(drawn[((drawn >= low) & (drawn <= high)).all(axis=1)])

    def _log_density(self, points: Array) -> Array:
        return log_sum(self._locate(points)[1]) - self._log_volume(points)

    def _sketch(self, points: Array, log_posterior: Array, goal: float) -> Sketch:
        return Sketch.best(self._charts, self._shares, points, log_posterior, goal)

    def _sieved(
        self, sketch: Sketch, rng: np.random.Generator, allows: Callable[[Array], Mask] | None
    ) -> "Proposal | None":
        """None if the sketch is too rough to help."""
        trials = self._draw_inside(_TRIALS, rng)
        found, errors = sketch(trials := trials[allows(trials)] if allows else trials)
        if not np.count_nonzero(known := (errors < 1) & sketch.reaches(trials)) > len(trials) / 2:
            return None
        sieved = Proposal(self._charts, self._shares)
        sieved._sieve = Sieve(sketch, trials[known], (found - self._log_density(trials))[known])
        return sieved

    def _greatest(self) -> "Proposal":
        """Without the charts that it hardly ever draws from."""
        kept = np.flatnonzero(self._shares > _LEAST_SHARE / 2)
        return Proposal([self._charts[k] for k in kept], self._shares[kept])

    def _modes(self, parts: Array) -> Rows:
        from scipy.sparse.csgraph import connected_components

        members = np.exp(parts - log_sum(parts))
        modes = connected_components(members @ members.T > _LINK, directed=False)[1]
        return np.asarray(modes[parts.argmax(axis=0)])

    def _former(self, masses: Array) -> list[tuple[Chart, Rows, Array]]:
        """The components that hold most of these masses (K,), by chart, the greatest first."""
        kept = masses >= max(0.01 * masses.max(), np.sort(masses)[-_MOST_FORMER:][0])
        found = [
            (chart, rows, masses[first + rows])
            for chart, first in zip(self._charts, self._firsts, strict=False)
            if len(rows := np.flatnonzero(kept[first : first + len(chart.mixture)]))
        ]
        return sorted(found, key=lambda former: -former[2].sum())

    def _locate(self, points: Array) -> tuple[list[Array], Array]:
        """The points in each chart's latent space, and every component's ln(density) (K, q)."""
        latents = [chart.encode(points) for chart in self._charts]
        parts = [
            chart.mixture.log_parts(latent) + (log_share + chart.log_scale)
            for chart, latent, log_share in zip(
                self._charts, latents, np.log(self._shares), strict=True
            )
        ]
        return latents, np.concatenate(parts)
