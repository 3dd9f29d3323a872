"""What the theory says of the finished posterior, at points that the emulator has not seen."""

import math
from dataclasses import dataclass

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._core.weights import HEAVY, pareto_k, worth
from layg._surrogate.influence import STATISTICS

_WILD = 2.5  # tolerances: five times the limit on the r.m.s. error is no chance
_FEWEST = 6  # fewer points say little of a spread
_PRIOR_POINTS = 4  # the error model counts for as much as this many points
_MARGIN = 1.3  # standard errors: a shift right at the limit passes one time in ten
_SHOCKING, _SHOCK = 0.1, 12  # in ln L, and in usual errors: a smooth theory seldom passes both


@saved
@dataclass(frozen=True, eq=False)
class Audit:
    """Δ = exact − emulated ln L at M points, and the shifts that it makes in c parameters."""

    differences: Array
    """Δ at each point, and -inf where the theory failed."""
    predicted: Array
    """The error model's standard deviation at each point."""
    weights: Array
    """The share of the posterior that each point stands for."""
    names: list[str]
    shifts: Array
    """Shape (c, 4): how far each of the `STATISTICS` would move, in σ, if nothing were emulated."""
    errors: Array
    """Shape (c, 4): their standard errors."""
    derived_error: float
    """The largest r.m.s. error of a derived parameter, in units of its posterior width."""
    tolerance: float
    pointwise: bool
    """Whether Δ itself is held to the tolerance."""
    accuracy: float | None
    surprise: str = ""
    """What was found outside the emulated posterior, if anything."""
    noise: float = 0.0
    """The part of Δ that the emulator takes for the theory's own noise, as an r.m.s."""

    @property
    def points(self) -> int:
        return len(self.differences)

    @property
    def offset(self) -> float:
        """ln of the mean of exp(Δ), by which the emulator understates ln Z."""
        if not np.isfinite(self.differences).any():
            return np.nan
        return float(np.logaddexp.reduce(self.differences + np.log(self.weights)))

    @property
    def clean_offset(self) -> float:
        """The theory's noise raises that mean by itself, and the posterior is free of noise."""
        return self.offset - self.noise**2 / 2

    @property
    def offset_error(self) -> float:
        """A few points can all miss the larger errors, so the error model has a say in it."""
        count, stated = worth(self.weights), self.weights @ np.fmin(self.predicted, 2) ** 2
        variance = (count * self.sd**2 + _PRIOR_POINTS * stated) / (count + _PRIOR_POINTS - 2)
        failing = self.weights @ np.isinf(self.differences)
        return math.sqrt((variance + failing / (1 - failing)) / count)

    @property
    def sd(self) -> float:
        """To first order, no mean moves by more than this many of its own σ."""
        finite = np.isfinite(self.differences)
        if finite.sum() < 2:
            return np.nan
        return float(np.sqrt(np.cov(self.differences[finite], aweights=self.weights[finite])))

    @property
    def missable(self) -> float:
        """The share of the posterior that so many points would miss one time in twenty."""
        return float(1 - 0.05 ** (1 / self.points)) if self.points else 1.0

    @property
    def pareto_k(self) -> float:
        """How heavy the tail of the weights is. NaN unless there are many, and one is large."""
        ratios = self.points * self.weights * np.exp(self.differences - self.offset)
        return pareto_k(ratios) if self.points >= 40 and ratios.max() > 4 else np.nan

    @property
    def shocked(self) -> bool:
        """Whether one error is far above the rest and its prediction, as a step's is."""
        errors = np.abs(self.differences[finite := np.isfinite(self.differences)])
        usual = np.maximum(self.predicted[finite], np.median(errors) if len(errors) else 0)
        return bool((errors > np.maximum(_SHOCKING, _SHOCK * usual)).any())

    @property
    def bounds(self) -> Array:
        """Shape (c, 4): what each shift is shown to be under."""
        return np.asarray(
            np.abs(self.shifts) + _MARGIN * (1 + 2 / max(self.points, 1)) * self.errors
        )

    @property
    def reached(self) -> float:
        """In σ: how far emulation may have moved a mean, a width or a limit."""
        return float(self.bounds.max())

    @property
    def complaint(self) -> str:
        """Why it failed, or nothing if it passed."""
        if self.surprise:
            return self.surprise
        if self.points < _FEWEST:
            return f"there were calls left for only {self.points} of its points"
        failed = np.isinf(self.differences)
        if failed.any() and (self.pointwise or not self.bounds.max() < (self.accuracy or 0)):
            return f"the model fails at {failed.sum()} of {self.points} emulated samples"
        return self._pointwise_complaint() or self._shift_complaint()

    @property
    def passed(self) -> bool:
        return not self.complaint

    @property
    def points_needed(self) -> float:
        """About how many in all would settle the verdict. No more than it has, if it is clear."""
        from scipy.special import chdtri

        needed = 0.0
        if self.surprise or not np.isfinite(self.sd):
            return needed
        if self.pointwise:
            freedom = self.points - 1
            statistic = freedom * (self.sd / (self.tolerance / 2)) ** 2
            near = chdtri(freedom, 0.99) < statistic < chdtri(freedom, 0.01)
            if self._pointwise_complaint() and not near and statistic > freedom:
                return needed
            needed = self.points + 1 if near or self._pointwise_complaint() else 0
        if self.accuracy and self._shift_complaint():
            if (np.abs(self.shifts) - 2.5 * self.errors).max() > self.accuracy:
                return 0.0
            needed = 1.2 * self.points * max(1.0, self.bounds.max() / self.accuracy) ** 2
        return needed

    @property
    def _worst_place(self) -> tuple[int, int]:
        return divmod(int(np.nan_to_num(self.bounds, nan=np.inf).argmax()), len(STATISTICS))

    @property
    def _worst(self) -> str:
        """The number that may have moved the furthest."""
        column, statistic = self._worst_place
        return f"the {STATISTICS[statistic]}{' limit' * (statistic > 1)} of {self.names[column]}"

    def _pointwise_complaint(self) -> str:
        if not self.pointwise:
            return ""
        limit = self.tolerance / 2
        if self.sd > limit:
            return f"the emulator's error in ln L is {self.sd:.2g}, over the limit of {limit:.2g}"
        # The gate allows a larger error where a point stands for less.
        largest = (
            np.abs(self.differences) * np.sqrt(np.minimum(self.points * self.weights, 1))
        ).max()
        if largest > _WILD * self.tolerance:
            return f"the emulator is wrong by {largest:.2g} in ln L at one sample"
        if not self.derived_error <= limit:
            return f"a derived parameter is emulated only to {self.derived_error:.2g}σ"
        return ""

    def _shift_complaint(self) -> str:
        if not self.accuracy:
            return ""
        if not self.bounds.max() < self.accuracy:
            worst = self._worst_place
            return (
                f"emulation moves {self._worst} by "
                f"{abs(self.shifts[worst]):.2g}σ "
                f"± {self.errors[worst]:.2g}σ, which is not shown to be under {self.accuracy:g}σ"
            )
        if (k := self.pareto_k) > HEAVY:
            return f"a few large errors outweigh the rest (Pareto k is {k:.2g})"
        return ""
