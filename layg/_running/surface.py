"""The learning loop for batches of points of a posterior."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from layg._errors import ModelError
from layg._learning.learner import Learner
from layg._learning.ledger import Ledger
from layg._learning.settings import Learning
from layg._learning.table import key
from layg._model.faults import describe
from layg._model.model import Model
from layg._records import Array, Mask
from layg._running.gate import Gate
from layg._running.heights import Heights

AUDIT_POINTS = 24
_START_ATTEMPTS = 50
_BLOCK_NUMBERS = 1 << 20
_EXACT_BATCH = 64


class Surface:
    """ln(posterior) at points (q, d), from emulated or exact outputs."""

    def __init__(
        self, model: Model, ledger: Ledger, learning: Learning | None, rng: np.random.Generator
    ) -> None:
        self.model, self.ledger = model, ledger
        self.heights = Heights(model, ledger.table)
        self.learner: Learner | None = None
        if learning:
            heights = self.heights
            self.learner = Learner(learning, ledger.table, heights.eta, heights.depths, rng)
        self.derived: dict[bytes, Array] = {}
        """Without a learner the table keeps no outputs, so derived values are kept here."""
        # The warm-up sets these three.
        self.pilot: list[Array] = []
        self.gate: Gate | None = None
        self.fails: Callable[[Array], Mask] | None = None
        self.caution = 1.0
        """By how much the error model has been seen to understate."""
        self.abandoned = False
        """Set when more exact calls would not help. The gate then refuses in vain."""
        self.wild_bound = np.inf
        """An error bound far beyond any in the warm-up's posterior."""
        self.waived = 0
        """The refused points that were emulated all the same."""
        self._holds = 0
        self._scored = False

    @property
    def calls_left(self) -> float:
        """The budget that remains for learning, with the audit's share set aside."""
        learning = self.learner.learning if self.learner else None
        if learning is None or learning.max_exact_calls is None:
            return np.inf
        reserve = min(AUDIT_POINTS, learning.max_exact_calls // 4) * learning.audit
        return 0 if self.abandoned else learning.max_exact_calls - reserve - self.ledger.spent

    def log_posterior(self, points: Array) -> Array:
        """Emulate what the gate allows. Compute one refused point, learn, and retry the rest."""
        values = self.model.log_prior(points)
        (pending,) = (values > -np.inf).nonzero()
        while len(pending):
            if self.learner and self.learner.ready:
                emulated, allowed = self._emulate(
                    self.learner, points.take(pending, 0), values[pending]
                )
                count = np.count_nonzero(allowed)
                self.ledger.counts.emulated += int(count)
                if count == len(pending):
                    values[pending] = emulated
                    break
                values[pending[allowed]], pending = emulated[allowed], pending[~allowed]
            # What another process has just computed may make the call needless.
            if not (self.learner and self.ledger.poll()):
                # With nothing to learn, a batch is scored at once, if scoring is known to work.
                size = _EXACT_BATCH if self._scored and not self.learner else 1
                rows, pending = pending[:size], pending[size:]
                values[rows] += self._exact_log_likelihood(points.take(rows, 0))
            self.learn()
        self.heights.notice(points, values)
        return values

    def exact_log_posterior(self, points: Array) -> Array:
        values = self.model.log_prior(points)
        for rows in np.flatnonzero(values > -np.inf)[:, None]:
            values[rows] += self._exact_log_likelihood(points[rows])
        return values

    def emulated_log_posterior(self, points: Array) -> Array:
        """No gate, and no counting."""
        values = self.model.log_prior(points)
        (rows,) = (values > -np.inf).nonzero()
        if self.fails and len(rows):
            failing = self.fails(points[rows].take(self.model.slow, 1))
            values[rows[failing]], rows = -np.inf, rows[~failing]
        if len(rows) and self.learner:
            for part in self.blocks(len(rows)):
                inside = points.take(rows[part], 0)
                query = self.learner.emulator.query(inside.take(self.model.slow, 1))
                values[rows[part]] += self.model.score(query.predict(), inside)
        return values

    def blocks(self, count: int) -> list[slice]:
        """Slices of `count` points, each few enough for their outputs to take little memory."""
        step = max(1, _BLOCK_NUMBERS // max(self.ledger.table.outputs.shape[1], 1024))
        return [slice(first, first + step) for first in range(0, count, step)]

    def learn(self) -> None:
        if self.learner and not self._holds:
            self.learner.learn()

    @contextmanager
    def held(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1
        self.learn()

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        """Points from the pilot samples in turn, or else from near the user's start."""
        starts = np.empty((count, len(self.model.names)))
        missing = np.arange(count)
        for attempt in range(_START_ATTEMPTS):
            if self.pilot:
                clouds = [self.pilot[row % len(self.pilot)] for row in missing + attempt]
                pairs = np.array([cloud[rng.choice(len(cloud), 2)] for cloud in clouds])
                # The step toward a second sample keeps the starts distinct.
                trial = (
                    pairs[:, 0] + 0.05 * rng.random((len(pairs), 1)) * np.diff(pairs, axis=1)[:, 0]
                )
            else:
                trial = self.model.prior.draw_near_start(len(missing), rng, 0.7 ** (attempt % 8))
            starts[missing] = trial
            missing = missing[self.log_posterior(trial) == -np.inf]
            if not len(missing):
                return starts
            if len(missing) == count and (attempt + 1) * count >= 2 * _START_ATTEMPTS:
                break
        raise self.no_start(starts[missing[0]])

    def no_start(self, point: Array) -> ModelError:
        """The error for a run with nowhere to begin, caused by the user's own if there was one."""
        cause = self.ledger.theory.last_error or self.model.last_error
        reason = self.ledger.table.failures.get(key(point[self.model.slow]))
        error = ModelError(
            f"The posterior is zero, or the model fails, at every start that was tried, such as "
            f"{describe(point, self.model.names)}: {reason or cause or 'it is not finite'}. "
            "Check the model there, or give each parameter a start where it works."
        )
        error.__cause__ = cause
        return error

    def _emulate(self, learner: Learner, points: Array, log_prior: Array) -> tuple[Array, Mask]:
        """The emulated values, and which of them may be used."""
        slow, known = points.take(self.model.slow, 1), self.ledger.table.rows
        query = learner.emulator.query(slow)
        bounds = self.caution * learner.error_model.bound(query)
        if learner.guard and not self.gate:
            bounds[learner.guard.suspects(slow)] = np.inf
        fresh = np.array([key(point) not in known for point in slow])
        spent = self.calls_left <= 0
        if not (self.gate or spent or (bounds < learner.tolerance).any()):
            return log_prior, np.zeros(len(points), dtype=bool)  # a refused point costs no fit

        outputs = query.predict()
        values = log_prior + self.model.score(outputs, points)
        limits = self.gate.allowance(learner.tolerance, values) if self.gate else learner.tolerance
        allowed = (bounds < limits) & ~np.isnan(outputs[:, 0])
        if self.fails:
            failing = self.fails(slow)
            values[failing], allowed[failing] = -np.inf, True
        if spent:
            self.waived += int((fresh & ~allowed).sum())
            # The result will not be trusted, but let it not sit on a peak that the fit invented.
            wild = ~allowed & (bounds > self.wild_bound)
            return np.where(wild, -np.inf, values), fresh
        return values, allowed & fresh

    def _exact_log_likelihood(self, points: Array) -> Array:
        fetched = [self.ledger.fetch(slow) for slow in points.take(self.model.slow, 1)]
        values = np.full(len(points), -np.inf)
        if rows := [row for row, output in enumerate(fetched) if output is not None]:
            outputs, points = np.array([fetched[row] for row in rows]), points.take(rows, 0)
            values[rows] = scores = self.model.score(outputs, points)
            self._scored = True
            if not self.learner and self.model.derived and (sound := scores > -np.inf).any():
                derived = self.model.derive(outputs[sound], points[sound])
                self.derived.update(zip(map(key, points[sound]), derived, strict=True))
        return values
