"""The learn-as-you-go loop: emulate a point where that is accurate, else compute it and learn."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from layg._core.records import Array, Mask, Rows, key
from layg._exact.budget import Budget
from layg._exact.evaluator import Evaluator
from layg._exact.table import UNKNOWN
from layg._surrogate.surrogate import LiveSurrogate
from layg._surrogate.suspects import Suspects

Read: TypeAlias = Callable[[Rows, Array], Array]
"""What the caller wants of the outputs (k, m) at some rows. A row of NaN is a failure."""

_EXACT_BATCH = 64  # with nothing to learn, so many are read at once


class Target:
    """Answers for the theory at slow points (q, n). `learn` brings the surrogate up to date."""

    def __init__(
        self,
        evaluator: Evaluator,
        surrogate: LiveSurrogate | None,
        budget: Budget,
        learn: Callable[[], None],
    ) -> None:
        self._evaluator, self._surrogate, self._budget = evaluator, surrogate, budget
        self._learn, self._counts, self._table = learn, evaluator.counts, evaluator.table
        self.suspects = Suspects()
        self.waived = 0
        """The refused points that were emulated all the same."""
        self.abandoned = False
        """Whether a warm-up gave up, so that more exact calls would not help."""
        self._holds, self._has_read = 0, False

    @property
    def may_learn(self) -> bool:
        return not self.abandoned and self._budget.for_learning > 0

    def answer(self, points: Array, rows: Rows, read: Read) -> Iterator[tuple[Rows, Array]]:
        """These rows of the points, some at a time, each time with what was read of them."""
        surrogate = self._surrogate
        while len(rows):
            if surrogate and surrogate.fitted.ready:
                values, allowed = self._emulate(surrogate, points.take(rows, 0), rows, read)
                count = int(np.count_nonzero(allowed))
                self._counts.emulated += count
                if count == len(rows):
                    yield rows, values
                    return
                if count:
                    yield rows[allowed], values[allowed]
                    rows = rows[~allowed]
            # What another process has just computed may make the call needless.
            if not (surrogate and self._evaluator.poll()):
                size = _EXACT_BATCH if self._has_read and not surrogate else 1
                yield rows[:size], self.compute(points, rows[:size], read)
                rows = rows[size:]
            self.learn()

    def shortcut(self, point: Array) -> Array | None:
        """The prediction at one point (n,) if `answer` would give it, without a batch's cost."""
        surrogate = self._surrogate
        if not (surrogate and surrogate.fitted.ready) or key(point) in self._table.rows:
            return None
        if (prediction := surrogate.answer(point)) is not None:
            self._counts.emulated += 1
        return prediction

    def compute(self, points: Array, rows: Rows, read: Read) -> Array:
        """From the theory itself, without learning."""
        self._evaluator.prefetch(points.take(rows, 0))
        fetched = [self._evaluator.fetch(point) for point in points.take(rows, 0)]
        size = next((len(output) for output in fetched if output is not None), 0)
        self._has_read |= size > 0
        failed = np.full(size, np.nan)
        return read(rows, np.array([failed if output is None else output for output in fetched]))

    def learn(self) -> None:
        if not self._holds:
            self._learn()

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
        self.learn()

    def _emulate(
        self, surrogate: LiveSurrogate, points: Array, rows: Rows, read: Read
    ) -> tuple[Array, Mask]:
        """What is read of the predictions, and which of them may be used."""
        fitted = surrogate.fitted
        query, fresh = fitted.query(points), self._table.find(points) == UNKNOWN
        tolerance, gate, region = fitted.tolerance, fitted.gate, fitted.region
        gated, spent = fitted.gated or not gate, not self.may_learn
        bounds = surrogate.bounds(query, points) if gated else np.empty(0)
        if not (gate or spent or (bounds < tolerance).any()):
            return bounds, np.zeros(len(points), dtype=bool)  # a refused point costs no fit

        outputs = query.predict()
        values, allowed = read(rows, outputs), np.ones(len(points), dtype=bool)
        if gated:
            allowed = bounds < (gate.allowance(tolerance, points, values) if gate else tolerance)
            allowed &= np.isfinite(outputs[:, 0])
        if fitted.classifier:
            failing = fitted.fails(points)
            values[failing], allowed[failing] = -np.inf, True
        if gated and not spent:
            return values, allowed & fresh
        self.waived += int(np.count_nonzero(fresh & ~allowed))
        if region and gate and (outside := region.excludes(points, fitted.errors(query))).any():
            self.suspects = self.suspects.with_nearest(points[outside], values[outside], gate)
            values[outside] = region.lowered(points[outside], values[outside])
        return values, fresh
