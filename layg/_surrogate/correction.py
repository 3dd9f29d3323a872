"""How an emulator comes to learn only the correction to a trend, and to predict the whole."""

import functools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from layg._core.protocols import Query
from layg._core.records import Array, TrainingSet, keys
from layg._exact.table import floors_of, keeping_sign
from layg._surrogate.trend import Trend

NEAR = 2  # the depth to which an exact point shows that the correction makes up for the trend


@dataclass(frozen=True, eq=False)
class Limits:
    """What an emulator of the correction cannot know of the whole outputs."""

    floors: Array
    """Shape (m,): see `floors_of`."""
    reach: float
    """The trend's, or more if exact points in the posterior lie beyond that."""
    constant: Array | None
    """Shape (m,): the correction at the best point, while there are too few to fit one."""
    error: float = np.inf
    """Its r.m.s. error in ln L at the others, if there are any."""

    @classmethod
    def of(cls, whole: TrainingSet, left: TrainingSet, trend: Trend) -> Self:
        """For a set, and for what is `left` of it beside the trend."""
        best, (count, n) = left.outputs[whole.depths.argmin()], whole.inputs.shape
        # A few exact points may all be positive by chance.
        floors = floors_of(np.vstack([whole.outputs, trend.outputs[trend.depths <= NEAR] + best]))
        reach = trend.reaching(whole.inputs[whole.depths <= NEAR]).reach
        if count >= n + 2:
            return cls(floors, reach, None)
        with np.errstate(invalid="ignore"):
            misses = left.eta(left.inputs, np.tile(best, (count, 1))) - whole.eta(
                whole.inputs, whole.outputs
            )
        error = np.sqrt(misses @ misses / (count - 1)) if count > 1 else np.inf
        return cls(floors, reach, best, float(np.nan_to_num(error, nan=np.inf, posinf=np.inf)))


class CorrectedQuery:
    """A `Query` of the correction at these slow points, whose predictions include the trend."""

    def __init__(self, query: Query, slow: Array, trend: Trend, limits: Limits) -> None:
        self._query, self._slow, self._trend, self._limits = query, slow, trend, limits
        self.points, self.sparsity = query.points, query.sparsity

    def errors(self, stated: Array) -> Array:
        """From the error model's, which knows of neither a constant nor the trend's reach."""
        limits = self._limits
        errors = stated if limits.constant is None else limits.error
        return np.where(self._under.sparsity > limits.reach, np.inf, errors)

    def predict(self) -> Array:
        constant = self._limits.constant
        correction = self._query.predict() if constant is None else constant
        return keeping_sign(self._trend(self._slow, self._under) + correction, self._limits.floors)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._query, name)

    @functools.cached_property
    def _under(self) -> Query:
        return self._trend.query(self._slow)


def residual(training: TrainingSet, trend: Trend) -> TrainingSet:
    """What is left of a set's outputs beside the trend. Its `eta` adds that again."""
    rows = {point: row for row, point in enumerate(keys(training.inputs))}
    residuals = training.outputs - trend(training.inputs)

    def eta(inputs: Array, outputs: Array) -> Array:
        found = [rows.get(point, -1) for point in keys(inputs)]
        if -1 in found:
            return training.eta(inputs, outputs + trend(inputs))
        return training.eta(inputs, training.outputs[found] + (outputs - residuals[found]))

    return replace(training, outputs=residuals, eta=eta, derive=None)
