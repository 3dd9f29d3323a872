"""A model as a search for its best fit sees it."""

import copy
from typing import NamedTuple, Self

import numpy as np

from layg._core.protocols import Likelihood
from layg._core.records import Array
from layg._core.saving import saved
from layg._model.model import Model
from layg._model.prior import Prior


@saved
class Ridge(NamedTuple):
    """A profile along one parameter, which `drops` below the peak at these rising `values`."""

    column: int
    values: Array
    drops: Array


class PeakModel(Model):
    """The search maximises ln(posterior) in the prior's coordinates. This makes that the objective.

    With `ignore_prior`, the prior only says where the parameters may go. A likelihood may
    name, in `_measured`, parameters whose priors are a part of its data. Those are always kept.
    """

    def __init__(self, likelihood: Likelihood, *, ignore_prior: bool) -> None:
        super().__init__(likelihood)
        self.ignore_prior = ignore_prior
        self.measured = np.isin(self.names, list(getattr(likelihood, "_measured", ())))
        kept = tuple(p for p, own in zip(self.parameters, self.measured, strict=True) if own)
        self._kept = Prior(kept) if kept else None
        if self._kept:
            self._level = self._kept.log_density(self._kept.transform(np.full((1, len(kept)), 0.5)))
        self._ridge: Ridge | None = None

    def log_prior(self, points: Array) -> Array:
        values = self.true_log_prior(points)
        if self.ignore_prior:
            values = np.where(values > -np.inf, self.measurements(points), values)
        return np.asarray(values - self.coordinates.log_volume(points) + self.lift(points))

    def measurements(self, points: Array) -> Array:
        """What the measured priors add to ln L. It is zero at their medians."""
        if not self._kept:
            return np.zeros(len(points))
        return np.asarray(self._kept.log_density(points[:, self.measured]) - self._level)

    def drops_prior_at(self, points: Array) -> bool:
        """Whether the objective has another shape than the posterior, at these points."""
        priors = self.true_log_prior(points)
        inside = priors > -np.inf
        dropped = priors[inside] - self.measurements(points[inside])
        return self.ignore_prior and bool(np.ptp(dropped) > 1e-6)

    def flattened(self, ridge: Ridge | None) -> Self:
        """A copy in which a profile is lifted to the peak's height.

        The emulator learns best where the objective is high, and so learns the whole profile.
        """
        lifted = copy.copy(self)
        lifted._ridge = ridge
        return lifted

    def lift(self, points: Array) -> Array:
        if not (ridge := self._ridge):
            return np.zeros(len(points))
        return np.asarray(np.interp(points[:, ridge.column], ridge.values, ridge.drops**0.5) ** 2)
