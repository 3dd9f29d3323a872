"""What the warm-up's steps may read, and how they ask for exact calls.

Each step is a plan: a generator that yields batches of points, and finds their results in the table
when it goes on. So the method reads as if there were one process, and never calls the theory.
"""

from collections.abc import Callable, Generator
from typing import TypeAlias, TypeVar

import numpy as np

from layg._core.protocols import Acquisition
from layg._core.records import Array, key
from layg._core.registry import create
from layg._exact.budget import Budget
from layg._exact.table import FAILED, UNKNOWN
from layg._model.model import Model
from layg._surrogate.emulated import EmulatedPosterior

T = TypeVar("T")
Plan: TypeAlias = Generator[Array, None, T]


class Context:
    """`workers` calls can run at once. `no_start` makes the error for a model that never works."""

    def __init__(
        self,
        emulated: EmulatedPosterior,
        budget: Budget,
        workers: int,
        no_start: Callable[[Model, Array], Exception],
        rng: np.random.Generator,
    ) -> None:
        self.emulated, self.model, self.table = emulated, emulated.model, emulated.table
        self.scores, self.surrogate = emulated.scores, emulated.surrogate
        learning = self.surrogate.learning
        self.acquisition: Acquisition = create("acquisition", learning.acquisition)
        self.prior, self.slow = self.model.prior, self.model.slow
        self.coordinates = self.model.coordinates
        self.workers, self.no_start, self.rng, self._budget = workers, no_start, rng, budget
        self.pending: dict[bytes, Array] = {}
        """The slow points that have been asked for, and are not yet known."""
        self._batch: dict[bytes, Array] = {}
        self._spare = 0

    @property
    def calls_left(self) -> float:
        return self._budget.for_learning

    def batch_size(self, wanted: int) -> int:
        """At least `wanted`, and enough to leave no worker idle."""
        return -(-wanted // self.workers) * self.workers

    def height(self, points: Array) -> Array:
        """The emulated ln(posterior), in the prior's coordinates."""
        return np.asarray(self.emulated(points) + self.coordinates.log_volume(points))

    @property
    def can_go_on(self) -> bool:
        """Whether enough of the last batch is known."""
        return sum(point in self.pending for point in self._batch) <= self._spare

    def arrived(self, point: Array) -> None:
        self.pending.pop(key(point), None)

    def evaluate(self, points: Array, *, patient: bool = True) -> Plan[Array]:
        """The exact ln(posterior) at points (q, d), in the prior's coordinates.

        It is NaN for those that the budget did not cover. Unless `patient`, it goes on once half
        are known, and is NaN for the rest too.
        """
        model, table = self.model, self.table
        values = model.log_prior(points)
        wanted = np.flatnonzero(values > -np.inf)
        slow = points[wanted].take(model.slow, 1)
        new = table.find(slow) == UNKNOWN
        if len(batch := slow[new & (np.cumsum(new) <= self.calls_left)]):
            self._batch = {key(point): point for point in batch}
            self._spare = 0 if patient else len(self._batch) // 2
            fresh = [point for name, point in self._batch.items() if name not in self.pending]
            self.pending.update(self._batch)
            yield np.reshape(fresh, (-1, len(model.slow)))

        rows = table.find(slow)
        values[wanted[rows == UNKNOWN]] = np.nan
        wanted, rows = wanted[rows != UNKNOWN], rows[rows != UNKNOWN]
        values[wanted[rows == FAILED]] = -np.inf
        wanted, rows = wanted[rows != FAILED], rows[rows != FAILED]
        values[wanted] += model.score(table.outputs[rows], points[wanted])
        self.scores.notice(points[wanted], values[wanted])
        self.scores.offer(rows, points[wanted][:, model.fast])
        self.scores.vary(rows, points[wanted][:, model.fast])
        return np.asarray(values + self.coordinates.log_volume(points))
