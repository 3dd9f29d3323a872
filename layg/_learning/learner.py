"""Keeps an emulator and its error model up to date with the exact results."""

import weakref
from collections.abc import Callable

import numpy as np

from layg._errors import InputError, check_positive
from layg._learning.failures import FailureGuard
from layg._learning.settings import Learning, build_pair
from layg._learning.table import Table
from layg._records import Array, TrainingSet

# The learner that each emulator and error model serves, by the component's id.
_USERS: weakref.WeakValueDictionary[int, "Learner"] = weakref.WeakValueDictionary()


class Learner:
    """The emulator, its error model, and the rule for when each is renewed.

    `depths()` gives `TrainingSet.depths` for the whole table.
    """

    def __init__(
        self,
        learning: Learning,
        table: Table,
        eta: Callable[[Array, Array], Array],
        depths: Callable[[], Array] | None,
        rng: np.random.Generator,
    ) -> None:
        self.learning, self.table, self.eta = learning, table, eta
        self.emulator, self.error_model = build_pair(learning)
        self.tolerance = learning.tolerance
        self.guard: FailureGuard | None = None
        """Present once the theory has failed somewhere."""
        self.ready = False
        """Whether the emulator holds a training set."""
        self.learned = 0
        """How many of the table's rows it holds."""
        self.version = 0
        """Rises whenever a prediction may have changed."""
        self.on_calibration: list[Callable[[], None]] = []
        self._depths, self._rng = depths, rng
        self._fitted = self._seen = 0
        # An instance holds one training set, so whoever used it before must stop emulating.
        for part in (self.emulator, self.error_model):
            if earlier := _USERS.get(id(part)):
                earlier.ready = False
            _USERS[id(part)] = self

    def set_tolerance(self, tolerance: float) -> None:
        self.tolerance = check_positive("tolerance", tolerance)
        self.version += 1

    def training(self) -> TrainingSet:
        """All of the table's points."""
        table = self.table
        depths = self._depths() if self._depths else np.zeros(len(table))
        return TrainingSet(table.inputs, table.outputs, self.eta, depths)

    def learn(self, *, afresh: bool = False) -> None:
        """Take in the table's new results. `afresh` fits and calibrates, however few are new."""
        table = self.table
        for part in (self.emulator, self.error_model):
            if _USERS.get(id(part)) is not self:
                raise InputError(
                    f"One {type(part).__name__} instance serves two functions or runs at once. "
                    "Give each its own, or give the component's name."
                )
        if self._seen == len(table.rows) and not afresh:
            return
        self._seen = len(table.rows)
        # A few points can all miss a feature, and then no error would ever call for more.
        fewest = self.learning.min_points or 10 * (table.inputs.shape[1] + 1)
        if len(table) < (1 if afresh or self.ready else fewest):
            return
        if afresh or len(table) >= self._fitted * (1 + self.learning.growth):
            training = self.training()
            self.emulator.fit(training)
            self.error_model.calibrate(self.emulator, training, self._rng)
            self._fitted, self.ready = len(table), True
            for observer in self.on_calibration:
                observer()
        elif len(table) > self.learned:
            self.emulator.extend(self.training())
        self.learned = len(table)
        if table.failures:
            self.guard = FailureGuard(table.inputs, table.failed_inputs)
        self.version += 1
