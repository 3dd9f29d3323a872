"""One part of a proposal: a mixture, in coordinates that straighten one mode."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._model.coordinates import Coordinates
from layg._proposal.fitting import refit
from layg._proposal.mixture import Mixture
from layg._proposal.shear import Shear, principal_axes

_MOST_POINTS = 4000  # for a shear, whose terms are few
_POINTS_PER_AXIS = 20  # with fewer, a shear would fit their scatter


@saved
@dataclass(frozen=True, eq=False)
class Chart:
    """The parameters go through `coordinates` and any `shear` to the mixture's latent space."""

    coordinates: Coordinates
    shear: Shear | None
    mixture: Mixture

    @property
    def log_scale(self) -> float:
        return self.shear.log_scale if self.shear else 0.0

    @property
    def unknowns(self) -> int:
        """The numbers that a fit has to choose."""
        components = len(self.mixture) * math.comb(self.mixture.dimension + 2, 2)
        return components + (self.shear.unknowns if self.shear else 0)

    def encode(self, points: Array) -> Array:
        located = self.coordinates.forward(points)
        return self.shear.forward(located) if self.shear else located

    def decode(self, latent: Array) -> Array:
        return self.coordinates.backward(self.shear.backward(latent) if self.shear else latent)

    def stretched(self, columns: Rows, factor: float) -> "Chart":
        """Each component once for each of these parameters, so many times as long along it."""
        mixture, (count, d) = self.mixture, self.mixture.centres.shape
        axes = mixture.factors.mT  # each row is one σ
        latent = (mixture.centres[:, None, None] + np.stack([axes, -axes], 1) / 2).reshape(-1, d)
        ends = (self.shear.backward(latent) if self.shear else latent).reshape(count, 2, d, d)
        slopes = (ends[:, 0] - ends[:, 1])[:, :, columns].mT
        slopes /= np.linalg.norm(slopes, axis=2, keepdims=True) + 1e-300
        lines = slopes @ axes
        shapes = mixture.shapes[:, None] + (factor**2 - 1) * lines[..., None] * lines[:, :, None]
        weights, centres = (
            own.repeat(len(columns), 0) for own in (mixture.weights, mixture.centres)
        )
        return replace(self, mixture=Mixture(weights, centres, shapes.reshape(-1, d, d)))

    @classmethod
    def fit(
        cls,
        former: list[tuple["Chart", Rows, Array]],
        points: Array,
        weights: Array,
        effective: float,
        most: int,
        rng: np.random.Generator,
    ) -> Self:
        """With at most so many components, going on from these charts' own and their weights."""
        coordinates, weights = former[0][0].coordinates.around(points), weights / weights.sum()
        located, d, shear = coordinates.forward(points), points.shape[1], None
        real = ((points >= coordinates.ends[0]) & (points <= coordinates.ends[1])).all(axis=1)
        if (
            d > 1
            and min(effective, real.sum()) > _POINTS_PER_AXIS * d
            and np.ptp(located[real], axis=0).all()
        ):
            some = rng.permutation(np.flatnonzero(real))[:_MOST_POINTS]
            sample = located[some], weights[some] / weights[some].sum()
            # New axes are tried beside the best so far, so they improve over the fits.
            trials = [chart.shear.axes for chart, *_ in former if chart.shear][:1]
            trials += [principal_axes(*sample), rng.permutation(np.eye(d))]
            shears = (Shear(*sample, axes) for axes in trials)
            best = max(shears, key=lambda shear: shear.gain)
            shear = best if best.gain else None
        carried = [chart._carry(rows, coordinates, shear) for chart, rows, _ in former]
        centres, shapes = map(np.concatenate, zip(*carried, strict=True))
        previous = Mixture(np.concatenate([shares for *_, shares in former]), centres, shapes)
        latent = shear.forward(located) if shear else located
        if shear:  # points beyond the bounds were made up, and may follow a former ridge
            kept = real | shear.holds(latent)
            latent, weights = latent[kept], weights[kept]
        return cls(coordinates, shear, refit(previous, latent, weights, effective, most, rng))

    def _carry(
        self, rows: Rows, coordinates: Coordinates, shear: Shear | None
    ) -> tuple[Array, Array]:
        """The centres and shapes of these components in another latent space, by sigma points."""
        centres, factors = self.mixture.centres[rows], self.mixture.factors[rows].mT
        count, d = centres.shape
        points = (centres[:, None] + np.concatenate([factors, -factors], axis=1)).reshape(-1, d)
        located = (self.shear.backward(points) if self.shear else points).reshape(count, -1, d)
        middles = located.mean(axis=1).clip(*self.coordinates.bounds)
        located += (coordinates.forward(self.coordinates.inside(middles)) - middles)[:, None]
        if shear:
            located = shear.forward(located.reshape(-1, d)).reshape(count, -1, d)
        offsets = located - located.mean(axis=1, keepdims=True)
        floor = np.eye(d) * np.spacing(np.abs(located).max(axis=1))[:, None] ** 2
        return located.mean(axis=1), offsets.mT @ offsets / 2 + floor
