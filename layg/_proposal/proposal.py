"""A distribution that resembles the posterior."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from layg._core.parameters import Parameter
from layg._core.records import Array, Mask, Rows
from layg._core.saving import saved
from layg._core.weights import distinct, resample
from layg._model.coordinates import Coordinates
from layg._proposal.chart import Chart
from layg._proposal.fitting import MOST_COMPONENTS, bell, enough_points, partition
from layg._proposal.mixture import Mixture, log_sum
from layg._proposal.swarm import Swarm
from layg._proposal.sweep import Target

_LEAST_SHARE = 0.02  # a minor mode is proposed at least this often
_LINK = 0.3  # components that share this much of a point belong to one mode
# A mode that needs many components is cut into pieces, as each can then be straightened on its own.
_COMPONENTS_PER_PIECE, _POINTS_PER_PIECE, _MOST_PIECES = 3, 50, 8
_KEPT_SHARE = 0.05  # of the proposal that is sharpened, for what its points have not seen
_SHARPER = 0.5  # of its error: a smaller gain is not worth the tails that a fit to values loses
_MOST_TO_SHARPEN = 2500  # points that it may need: a fit costs their cube
_MOST_PATCHES, _PATCH_SIZE = 24, 0.6  # each is smaller than its model, as an edge is thinner
_BOOST = 1.5  # times their true number, or it would take many fits to get there
_MOST_BEYOND = 0.35  # draws outside for each inside: more would waste time
_GUARD_SHARE, _GUARD_WIDTH = 0.06, 6  # over d, the variance that it has to spare
_MOST_STRETCHED = 16  # components: with more, each is too small for that to reach far
_STRETCH = 3.0  # a third of such draws still fall among the samples
_BLOCK = 1024  # points at a time, to stay in the cache
_MOST_FORMER = 12  # components that a new fit begins from


class _Sample(NamedTuple):
    """Distinct points, with weights that add up to 1, worth so many independent ones."""

    points: Array
    weights: Array
    effective: float


@saved
class Proposal:
    """What is known of a posterior's shape, for a sampler to propose from. It never changes.

    It is a mixture in coordinates that suit the priors and straighten curved ridges. Points have
    shape (q, d), in the parameters' own units, and some that it gives lie outside the prior.
    Get one from `Posterior.proposal`, or from `around`.
    """

    def __init__(self, charts: Sequence[Chart], shares: Sequence[float] | Array) -> None:
        self._charts, self._shares = list(charts), np.divide(shares, np.sum(shares))
        self._base: Proposal | None = None
        """What it was without patches or stretches, which are no guide to the modes' shapes."""
        self._dimension = charts[0].mixture.dimension
        self._firsts = np.cumsum([0, *(len(chart.mixture) for chart in charts)])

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
        if len(self._charts) == 1:
            return self._charts[0].decode(self._charts[0].mixture.draw(count, rng))
        pairs = zip(self._charts, rng.multinomial(count, self._shares), strict=True)
        drawn = [chart.decode(chart.mixture.draw(size, rng)) for chart, size in pairs if size]
        return rng.permutation(np.concatenate(drawn))

    def log_density(self, points: Array) -> Array:
        """Shape (q,). It is normalised, with the draws that lie outside the prior counted."""
        return np.asarray(self._log_located_density(points) - self._log_volume(points))

    def walk(self, points: Array, strides: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A step from each point, of `strides` (q,) local widths, with ln(its Hastings factor).

        It takes the shape of a nearby component, so the factor compares the chances of choosing
        that one at either end.
        """
        (latents, here), candidates = self._locate(points), np.empty(points.shape)
        chosen = (here + rng.gumbel(size=here.shape)).argmax(axis=0)
        for chart, own, components in self._share_out(chosen):
            steps = strides[own, None] * chart.mixture.scatter(components, rng)
            candidates[own] = chart.decode(latents[self._charts.index(chart)][own] + steps)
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

    def refit(
        self,
        points: Array,
        effective: float,
        rng: np.random.Generator,
        weights: Array | None = None,
    ) -> "Proposal":
        """A fit to samples worth `effective` independent ones. A mode with none is lost."""
        if self._base:
            return self._base.refit(points, effective, rng, weights)
        most, order = enough_points(points.shape[1]), rng.permutation(len(points))
        if weights is not None:
            most = min(most, math.ceil(3 * effective))
            order = order[resample(weights[order], most, rng)]
        points = np.vstack([points[order[:most]], self._beyond_bounds(points[order[:most]], rng)])
        rows, counts = distinct(points)
        parts = self._locate(points := points[rows])[1]
        members = np.exp(parts - log_sum(parts)) * counts.astype(float)
        labels, charts, shares = self._modes(parts), [], []
        for mode in np.unique(labels):
            rows = np.flatnonzero(labels == mode)
            share = counts[rows].sum() / counts.sum()
            own = _Sample(points[rows], counts[rows] / counts[rows].sum(), share * effective)
            found = self._fit_mode(own, members[:, rows], rng)
            found = found._guarded(own) if any(chart.shear for chart in found._charts) else found
            charts += found._charts
            shares += list(found._shares * max(share, _LEAST_SHARE))
        return Proposal(charts, shares)

    def widen(
        self, log_posterior: Callable[[Array], Array], points: Array, rng: np.random.Generator
    ) -> "Proposal":
        """One that reaches far into the tails and along every ridge, beginning from these samples.

        It costs some thousands of evaluations.
        """
        swarm: Swarm[Proposal] = Swarm(points.shape[1])
        swarm.add(self, points)
        swarm.follow(Target(lambda own: log_posterior(own) + self._log_volume(own)), rng)
        return swarm.proposal

    def sharpen(
        self,
        points: Array,
        log_posterior: Array,
        rng: np.random.Generator,
        allows: Callable[[Array], Mask] | None = None,
    ) -> "Proposal":
        """One that is nearer to the posterior, from its values at distinct points in and round it.

        A few times d² points are enough, if it is nearly a Gaussian once its ridge is straightened.
        Otherwise this very one is returned. `allows` is `Posterior.allows`: points at which that
        is false are left out.
        """
        usable = np.isfinite(log_posterior) & (allows(points) if allows else True)
        fewest = (self._dimension + 2) ** 2  # twice the terms of a quadratic
        rows = rng.permutation(np.flatnonzero(usable))[: max(2 * fewest, _BLOCK)]
        points, chart = points[rows], self._charts[int(self._shares.argmax())]
        if not (fewest <= min(len(rows), _MOST_TO_SHARPEN) and np.ptp(points, axis=0).all()):
            return self
        heights = log_posterior[rows] + self._log_volume(points)
        fit = bell(chart.encode(points), heights)
        if not (fit and fit[1] < _SHARPER * np.std(heights - self._log_located_density(points))):
            return self
        return Proposal([replace(chart, mixture=fit[0])], [1]).blend(self, _KEPT_SHARE)

    def split(self, points: Array) -> Rows:
        """A label for each point, the same for those of one mode."""
        return self._modes(self._locate(points)[1])

    def _log_volume(self, points: Array) -> Array:
        return self._charts[0].coordinates.log_volume(points)

    def _log_located_density(self, points: Array) -> Array:
        """In the prior's coordinates."""
        blocks = np.split(points, range(_BLOCK, len(points), _BLOCK))
        return np.concatenate([log_sum(self._locate(block)[1]) for block in blocks])

    def _beyond_bounds(self, points: Array, rng: np.random.Generator) -> Array:
        """The draws that would fall outside the prior's bounds, beside these inside.

        A fit takes them for samples that were cut off (Dempster and others 1977). It then does not
        fall away toward a bound that the posterior is piled against. Such draws cost no call.
        """
        count, nearest = len(points), self._locate(points)[1].argmax(axis=0)
        drawn = np.empty(points.shape)
        for chart, own, components in self._share_out(nearest):
            centres = chart.mixture.centres[components]
            drawn[own] = chart.decode(centres + chart.mixture.scatter(components, rng))
        table = self._charts[0].coordinates.table
        outside = (drawn < table[:, 3]) | (drawn > table[:, 4])
        beyond = drawn[outside.any(axis=1) & ~outside[:, table[:, 2] > 0].any(axis=1)]
        wanted = int(count * min(_BOOST * len(beyond) / max(count - len(beyond), 1), _MOST_BEYOND))
        return np.asarray(beyond[np.arange(wanted) % max(len(beyond), 1)])

    def _fit_mode(self, sample: "_Sample", members: Array, rng: np.random.Generator) -> "Proposal":
        """One chart, unless several would predict better. `members` (K, n) is of this one."""
        points, weights, effective = sample
        masses = members.sum(axis=1)
        most = min(effective, len(points)) / (_POINTS_PER_PIECE * self._dimension)
        used = np.count_nonzero(masses > 0.003 * masses.sum())
        pieces = int(min(used / _COMPONENTS_PER_PIECE, most, _MOST_PIECES))
        limit = _COMPONENTS_PER_PIECE + 1 if pieces > 2 else MOST_COMPONENTS
        whole = Proposal([Chart.fit(self._former(masses), *sample, limit, rng)], [1])
        if pieces < 2 or len(whole._charts[0].mixture) < _COMPONENTS_PER_PIECE:
            return whole
        located = self._charts[0].coordinates.around(points).forward(points)
        charts, shares = [], []
        for cell in partition(located, weights, pieces, rng, rounds=5) > 0:
            if share := weights[cell].sum():
                former, own = self._former(members[:, cell].sum(axis=1)), points[cell]
                size = share * effective
                charts.append(Chart.fit(former, own, weights[cell], size, MOST_COMPONENTS, rng))
                shares.append(share)
        return max(whole, Proposal(charts, shares), key=lambda fit: fit._merit(sample))

    def _guarded(self, sample: _Sample) -> "Proposal":
        """With a share on one wide ellipsoid. Past its samples a shear can fall off a cliff."""
        coordinates = self._charts[0].coordinates.around(sample.points)
        located = coordinates.forward(sample.points)
        shape = np.cov(located.T, aweights=sample.weights) * (1 + _GUARD_WIDTH / self._dimension)
        mixture = Mixture(np.ones(1), (sample.weights @ located)[None], shape[None])
        return self.blend(Proposal([Chart(coordinates, None, mixture)], [1]), _GUARD_SHARE)

    def _merit(self, sample: "_Sample") -> float:
        """The mean ln(density) that it should have at new samples, by Akaike's criterion."""
        unknowns = sum(chart.unknowns for chart in self._charts)
        return float(sample.weights @ self.log_density(sample.points) - unknowns / sample.effective)

    def _stretched(self, columns: Rows, share: float) -> "Proposal":
        """With this share on itself drawn out along these parameters, as a ridge may go on."""
        if self._firsts[-1] > _MOST_STRETCHED:
            return self
        charts = [chart.stretched(columns, _STRETCH) for chart in self._charts]
        return self._with(Proposal(charts, self._shares), share)

    def _with(self, extra: "Proposal", share: float) -> "Proposal":
        """A blend whose extra part guides no later fit."""
        blended = self.blend(extra, share)
        blended._base = self._base or self
        return blended

    def _patched(self, points: Array, share: float) -> "Proposal":
        """With this share on components at the first few points, each shaped as the nearest one."""
        if not len(points):
            return self
        parts = self._locate(points := points[:_MOST_PATCHES])[1]
        charts = []
        for chart, own, components in self._share_out(parts.argmax(axis=0)):
            shapes = _PATCH_SIZE * chart.mixture.shapes[components]
            mixture = Mixture(np.ones(len(shapes)), chart.encode(points[own]), shapes)
            charts.append(Chart(chart.coordinates, chart.shear, mixture))
        return self._with(Proposal(charts, [len(chart.mixture) for chart in charts]), share)

    def _share_out(self, chosen: Rows) -> Iterator[tuple[Chart, Mask, Rows]]:
        """For components (q,): each chart that has any, with their rows and its own numbers."""
        for chart, first in zip(self._charts, self._firsts, strict=False):
            if (own := (chosen >= first) & (chosen < first + len(chart.mixture))).any():
                yield chart, own, chosen[own] - first

    def _modes(self, parts: Array) -> Rows:
        from scipy.sparse.csgraph import connected_components

        members = np.exp(parts - log_sum(parts))
        if (links := members @ members.T > _LINK).all(axis=1).any():  # as is usual, and is quick
            return np.zeros(parts.shape[1], dtype=np.int64)
        return np.asarray(connected_components(links, directed=False)[1][parts.argmax(axis=0)])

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
