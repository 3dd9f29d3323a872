"""A cheap fit to ln(posterior) itself, which spares calls of the likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._proposal.chart import Chart
from layg._proposal.mixture import log_sum
from layg._proposal.polynomial import Polynomial, fewest_points

_DEEPEST = 20  # plus d, in ln(posterior): a deeper point would bend the fit where nothing matters
_ENOUGH = 2.5  # times the goal: a better fit would not repay its time
_AMPLE = 3  # times the fewest points: with less, a chart does better to join its neighbours
_MOST_LEVERAGE = 4.0  # beyond, a fit that is good among its points proves nothing


class Sketch:
    """A polynomial in each of a proposal's charts that has enough of the distinct points (N, d).

    Its errors are relative to a scale, which is 1 at the peak and grows with the depth below it.
    It aims for an error of `goal`.
    """

    def __init__(
        self, charts: Sequence[Chart], shares: Array, points: Array, values: Array, goal: float
    ) -> None:
        self._charts, self._log_shares = list(charts), np.log(shares)
        self._log_volume, d = charts[0].coordinates.log_volume, points.shape[1]
        heights = values + self._log_volume(points)
        self._peak, self._unit = heights.max(), d / 2 + 3
        with np.errstate(invalid="ignore"):
            scales = self._scales(heights)
        usable, (latents, densities) = heights > self._peak - _DEEPEST - d, self._locate(points)
        kept, others = self._merge(densities[:, usable], fewest_points(d))
        self._charts, self._log_shares = [charts[k] for k in kept], self._log_shares[kept]
        self._fits: dict[int, Polynomial] = {}
        owners = densities[kept].argmax(axis=0)
        self._cut = set(owners[values == -np.inf].tolist())
        """The charts in which the posterior drops to zero, as no polynomial does."""
        for place, chart in enumerate(kept):
            rows = usable & (owners == place)
            if chart not in others and np.ptp(latent := latents[chart][rows], axis=0).all():
                self._fits[place] = Polynomial(latent, heights[rows], scales[rows], goal)
        errors = [self._fits[k].error if k in self._fits else np.inf for k in range(len(kept))]
        self.error = float(np.mean(np.minimum(errors, 2)[owners[usable]])) if usable.any() else 2.0
        """The mean over the points, with a limit that stands for no fit."""

    @classmethod
    def best(
        cls, charts: Sequence[Chart], shares: Array, points: Array, values: Array, goal: float
    ) -> Self:
        """One polynomial with no shear, which is quick, unless one in each chart does better."""
        straight = [replace(charts[int(shares.argmax())], shear=None)]
        whole = cls(straight, np.ones(1), points, values, goal)
        if whole.error < _ENOUGH * goal or (len(charts) == 1 and not charts[0].shear):
            return whole
        return min(whole, cls(charts, shares, points, values, goal), key=lambda own: own.error)

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """The values (q,), and their usual errors, which are infinite where it has no fit."""
        heights, errors = np.zeros(len(points)), np.full(len(points), np.inf)
        for place, rows, latent in self._share_out(points):
            heights[rows] = np.minimum(self._fits[place](latent), self._peak + self._unit / 2)
            errors[rows] = self._fits[place].error
        return heights - self._log_volume(points), errors

    def vouch(self, points: Array, tolerance: float) -> Array:
        """The values (q,) whose own error is under the tolerance, and NaN for the rest."""
        heights = np.full(len(points), np.nan)
        good = {place for place, fit in self._fits.items() if fit.error < tolerance} - self._cut
        for place, rows, latent in self._share_out(points) if good else ():
            if place in good:
                found = (fit := self._fits[place])(latent)
                leverage = fit.leverage(latent) / self._scales(found) ** 2
                sound = (leverage < _MOST_LEVERAGE) & (fit.error**2 * leverage < tolerance**2)
                heights[rows[sound]] = found[sound]
        return np.asarray(heights - self._log_volume(points))

    def reaches(self, points: Array) -> Mask:
        """Whether these lie among its points. Beyond them a polynomial can soar."""
        within = np.zeros(len(points), dtype=bool)
        for place, rows, latent in self._share_out(points):
            fit = self._fits[place]
            leverage = fit.leverage(latent)
            within[rows] = leverage * fit.error**2 < min(3 * fit.error, 0.25)
        return within

    def relative(self, points: Array, errors: Array) -> Array:
        """Errors at these points, over their scales."""
        return np.asarray(errors / self._scales(self(points)[0] + self._log_volume(points)))

    def _scales(self, heights: Array) -> Array:
        return np.asarray(1 + np.maximum(self._peak - heights, 0) / self._unit)

    def _locate(self, points: Array) -> tuple[list[Array], Array]:
        """The points in each chart's latent space, and the charts' ln(share × density) (K, q)."""
        latents = [chart.encode(points) for chart in self._charts]
        if len(latents) == 1:
            return latents, np.zeros((1, len(points)))
        densities = [
            log_sum(chart.mixture.log_parts(latent)) + chart.log_scale
            for chart, latent in zip(self._charts, latents, strict=True)
        ]
        return latents, np.array(densities) + self._log_shares[:, None]

    def _share_out(self, points: Array) -> Iterator[tuple[int, Rows, Array]]:
        """Each chart that has a fit, with its rows of the points, and those in its latent space."""
        latents, densities = self._locate(points)
        owners = densities.argmax(axis=0)
        for place in self._fits:
            if len(rows := np.flatnonzero(owners == place)):
                yield place, rows, latents[place][rows]

    def _merge(self, densities: Array, fewest: float) -> tuple[list[int], set[int]]:
        """The charts to keep, and those of them that stand alone with too few points for a fit."""
        kept, alone = list(range(len(densities))), set[int]()
        while True:
            owners = np.array(kept)[densities[kept].argmax(axis=0)]
            counts = np.bincount(owners, minlength=len(densities))
            small = [k for k in kept if k not in alone and counts[k] < _AMPLE * fewest]
            if not small or len(kept) == 1:
                return kept, {k for k in kept if counts[k] < fewest}
            chart = min(small, key=counts.__getitem__)
            own, rest = densities[:, owners == chart], [k for k in kept if k != chart]
            if counts[chart] and np.median(own[chart] - own[rest].max(axis=0)) > 2 * self._unit:
                alone.add(chart)
            else:
                kept = rest
