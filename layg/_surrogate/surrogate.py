"""The emulator, its error model and the failure classifier, kept up to date together."""

import weakref
from collections.abc import Callable

import numpy as np

from layg._core.errors import InputError, check_positive
from layg._core.protocols import Query
from layg._core.records import Array, Mask, Notify, TrainingSet
from layg._core.settings import Learning, build_pair
from layg._exact.table import Table
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.gate import Gate
from layg._surrogate.guard import FailureGuard

# The surrogate that each emulator and error model serves, by the component's id.
_USERS: weakref.WeakValueDictionary[int, "Surrogate"] = weakref.WeakValueDictionary()
# A few points can all miss a feature, and then no error would ever call for more.
_POINTS_PER_INPUT = 10


class Surrogate:
    """What stands in for the theory. `depths()` gives `TrainingSet.depths` for the whole table."""

    def __init__(
        self,
        learning: Learning,
        table: Table,
        eta: Callable[[Array, Array], Array],
        depths: Callable[[], Array] | None,
        rng: np.random.Generator,
        notify: Notify,
    ) -> None:
        self.learning, self.tolerance = learning, learning.tolerance
        self.emulator, self.error_model = build_pair(learning)
        self.gate: Gate | None = None
        self.classifier: FailureClassifier | None = None
        self.caution = 1.0
        """By how much the error model has been seen to understate."""
        self.ready = False
        """Whether the emulator holds a training set."""
        self.learned = 0
        """How many of the table's rows it holds."""
        self.version = 0
        """Rises whenever a prediction may have changed."""
        self._table, self._eta, self._depths = table, eta, depths
        self._rng, self._notify = rng, notify
        self._guard: FailureGuard | None = None
        self._fitted = self._seen = 0
        # An instance holds one training set, so whoever used it before must stop emulating.
        for part in (self.emulator, self.error_model):
            if earlier := _USERS.get(id(part)):
                earlier.ready = False
            _USERS[id(part)] = self

    def query(self, points: Array) -> Query:
        return self.emulator.query(points)

    def errors(self, query: Query) -> Array:
        """The error model's own standard deviations, without the caution."""
        return np.sqrt(self.error_model.variance(query))

    def bounds(self, query: Query) -> Array:
        """What is compared with the tolerance. Without a gate, it is infinite near a failure."""
        bounds = self.error_model.bound(query)
        if self._guard and not self.gate:
            bounds = np.where(self._guard.suspects(query.points), np.inf, bounds)
        return bounds if self.caution == 1 else self.caution * bounds

    def fails(self, points: Array) -> Mask:
        """Where the theory is expected to fail."""
        return self.classifier(points) if self.classifier else np.zeros(len(points), dtype=bool)

    def set_tolerance(self, tolerance: float) -> None:
        self.tolerance = check_positive("tolerance", tolerance)
        self.version += 1

    def adopt(
        self, gate: Gate | None, classifier: FailureClassifier | None, caution: float
    ) -> None:
        """Take over what the warm-up found."""
        self.gate, self.classifier, self.caution = gate, classifier, caution

    def distrust(self, factor: float) -> None:
        self.caution *= factor
        self.update(afresh=True)

    def classify(self, region: Array) -> None:
        """Learn where the theory fails, on the scale of these points (k, n)."""
        self.classifier = FailureClassifier(self._table.inputs, self._table.failed_inputs, region)

    def try_fit(self, training: TrainingSet) -> None:
        """Fit the emulator alone, to a set of the caller's choice, until the next fresh update."""
        self.emulator.fit(training)

    def training(self) -> TrainingSet:
        """All of the table's points."""
        table = self._table
        depths = self._depths() if self._depths else np.zeros(len(table))
        return TrainingSet(table.inputs, table.outputs, self._eta, depths)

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
            training = self.training()
            self.emulator.fit(training)
            self.error_model.calibrate(self.emulator, training, self._rng)
            self._fitted, self.ready = len(table), True
            self._notify("calibration", (len(table), self.error_model))
        elif len(table) > self.learned:
            self.emulator.extend(self.training())
        self.learned = len(table)
        if table.failures:
            self._guard = FailureGuard(table.inputs, table.failed_inputs)
        self.version += 1
