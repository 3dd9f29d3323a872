"""Keeps an emulator up to date with a table that grows while it is in use."""

import math
import weakref
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from layg._core.errors import InputError, check_positive
from layg._core.protocols import Query
from layg._core.records import Array, Notify
from layg._core.settings import Learning, build_pair, heeds_tolerance
from layg._exact.table import Table
from layg._model.coordinates import Coordinates
from layg._surrogate.fitted import Fitted, Measure
from layg._surrogate.guard import FailureGuard

# The surrogate that each emulator and error model serves, by the component's id.
_USERS: weakref.WeakValueDictionary[int, "LiveSurrogate"] = weakref.WeakValueDictionary()
# A few points can all miss a feature, and then no error would ever call for more.
_POINTS_PER_INPUT = 10


class LiveSurrogate:
    """The only owner of the two plugins. `measure()` tells of all the table's rows."""

    def __init__(
        self,
        learning: Learning,
        table: Table,
        measure: Callable[[], Measure],
        notify: Notify,
        coordinates: Coordinates | None = None,
    ) -> None:
        self.learning, self._table, self._measure, self._notify = learning, table, measure, notify
        emulator, error_model = build_pair(learning)
        self.fitted = Fitted(
            emulator,
            error_model,
            coordinates if getattr(emulator, "any_coordinates", False) else None,
            learning.tolerance,
            heeds_tolerance(learning),
        )
        self.version = 0
        """Rises whenever a prediction may have changed."""
        self._guard: FailureGuard | None = None
        self._direct: tuple[Callable[[Array, float], Array | None], float] | None = None
        # The size of the table at the last fit and extension, and with its failures.
        self._tuned = self._learned = self._seen = 0
        self._take_plugins()

    def bounds(self, query: Query, points: Array) -> Array:
        """What is compared with the tolerance. Without a gate, it is infinite near a failure."""
        fitted = self.fitted
        bounds = fitted.limited(query, fitted.error_model.bound(query))
        if self._guard and not fitted.gate:
            bounds = np.where(self._guard.suspects(points), np.inf, bounds)
        return bounds if fitted.caution == 1 else fitted.caution * bounds

    def answer(self, point: Array) -> Array | None:
        """The prediction at one point (n,), if it is sound and its bound is under the tolerance."""
        fitted = self.fitted
        if self._direct:
            return self._direct[0](point, fitted.tolerance / (fitted.caution * self._direct[1]))
        query = fitted.query(points := point[None])
        if not self.bounds(query, points).item() < fitted.tolerance:
            return None
        prediction: Array = query.predict()[0]
        return prediction if math.isfinite(prediction.item(0)) else None

    def set_tolerance(self, tolerance: float) -> None:
        tolerance = check_positive("tolerance", tolerance)
        self.fitted = replace(self.fitted, tolerance=tolerance, gated=True)
        self.version += 1

    def distrust(self, factor: float) -> None:
        self.fitted = replace(self.fitted, caution=factor * self.fitted.caution)
        self.update(afresh=True)

    def update(self, *, afresh: bool = False) -> None:
        """Take in the table's new results. `afresh` fits and calibrates, however few are new."""
        table, fitted = self._table, self.fitted
        for part in (fitted.emulator, fitted.error_model):
            if _USERS.get(id(part)) is not self:
                raise InputError(
                    f"One {type(part).__name__} instance serves two functions or runs at once. "
                    "Give each its own, or give the component's name."
                )
        if self._seen == len(table.rows) and not afresh:
            return
        self._seen = len(table.rows)
        fewest = self.learning.min_points or _POINTS_PER_INPUT * (table.inputs.shape[1] + 1)
        if len(table) < (1 if afresh or fitted.ready else fewest):
            return
        if afresh or len(table) >= self._tuned * (1 + self.learning.growth):
            self.fitted, self._tuned = fitted.afresh(table, self._measure()), len(table)
            self._calibrate(len(table))
        elif len(table) > self._learned:
            new = np.arange(self._learned, len(table))
            self.fitted = fitted.extended(table, self._measure(), new)
        self._learned = len(table)
        self._changed()

    def _take_plugins(self) -> None:
        """An instance holds one training set, so whoever used it before must stop emulating."""
        for part in (self.fitted.emulator, self.fitted.error_model):
            if (earlier := _USERS.get(id(part))) and earlier is not self:
                earlier.fitted = replace(earlier.fitted, ready=False)
            _USERS[id(part)] = self

    def _calibrate(self, count: int) -> None:
        fitted = self.fitted
        fitted.error_model.calibrate(fitted.emulator, fitted.training, np.random.default_rng(count))
        self._notify("calibration", (count, fitted.error_model))

    def _changed(self) -> None:
        table, fitted = self._table, self.fitted
        self._guard = FailureGuard(table.inputs, table.failed_inputs) if table.failures else None
        answer = getattr(fitted.emulator, "answer", None)
        proportion = getattr(fitted.error_model, "proportion", None)
        plain = not (self._guard or fitted.coordinates or fitted.trend)
        self._direct = (answer, proportion) if answer and proportion and plain else None
        self.version += 1
