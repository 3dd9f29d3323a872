"""Makes exact calls, here or on workers, and deals with those that go wrong."""

import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from layg._core.errors import InputError, ModelError
from layg._core.records import Array, Evaluation
from layg._exact.calls import Counts
from layg._exact.flight import Flight
from layg._exact.retries import Retries
from layg._exact.running import Running
from layg._exact.theory import CUT_SHORT, NOTHING, Theory
from layg._model.external import External
from layg._model.faults import describe
from layg._parallel.pool import ExecutorPool, ProcessPool, open_pool
from layg._parallel.remote import Crash
from layg._parallel.threads import BlasThreads
from layg._parallel.workers import Workers

_PAUSE = 0.5  # of a call's length, before the first retry after a system error, and doubling
_STREAK = 6  # failures in a row, after which a point that worked is tried again
_MISSHAPEN = 12  # calls: if nearly all of so many return nothing or too little, that is a bug
_HANG_FACTOR, _LEAST_HANG_SECONDS = 20, 60.0  # beside the longest call that has ended


class Caller:
    """Threads may share it. In a run, which has a `flight`, it retries and stops at an outage.

    Unless it may `dispatch`, it waits for each call that a worker makes.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        theory: Theory,
        counts: Counts,
        workers: Workers | None = None,
        flight: Flight | None = None,
        running: Running | None = None,
        *,
        dispatch: bool = True,
    ) -> None:
        self._function, self.theory, self.counts, self._flight = function, theory, counts, flight
        self.threads, self.workers = BlasThreads(), workers.count if workers else 1
        self.reasons: Counter[str] = Counter()
        self.last_error: BaseException | None = None
        """What the latest call raised, if it was taken for a failure at that point."""
        self._retries = Retries(workers.retries if workers else 1) if flight else None
        self._pool: ProcessPool | ExecutorPool | None = (
            open_pool(function, workers) if workers else None
        )
        self._dispatcher: ThreadPoolExecutor | None = None
        if workers and dispatch:
            self._dispatcher = ThreadPoolExecutor(self.workers, "layg-call")
        self._running = running or Running()
        self._lock, self._streak, self._patience = threading.Lock(), 0, _STREAK
        self.worked: Array | None = None
        """A point at which the theory has worked."""

    @property
    def parallel(self) -> bool:
        return self._dispatcher is not None

    @property
    def shares_state(self) -> bool:
        """Whether several threads call one function that may not be made for that."""
        threads = isinstance(self._pool, ExecutorPool) and self._pool.shares_function
        return threads and self.workers > 1 and not isinstance(self._function, External)

    def busy(self) -> bool:
        """Whether an executor is still making a call that was given up."""
        return isinstance(self._pool, ExecutorPool) and self._pool.busy

    def __call__(self, point: Array) -> Evaluation:
        evaluation = self._retry(point)
        with self._lock:
            self._streak = self._streak + 1 if evaluation.output is None else 0
            self.worked = self.worked if self._streak else evaluation.point
            if suspicious := self._streak == self._patience:
                self._patience *= 2
        if self._retries and evaluation.output is None:
            self._check_shapes(evaluation)
            if suspicious and self.worked is not None:
                self._check_outage(self.worked)
        return evaluation

    def submit(self, work: Callable[[], Evaluation]) -> Future[Evaluation]:
        """Have `work`, which makes one call, done as soon as a worker is free."""
        if not self._dispatcher:
            raise RuntimeError("There are no workers.")
        return self._dispatcher.submit(work)

    def isolate(self, point: Array, longest: float) -> Evaluation | None:
        """Call in another process, at a point where a run died. None if that cannot be done.

        It is taken to hang if it far outlasts the `longest` call, unless none has been timed. If
        the theory crashes there, later calls are made in that way too.
        """
        if self._pool:
            return self(point)
        timeout = max(_LEAST_HANG_SECONDS, _HANG_FACTOR * longest) if longest else None
        try:
            self._pool = ProcessPool(self._function, Workers(1, timeout=timeout))
            return self._retry(point)
        except (InputError, ModelError):
            return None
        finally:
            if self._pool and not isinstance(self.last_error, Crash):
                self._pool.close()
                self._pool = None

    def close(self) -> None:
        """End the calls that are still being made."""
        if self._pool:
            self._pool.close()
        if self._dispatcher:
            self._dispatcher.shutdown(cancel_futures=True)

    def _retry(self, point: Array) -> Evaluation:
        evaluation, error = self._once(point)
        if evaluation.output is not None:
            self.last_error = None
            return evaluation
        first, failures, tries = error, [], 0
        while self._retries and tries < self._retries.allowed(error):
            failures.append(evaluation.failure)
            if isinstance(error, OSError):
                time.sleep(min(_PAUSE * evaluation.seconds * 2**tries, 30))
            (evaluation, error), tries = self._once(point), tries + 1
        if self._retries and first and tries:
            self._retries.note(first, passed=evaluation.output is not None)
        with self._lock:
            self.last_error = error
            if evaluation.output is None:
                failures.append(evaluation.failure)
            else:
                failures = [f"Passed on a retry: {failure}" for failure in failures]
            self.counts.failed += len(failures)
            self.reasons.update(failures)
        return evaluation

    def _once(self, point: Array) -> tuple[Evaluation, BaseException | None]:
        with self._lock:
            self.counts.exact += 1
            call, outcome = self._running.begin(point), None
        here = self._flight if not self._pool else None
        if here:
            here.note(point)
        try:
            outcome = self.theory.call(
                self._pool or partial(self.threads.unlimited, self._function), point
            )
        except SystemExit:  # the job was ended, perhaps because this call hangs
            here = None
            raise
        finally:
            if here:
                here.note(None)
            with self._lock:
                self._running.end(call, interrupted=outcome is None)
                self.counts.exact_seconds += outcome[0].seconds if outcome else 0
        if isinstance(outcome[1], Crash) and isinstance(self._function, External):
            self._function._check_available()  # or the time ran out through no fault of the point
        return outcome

    def _check_shapes(self, evaluation: Evaluation) -> None:
        count = self.reasons[NOTHING] + self.reasons[CUT_SHORT]
        if evaluation.failure in (NOTHING, CUT_SHORT) and count >= max(
            _MISSHAPEN, 0.9 * self.counts.exact
        ):
            raise InputError(
                f"As in {count} of {self.counts.exact} calls, {evaluation.failure} at "
                f"{describe(evaluation.point, self.theory.names)}. The theory must return real "
                "numbers, and its output must keep one length."
            )

    def _check_outage(self, worked: Array) -> None:
        if (again := self._retry(worked)).output is None:
            raise ModelError(
                f"The theory now fails everywhere, even at a point where it worked before: "
                f"{again.failure}. Put that right, and resume: these failures will not be believed."
            ) from self.last_error
