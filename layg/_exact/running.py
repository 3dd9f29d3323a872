"""The calls that are being made, so that a run which is stopped can say what held it up."""

import time
from collections.abc import Callable, Sequence

from layg._core.records import Array
from layg._parallel.vigil import LONG_SECONDS, Call

_NAMED = 3  # the oldest: with many workers, the rest are only busy


class Running:
    """`post` hears of the oldest call whenever that may have changed. The caller holds the lock."""

    def __init__(self, post: Callable[[Call | None], None] = lambda _: None) -> None:
        self._post, self._longest = post, 0.0
        self._calls: dict[int, Call] = {}
        self._interrupted: list[tuple[float, Call]] = []
        """Each with the time at which that happened."""

    def begin(self, point: Array) -> Call:
        call = Call(time.time(), self._longest, point.tolist())
        self._calls[id(call)] = call
        self._post(next(iter(self._calls.values())))
        return call

    def end(self, call: Call, *, interrupted: bool) -> None:
        """One that was `interrupted` is kept for `describe`, unless the run goes on."""
        if interrupted:
            self._interrupted.append((time.time(), call))
        else:
            self._longest = max(self._longest, call.seconds)
            if self._interrupted:
                self._interrupted = [own for own in self._interrupted if own[0] > call.began]
        del self._calls[id(call)]
        self._post(next(iter(self._calls.values()), None))

    def describe(self, names: Sequence[str]) -> str:
        """The interrupted calls that had run for long, or nothing."""
        long = sorted(
            call for ended, call in self._interrupted if ended > call.began + LONG_SECONDS
        )
        return "".join(call.describe(names) for call in long[:_NAMED])
