"""A model as a search for its best fit sees it."""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from layg._core.protocols import Likelihood
from layg._core.records import Array
from layg._core.saving import saved
from layg._model.faults import FATAL
from layg._model.model import Model
from layg._model.prior import Prior

_STEEPEST = 3.0  # in σ from the peak: about as far as a profile's intervals reach


@saved
class Ridge(NamedTuple):
    """A profile along one parameter, which `drops` below the peak at these rising `values`."""

    column: int
    """Among the sampled parameters and then the derived ones."""
    values: Array
    drops: Array

    def lift(self, values: Array) -> Array:
        return np.asarray(np.nan_to_num(np.interp(values, self.values, self.drops**0.5) ** 2))


class PeakModel(Model):
    """The search maximises ln(posterior) in the prior's coordinates. This makes that the objective.

    With `ignore_prior`, the prior only says where the parameters may go. A likelihood may
    name, in `_measured`, parameters whose priors are a part of its data. Those are always kept.

    If `profiled` names a derived parameter, a copy of the model can add a function of that to ln L.
    """

    def __init__(
        self, likelihood: Likelihood, *, ignore_prior: bool, profiled: str | None = None
    ) -> None:
        super().__init__(likelihood)
        self.ignore_prior = ignore_prior
        self.measured = np.isin(self.names, list(getattr(likelihood, "_measured", ())))
        kept = tuple(p for p, own in zip(self.parameters, self.measured, strict=True) if own)
        self._kept = Prior(kept) if kept else None
        if self._kept:
            self._level = self._kept.log_density(self._kept.transform(np.full((1, len(kept)), 0.5)))
        self._ridge: Ridge | None = None
        self._term: Callable[[Array], Array] | None = None
        self._profiled = next((own for own in self.derived if own.name == profiled), None)
        self.profiles_derived = self._profiled is not None

    def score(self, outputs: Array, points: Array) -> Array:
        if not self._term:
            return super().score(outputs, points)
        scores, values = self.with_profiled(outputs, points)
        return np.asarray(scores + self._term(values))

    def derive(self, outputs: Array, points: Array) -> Array:
        """NaN where that fails: a profile of one goes to the very edge of where it is defined."""
        try:
            return super().derive(outputs, points)
        except Exception as error:
            if isinstance(error, FATAL) or not self.profiles_derived:
                raise
        if len(points) == 1:
            return np.full((1, len(self.derived)), np.nan)
        return np.vstack([*map(self.derive, outputs[:, None], points[:, None])])

    def with_profiled(self, outputs: Array, points: Array) -> tuple[Array, Array]:
        """ln L itself and the derived parameter of the profile, which is NaN where undefined."""
        assert self._profiled
        plain = self.adding(None)
        if not (hasattr(self.likelihood, "derive") or self.derives_by_scoring):
            plain.derived = (self._profiled,)
        scores, derived = plain.assess(outputs, points)
        values = derived[:, plain.derived.index(self._profiled)]
        return scores, np.where(np.isfinite(values) & (scores > -np.inf), values, np.nan)

    def adding(self, term: Callable[[Array], Array] | None) -> Self:
        """A copy whose score has this function of the profile's derived parameter, and no other."""
        changed = copy.copy(self)
        changed._term = term
        return changed

    def mindful(self, outputs: Array, points: Array) -> Self:
        """A copy whose score has a rough lift, found from these exact outputs at these points.

        An emulator is tuned and judged by the errors in a score, and ln L may not read the derived
        parameter at all. An error in that matters as much as the profile is steep.
        """
        scores, values = self.with_profiled(outputs, points)
        if not (defined := np.isfinite(values)).any():
            return self
        scores, values = scores[defined], values[defined]
        centre, drops = values[scores.argmax()], scores.max() - scores
        # No point is higher than the profile, so each shows the least that σ can be.
        sigma = np.max(np.abs(values - centre) / np.sqrt(1 + 2 * drops))
        if not sigma > 1e-12 * abs(centre):  # a constant has only rounding errors
            return self
        return self.adding(
            lambda own: _STEEPEST * np.hypot(_STEEPEST, np.nan_to_num(own - centre) / sigma)
        )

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
        if self.profiles_derived:
            return self.adding(ridge.lift if ridge else None)
        lifted = copy.copy(self)
        lifted._ridge = ridge
        return lifted

    def lift(self, points: Array) -> Array:
        if not (ridge := self._ridge):
            return np.zeros(len(points))
        return ridge.lift(points[:, ridge.column])
