"""Counts of calls, and their log over time."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(slots=True)
class Counts:
    """How the calls were answered."""

    repeated: int = 0
    """From a stored exact result."""
    emulated: int = 0
    exact: int = 0
    """By the theory, whether it succeeded or not."""
    failed: int = 0
    """The exact calls that raised, or returned something that is not finite."""
    exact_seconds: float = 0.0
    """The time spent inside the theory."""

    @property
    def total(self) -> int:
        return self.repeated + self.emulated + self.exact


def added(counts: Iterable[Counts]) -> Counts:
    """The counts of several processes together."""
    rows = [(c.repeated, c.emulated, c.exact, c.failed, c.exact_seconds) for c in counts]
    return Counts(*map(sum, zip(*rows, strict=True)))


class LogEntry(NamedTuple):
    """The counts at one moment."""

    seconds: float
    stage: str
    total: int
    repeated: int
    emulated: int
    exact: int
    failed: int


class CallLog:
    """The counts over time: at each of the first exact calls, then ever more sparsely."""

    _DENSE = 2000

    def __init__(self, counts: Callable[[], Counts]) -> None:
        self.entries: list[LogEntry] = []
        self._stage = "start"
        self._counts = counts
        self._began = time.perf_counter()

    @property
    def stage(self) -> str:
        return self._stage

    @stage.setter
    def stage(self, stage: str) -> None:
        if stage != self._stage:
            self.entries.append(self.now())
            self._stage = stage

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def now(self) -> LogEntry:
        c = self._counts()
        return LogEntry(
            self.seconds, self.stage, c.total, c.repeated, c.emulated, c.exact, c.failed
        )

    def record(self) -> None:
        dense = len(self.entries) < self._DENSE
        if dense or self.seconds > 1.002 * self.entries[-1].seconds + 0.05:
            self.entries.append(self.now())
