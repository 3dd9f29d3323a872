"""The emulator and its error model once they are fitted, with the limits of their use."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from layg._core.protocols import Emulator, ErrorModel, Query
from layg._core.records import Array, Mask, Rows, TrainingSet, key
from layg._exact.table import Table
from layg._model.coordinates import Coordinates
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.correction import CorrectedQuery, Limits, residual
from layg._surrogate.gate import Gate
from layg._surrogate.trend import Trend
from layg._surrogate.trust import TrustRegion

_DEEPEST = 25  # five times as far out as the 99% contour: a point beyond only spoils the fit


class Measure(NamedTuple):
    """As in a `TrainingSet`, for the table's first rows."""

    eta: Callable[[Array, Array], Array]
    depths: Array
    derive: Callable[[Array], Array] | None = None


@dataclass(frozen=True, eq=False)
class Fitted:
    """What stands in for the theory. It holds until its two plugins are next taught."""

    emulator: Emulator
    error_model: ErrorModel
    coordinates: Coordinates | None
    """Those in which the emulator is given its inputs, if it takes any but their own."""
    tolerance: float
    gated: bool
    """Whether a point is computed if its error is over the tolerance, even after a warm-up."""
    ready: bool = False
    """Whether the emulator holds a training set."""
    training: TrainingSet = field(default=None)  # type: ignore[assignment]
    """That set, once it is `ready`."""
    rows: Rows = field(default_factory=lambda: np.arange(0))
    """The rows of the table that are in it."""
    classifier: FailureClassifier | None = None
    region: TrustRegion | None = None
    gate: Gate | None = None
    caution: float = 1.0
    """By how much the error model has been seen to understate."""
    trend: Trend | None = None
    """With one, the emulator and its `training` hold only the correction to it."""
    limits: Limits | None = None

    def query(self, points: Array) -> Query:
        query = self._own_query(points)
        if not (self.trend and self.limits):
            return query
        return CorrectedQuery(query, points, self.trend, self.limits)

    def correction(self, points: Array) -> Array:
        """Shape (q, m): what is added to the trend, held near what has been seen of it.

        Far from its points a fit grows without limit, and would invent peaks there.
        """
        if self.limits and self.limits.constant is not None:
            return np.tile(self.limits.constant, (len(points), 1))
        seen, predicted = self.training.outputs, self._own_query(points).predict()
        low, high, margin = seen.min(axis=0), seen.max(axis=0), np.ptp(seen, axis=0) / 2
        return np.asarray(np.fmin(np.fmax(predicted, low - margin), high + margin))

    def left_out(self, table: Table, places: Rows) -> Array:
        """Shape (q, m): the outputs at these places of the training set, each from the others."""
        outputs = self.emulator.leave_out(places).predict()
        return outputs + self.trend(table.inputs[self.rows[places]]) if self.trend else outputs

    def left_out_errors(self, places: Rows) -> tuple[Array, Array]:
        """The size of the error in ln L at each of those when it is left out, and its sparsity."""
        training, query = self.training.take(places), self.emulator.leave_out(places)
        exact = training.eta(training.inputs, training.outputs)
        errors = np.abs(training.eta(training.inputs, query.predict()) - exact)
        return np.nan_to_num(errors, nan=np.inf), query.sparsity

    def errors(self, query: Query) -> Array:
        """The error model's own standard deviations, without the caution."""
        return self.limited(query, np.sqrt(self.error_model.variance(query)))

    def limited(self, query: Query, errors: Array) -> Array:
        """These errors or bounds from the error model, with what it cannot know of a trend."""
        return query.errors(errors) if isinstance(query, CorrectedQuery) else errors

    def fails(self, points: Array) -> Mask:
        """Where the theory is expected to fail."""
        return self.classifier(points) if self.classifier else np.zeros(len(points), dtype=bool)

    def afresh(self, table: Table, measure: Measure) -> Self:
        """Tuned and fitted to all that is worth it. It is not yet calibrated."""
        depths, own = measure.depths, self.coordinates
        own = own and own.around(table.inputs[: len(depths)][depths <= 2])
        moved = replace(self, coordinates=own)
        fitted = moved._holding(table, measure, self.worth_fitting(table, depths))
        self.emulator.fit(fitted.training)
        return fitted

    def extended(self, table: Table, measure: Measure, rows: Rows) -> Self:
        """With these rows too, and the last fit's choices."""
        fitted = self._holding(table, measure, np.append(self.rows, rows))
        self.emulator.extend(fitted.training)
        return fitted

    def worth_fitting(self, table: Table, depths: Array) -> Rows:
        rows = np.flatnonzero(depths < np.inf)
        if self.gated:  # a gate would compute the same deep places again and again
            return rows
        fewest = np.sort(depths[rows])[: 2 * table.inputs.shape[1] + 12][-1]
        return np.flatnonzero(depths <= max(_DEEPEST, fewest))

    def _own_query(self, points: Array) -> Query:
        return self.emulator.query(self.coordinates.forward(points) if self.coordinates else points)

    def _holding(self, table: Table, measure: Measure, rows: Rows) -> Self:
        own_eta, count, coordinates = measure.eta, len(measure.depths), self.coordinates
        training = TrainingSet(table.inputs[:count], table.outputs[:count], *measure)
        training = training.take(rows) if len(rows) < count else training
        limits = None
        if self.trend:
            whole, training = training, residual(training, self.trend)
            limits, own_eta = Limits.of(whole, training, self.trend), training.eta
        if coordinates:
            located = coordinates.forward(training.inputs)
            originals = dict(zip(map(key, located), training.inputs, strict=True))

            def eta(inputs: Array, outputs: Array) -> Array:
                """The way back is exact for the training points, which `eta` knows by value."""
                pairs = zip(inputs, coordinates.backward(inputs), strict=True)
                points = [originals.get(key(point), other) for point, other in pairs]
                return own_eta(np.reshape(points, inputs.shape), outputs)

            training = replace(training, inputs=located, eta=eta)
        return replace(self, ready=True, training=training, rows=rows, limits=limits)
