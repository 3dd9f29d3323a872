"""The calls that workers have been given, and that the run has not yet taken in."""

import statistics
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from layg._core.records import Array, Evaluation, key
from layg._exact.caller import Caller

# A call straggles once workers have waited for it this many usual calls' length, and long enough
# to be worth a new fit. Calls of like lengths are so always taken in together and in order.
_STRAGGLING, _LEAST_SECONDS = 0.75, 0.5
_RECENT = 64


class Queue:
    def __init__(self, caller: Caller, work: Callable[[Array], Evaluation]) -> None:
        self._caller, self._work = caller, work
        self._pending: dict[bytes, Future[Evaluation]] = {}
        self._seconds: deque[float] = deque(maxlen=_RECENT)

    def submit(self, points: Iterable[Array]) -> int:
        """Gives the number of calls that this adds."""
        before = len(self._pending)
        for point in points:
            if key(point) not in self._pending:
                self._pending[key(point)] = self._caller.submit(partial(self._work, point))
        return len(self._pending) - before

    def collect(self, *, patient: bool) -> list[Evaluation]:
        """Results in the order of submission: all of them, or if not `patient` at least one."""
        waiting, deadline = set(self._pending.values()), None
        while waiting:
            done, waiting = wait(
                waiting, deadline and max(0, deadline - time.monotonic()), FIRST_COMPLETED
            )
            if not done:
                break
            self._seconds.extend(future.result().seconds for future in done)
            if not (patient or deadline) and len(waiting) < self._caller.workers:
                deadline = time.monotonic() + max(
                    _LEAST_SECONDS, _STRAGGLING * statistics.median(self._seconds)
                )
        ended = [point for point, future in self._pending.items() if future not in waiting]
        return [self._pending.pop(point).result() for point in ended]
