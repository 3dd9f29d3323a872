"""The emulator, its error model and the failure classifier, kept up to date together."""

import math
import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from layg._core.errors import InputError, check_positive
from layg._core.protocols import Query
from layg._core.records import Array, Mask, Notify, Rows, TrainingSet, key
from layg._core.settings import Learning, build_pair, heeds_tolerance
from layg._exact.table import Table
from layg._model.coordinates import Coordinates
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.gate import Gate
from layg._surrogate.guard import FailureGuard
from layg._surrogate.trust import TrustRegion

# The surrogate that each emulator and error model serves, by the component's id.
_USERS: weakref.WeakValueDictionary[int, "LiveSurrogate"] = weakref.WeakValueDictionary()
# A few points can all miss a feature, and then no error would ever call for more.
_POINTS_PER_INPUT = 10
_SETTLED, _MOST_PATIENCE = 80, 5  # each so many points, tuning waits for one `growth` more
_DEEPEST = 25  # five times as far out as the 99% contour: a point beyond only spoils the fit


class Limits(NamedTuple):
    """Where the warm-up found that the emulator can be used."""

    gate: Gate | None
    classifier: FailureClassifier | None
    region: TrustRegion | None
    caution: float


class LiveSurrogate:
    """What stands in for the theory. `depths()` gives `TrainingSet.depths` for the whole table."""

    training: TrainingSet
    """What the emulator holds, once it is `ready`."""

    def __init__(
        self,
        learning: Learning,
        table: Table,
        eta: Callable[[Array, Array], Array],
        depths: Callable[[], Array] | None,
        rng: np.random.Generator,
        notify: Notify,
        coordinates: Coordinates | None = None,
    ) -> None:
        self.learning, self.tolerance = learning, learning.tolerance
        self.emulator, self.error_model = build_pair(learning)
        self.gate: Gate | None = None
        self.classifier: FailureClassifier | None = None
        self.caution = 1.0
        """By how much the error model has been seen to understate."""
        self.ready = False
        """Whether the emulator holds a training set."""
        self.rows = np.arange(0)
        """The rows of the table that it holds."""
        self.region: TrustRegion | None = None
        self.gated = heeds_tolerance(learning)
        """Whether a point is computed if its error is over the tolerance, even after a warm-up."""
        self.version = 0
        """Rises whenever a prediction may have changed."""
        self._table, self._eta, self._depths = table, eta, depths
        self._rng, self._notify = rng, notify
        self._guard: FailureGuard | None = None
        self._direct: tuple[Callable[[Array, float], Array | None], float] | None = None
        self._fitted = self._seen = self._learned = 0
        self._coordinates = (
            coordinates if getattr(self.emulator, "any_coordinates", False) else None
        )
        # An instance holds one training set, so whoever used it before must stop emulating.
        for part in (self.emulator, self.error_model):
            if earlier := _USERS.get(id(part)):
                earlier.ready = False
            _USERS[id(part)] = self

    def query(self, points: Array) -> Query:
        return self.emulator.query(
            self._coordinates.forward(points) if self._coordinates else points
        )

    def errors(self, query: Query) -> Array:
        """The error model's own standard deviations, without the caution."""
        return np.sqrt(self.error_model.variance(query))

    def bounds(self, query: Query, points: Array) -> Array:
        """What is compared with the tolerance. Without a gate, it is infinite near a failure."""
        bounds = self.error_model.bound(query)
        if self._guard and not self.gate:
            bounds = np.where(self._guard.suspects(points), np.inf, bounds)
        return bounds if self.caution == 1 else self.caution * bounds

    def answer(self, point: Array) -> Array | None:
        """The prediction at one point (n,), if it is sound and its bound is under the tolerance."""
        if self._direct:
            return self._direct[0](point, self.tolerance / (self.caution * self._direct[1]))
        query = self.query(points := point[None])
        if not self.bounds(query, points).item() < self.tolerance:
            return None
        prediction: Array = query.predict()[0]
        return prediction if math.isfinite(prediction.item(0)) else None

    def fails(self, points: Array) -> Mask:
        """Where the theory is expected to fail."""
        return self.classifier(points) if self.classifier else np.zeros(len(points), dtype=bool)

    def set_tolerance(self, tolerance: float) -> None:
        self.tolerance = check_positive("tolerance", tolerance)
        self.gated = True
        self.version += 1

    def adopt(self, limits: Limits) -> None:
        """Take over what the warm-up found."""
        self.gate, self.classifier, self.region, self.caution = limits

    def confine(self, region: TrustRegion) -> None:
        self.region = region

    def distrust(self, factor: float) -> None:
        self.caution *= factor
        self.update(afresh=True)

    def classify(self, region: Array) -> None:
        """Learn where the theory fails, on the scale of these points (k, n)."""
        self.classifier = FailureClassifier(self._table.inputs, self._table.failed_inputs, region)

    @property
    def due_for_tuning(self) -> bool:
        """Whether the set has outgrown the last fit's choices. A larger one keeps them longer."""
        growth = self.learning.growth * min(1 + self._fitted / _SETTLED, _MOST_PATIENCE)
        return not self.ready or len(self._table) >= self._fitted * (1 + growth)

    def extend(self) -> None:
        """Take in the table's new results and calibrate, but keep the last fit's choices."""
        depths, new = self._find_depths(), np.arange(self._learned, len(self._table))
        if len(new := new[np.isin(new, self._worth_fitting(depths))]):
            self.rows = np.append(self.rows, new)
            self.emulator.extend(self._hold(depths))
            self._calibrate()
        self._seen = len(self._table.rows)
        self._changed()

    def overlook(self) -> None:
        """Leave the table's new results out of the fit, until there are more."""
        self._seen = len(self._table.rows)

    def update(self, *, afresh: bool = False) -> None:
        """Take in the table's new results. `afresh` fits and calibrates, however few are new."""
        table = self._table
        for part in (self.emulator, self.error_model):
            if _USERS.get(id(part)) is not self:
                raise InputError(
                    f"One {type(part).__name__} instance serves two functions or runs at once. "
                    "Give each its own, or give the component's name."
                )
        if self._seen == len(table.rows) and not afresh:
            return
        self._seen = len(table.rows)
        fewest = self.learning.min_points or _POINTS_PER_INPUT * (table.inputs.shape[1] + 1)
        if len(table) < (1 if afresh or self.ready else fewest):
            return
        if afresh or len(table) >= self._fitted * (1 + self.learning.growth):
            self._fit()
        elif len(table) > self._learned:
            self.rows = np.append(self.rows, np.arange(self._learned, len(table)))
            self.emulator.extend(self._hold(self._find_depths()))
        self._changed()

    def _changed(self) -> None:
        table, self._learned = self._table, len(self._table)
        if table.failures:
            self._guard = FailureGuard(table.inputs, table.failed_inputs)
        answer = getattr(self.emulator, "answer", None)
        proportion = getattr(self.error_model, "proportion", None)
        plain = not (self._guard or self._coordinates)
        self._direct = (answer, proportion) if answer and proportion and plain else None
        self.version += 1

    def _fit(self) -> None:
        table, depths = self._table, self._find_depths()
        self.rows = self._worth_fitting(depths)
        if self._coordinates:
            self._coordinates = self._coordinates.around(table.inputs[depths <= 2])
        self.emulator.fit(self._hold(depths))
        self._fitted, self.ready = len(table), True
        self._calibrate()

    def _calibrate(self) -> None:
        self.error_model.calibrate(self.emulator, self.training, self._rng)
        self._notify("calibration", (len(self._table), self.error_model))

    def _worth_fitting(self, depths: Array) -> Rows:
        if self.gated:  # a gate would compute the same deep places again and again
            return np.arange(len(depths))
        fewest = np.sort(depths)[: 2 * self._table.inputs.shape[1] + 12][-1]
        return np.flatnonzero(depths <= max(_DEEPEST, fewest))

    def _find_depths(self) -> Array:
        return self._depths() if self._depths else np.zeros(len(self._table))

    def _hold(self, depths: Array) -> TrainingSet:
        """Make `rows` the training set."""
        table, coordinates = self._table, self._coordinates
        training = TrainingSet(table.inputs, table.outputs, self._eta, depths)
        self.training = training.take(self.rows) if len(self.rows) < len(table) else training
        if coordinates:
            located, own = coordinates.forward(self.training.inputs), self.training.inputs
            originals = dict(zip(map(key, located), own, strict=True))

            def eta(inputs: Array, outputs: Array) -> Array:
                """The way back is exact for the training points, which `eta` knows by value."""
                pairs = zip(inputs, coordinates.backward(inputs), strict=True)
                points = [originals.get(key(point), other) for point, other in pairs]
                return self._eta(np.reshape(points, inputs.shape), outputs)

            self.training = replace(self.training, inputs=located, eta=eta)
        return self.training
