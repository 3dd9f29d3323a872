"""The published error model: the error is proportional to a measure of sparsity."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

import layg
from layg import Array, Emulator, InputError, Query, TrainingSet
from layg_backends.error_models._ratio_distribution import RatioDistribution

_Eta: TypeAlias = Callable[[Array, Array], Array]

_MEASURES = (
    "minimum_distance",
    "average_distance",
    "inverse_distance",
    "sum_distance",
    "linear_quadratic",
)
_RULES = ("bound_68", "bound_95", "sd")
_LEAVE_ONE_OUT_BELOW = 2000
_HELD_SHARE, _MOST_HELD = 0.05, 1000
_BATCH = 128  # limits the memory that predictions of many outputs take


class NeighborQuery(Query, Protocol):
    """A query of an emulator that offers "neighbors". Its `sparsity` is k / Σ(1/d)."""

    @property
    def distances(self) -> Array:
        """Shape (q, k): whitened, nearest first. Infinite if there are too few points."""

    def offset_sum(self) -> Array:
        """Shape (q, n): the sum of the whitened offsets from each point to its neighbours."""

    def predict(self, degree: int | None = None) -> Array:
        """Shape (q, m), from a polynomial of this degree, 1 or 2, if one is given."""


class NeighborEmulator(Emulator, Protocol):
    """An emulator that offers "neighbors". Each of its queries is a `NeighborQuery`."""

    def hold_out(self, rows: NDArray[np.int64], /) -> Query:
        """Query these training points as if none of them were in the set."""


class Ratio:
    """Learns the distribution of |e|/ρ from held-out points, and scales it by a query's ρ.

    Args:
        measure: the sparsity ρ. One of "minimum_distance", "average_distance", "inverse_distance"
            (k / Σ(1/d)), "sum_distance" (the length of the summed offsets), and
            "linear_quadratic" (the difference in eta between those two fits).
        rule: what is compared with the tolerance. "bound_68" and "bound_95" are the 68.3% and
            95.5% bounds, and "sd" is the square root of the variance.

    Attributes:
        distribution: None until calibrated. Then it has the `ratios`, their `quantile(share)`
            and `variance`, and their smoothed histogram as `density` on `grid`.
        proportion: the bound over the query's own sparsity, if that is the measure.
    """

    needs = frozenset({"neighbors"})

    def __init__(self, measure: str = "inverse_distance", rule: str = "bound_95") -> None:
        self._measure = layg.check_choice("measure", measure, _MEASURES)
        self._rule = layg.check_choice("rule", rule, _RULES)
        self.distribution: RatioDistribution | None = None
        self._factors = dict.fromkeys(_RULES, math.inf)
        self.proportion: float | None = None

    def calibrate(
        self, emulator: Emulator, training: TrainingSet, rng: np.random.Generator, /
    ) -> None:
        """Measure the errors of an emulator that holds `training`, and leave it holding that."""
        if not self.needs <= set(getattr(emulator, "offers", ())):
            raise InputError(
                f"The ratio error model needs an emulator that offers neighbors, such as "
                f"local_polynomial, and {type(emulator).__name__} does not."
            )
        self._eta = training.eta
        trials = _trials(cast(NeighborEmulator, emulator), len(training), rng)
        ratios = [self._ratios(query, training.outputs[rows]) for rows, query in trials]
        self.distribution = distribution = RatioDistribution(np.concatenate(ratios))
        factors = {
            "bound_68": distribution.quantile(0.683),
            "bound_95": distribution.quantile(0.955),
            "sd": math.sqrt(distribution.variance),
        }
        # Never quite zero, so that an infinite sparsity gives an infinite bound and not a NaN.
        self._factors = {rule: max(factor, 1e-100) for rule, factor in factors.items()}
        factor = self._factors[self._rule]
        ready_made = self._measure == "inverse_distance" and factor < math.inf
        self.proportion = factor if ready_made else None

    def bound(self, query: Query, /) -> Array:
        """Shape (q,): the statistic that `rule` names. Infinite if unknown."""
        return self._scale(query, self._rule)

    def bounds(self, query: Query, /) -> tuple[Array, Array]:
        """The 68.3% and the 95.5% bound on the error, each of shape (q,), whatever the rule."""
        return self._scale(query, "bound_68"), self._scale(query, "bound_95")

    def variance(self, query: Query, /) -> Array:
        """Shape (q,): the variance of the error, whose mean is zero. Infinite if unknown."""
        return self._scale(query, "sd") ** 2

    def _scale(self, query: Query, rule: str) -> Array:
        factor = self._factors[rule]
        if factor == math.inf:
            return np.full(len(query.points), np.inf)
        return self._sparsity(query) * factor

    def _sparsity(self, query: Query) -> Array:
        """ρ, of shape (q,): never NaN, and infinite where there is no prediction to judge."""
        if self._measure == "inverse_distance":
            return query.sparsity
        located = cast(NeighborQuery, query)
        if self._measure == "minimum_distance":
            return located.distances[:, 0]
        if self._measure == "average_distance":
            return np.asarray(located.distances.mean(axis=1))
        if self._measure == "sum_distance":
            return np.asarray(np.linalg.norm(located.offset_sum(), axis=1))
        linear = _eta_of(self._eta, query.points, located.predict(1))
        quadratic = _eta_of(self._eta, query.points, located.predict(2))
        # Two fits that agree to the last bit still have their rounding error.
        difference = np.abs(quadratic - linear) + np.spacing(np.abs(quadratic))
        return np.where(np.isnan(difference), np.inf, difference)

    def _ratios(self, query: Query, outputs: Array) -> Array:
        """|e|/ρ at those of the query's points that could have been emulated and can be judged."""
        predictions, sparsity = query.predict(), self._sparsity(query)
        exact = _eta_of(self._eta, query.points, outputs)
        errors = np.abs(_eta_of(self._eta, query.points, predictions) - exact)
        errors[np.isnan(errors)] = np.inf
        usable = np.isfinite(exact) & np.isfinite(sparsity) & np.isfinite(predictions).all(axis=1)
        errors, sparsity = errors[usable], sparsity[usable]
        with np.errstate(divide="ignore", over="ignore"):
            return np.divide(errors, sparsity, out=errors, where=errors > 0)


def _trials(
    emulator: NeighborEmulator, size: int, rng: np.random.Generator
) -> Iterator[tuple[NDArray[np.int64], Query]]:
    """Rows of the training set, each batch with a query that does not see them."""
    if size < _LEAVE_ONE_OUT_BELOW:
        for start in range(0, size, _BATCH):
            rows = np.arange(start, min(start + _BATCH, size))
            yield rows, emulator.leave_out(rows)
    else:
        rows = rng.choice(size, min(round(_HELD_SHARE * size), _MOST_HELD), replace=False)
        yield rows, emulator.hold_out(rows)


def _eta_of(eta: _Eta, points: Array, outputs: Array) -> Array:
    """Shape (q,): eta, or NaN where it is not finite. It is never shown a failed prediction."""
    values = np.full(len(points), np.nan)
    sound = np.isfinite(outputs).all(axis=1)
    if sound.any():
        values[sound] = eta(points[sound], outputs[sound])
    values[np.isinf(values)] = np.nan
    return values
