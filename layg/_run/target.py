"""The learn-as-you-go loop: emulate a point where that is accurate, else compute it and learn."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np

from layg._core.records import Array, Mask, Rows, key
from layg._design.findings import Findings
from layg._exact.budget import Budget
from layg._exact.evaluator import Evaluator
from layg._exact.table import UNKNOWN
from layg._surrogate.gate import Gate
from layg._surrogate.surrogate import LiveSurrogate

Read: TypeAlias = Callable[[Rows, Array], Array]
"""What the caller wants of the outputs (k, m) at some rows. A row of NaN is a failure."""

_EXACT_BATCH = 64  # with nothing to learn, so many are read at once
_SUSPECTS = 3  # the most that are kept, as each costs the audit a call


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
        self.findings: Findings | None = None
        self._suspects: list[tuple[float, Array]] = []
        self.waived = 0
        """The refused points that were emulated all the same."""
        self._abandoned = False
        self._holds, self._has_read = 0, False

    @property
    def may_learn(self) -> bool:
        return not self._abandoned and self._budget.for_learning > 0

    def answer(self, points: Array, rows: Rows, read: Read) -> Iterator[tuple[Rows, Array]]:
        """These rows of the points, some at a time, each time with what was read of them."""
        surrogate = self._surrogate
        while len(rows):
            if surrogate and surrogate.ready:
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
        if not (surrogate and surrogate.ready) or key(point) in self._table.rows:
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

    def begin(self, findings: Findings) -> None:
        """Follow a warm-up. If that gave up, more exact calls would not help."""
        self.findings, self._suspects = findings, []
        self._abandoned = bool(findings.trouble)

    @property
    def suspects(self) -> list[Array]:
        """The slow points outside the trust region that were emulated nearest to the peak."""
        return [point for _, point in self._suspects]

    def _emulate(
        self, surrogate: LiveSurrogate, points: Array, rows: Rows, read: Read
    ) -> tuple[Array, Mask]:
        """What is read of the predictions, and which of them may be used."""
        query, fresh = surrogate.query(points), self._table.find(points) == UNKNOWN
        tolerance, gate, region = surrogate.tolerance, surrogate.gate, surrogate.region
        gated, spent = surrogate.gated or not gate, not self.may_learn
        bounds = surrogate.bounds(query, points) if gated else np.empty(0)
        if not (gate or spent or (bounds < tolerance).any()):
            return bounds, np.zeros(len(points), dtype=bool)  # a refused point costs no fit

        outputs = query.predict()
        values, allowed = read(rows, outputs), np.ones(len(points), dtype=bool)
        if gated:
            allowed = bounds < (gate.allowance(tolerance, points, values) if gate else tolerance)
            allowed &= np.isfinite(outputs[:, 0])
        if surrogate.classifier:
            failing = surrogate.fails(points)
            values[failing], allowed[failing] = -np.inf, True
        if gated and not spent:
            return values, allowed & fresh
        self.waived += int(np.count_nonzero(fresh & ~allowed))
        if region and gate and (outside := region.excludes(points, surrogate.errors(query))).any():
            self._suspect(points[outside], gate.depths(points[outside], values[outside]), gate)
            values[outside] = region.lowered(points[outside], values[outside])
        return values, fresh

    def _suspect(self, points: Array, depths: Array, gate: Gate) -> None:
        """A prediction far above the peak is as surely wrong as one far below it."""
        gaps = np.abs(depths - gate.shape)
        if gaps.min() < 3 * np.sqrt(gate.shape):
            self._suspects.append((float(gaps.min()), points[gaps.argmin()]))
            self._suspects = sorted(self._suspects, key=lambda pair: pair[0])[:_SUSPECTS]
