"""Tells a failure that belongs to its point from one that passes."""

from collections import Counter

from layg._parallel.remote import Crash

_PASSING = 4  # retries: a fault in one call of seven then outlasts them once in 17,000
_TRIALS = 2  # points that must fail again before a class of error is believed at once


class Retries:
    """Learns for each class of exception whether a second call ever helps."""

    def __init__(self, after_crash: int) -> None:
        self._after_crash = after_crash
        self._passing: set[type] = set()
        self._in_vain: Counter[type] = Counter()

    def allowed(self, error: BaseException | None) -> int:
        """How many more calls a point may have in all, after this."""
        if isinstance(error, Crash):
            return max(self._after_crash, _PASSING) if error.outside else self._after_crash
        if type(error) in self._passing:
            return _PASSING
        if error is None or self._in_vain[type(error)] >= _TRIALS:
            return 0
        return _PASSING if isinstance(error, OSError) else 1

    def note(self, error: BaseException, *, passed: bool) -> None:
        """How the retries after this error came out."""
        if passed:
            self._passing.add(type(error))
        else:
            self._in_vain[type(error)] += 1
