"""Counts of calls, and their log over time."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from layg._core.protocols import Team
from layg._core.records import Event
from layg._core.saving import saved
from layg._parallel.ranks import Ranks

_DENSE = 2000  # entries: enough for every exact call of a usual run


@saved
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
    """The job's counts over time: at each of the first exact calls, then ever more sparsely."""

    def __init__(self, team: Team) -> None:
        self.entries: list[LogEntry] = []
        self.counts, self.stage = Counts(), "start"
        self._news = team.news if isinstance(team, Ranks) else {}
        self._began = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._began

    def go_on(self, entries: list[LogEntry], seconds: float) -> None:
        """After an earlier job's entries, and so many of its seconds."""
        self.entries, self.stage = entries, entries[-1].stage if entries else self.stage
        self._began -= max([seconds, *(entry.seconds for entry in entries[-1:])])

    def now(self) -> LogEntry:
        """This rank's counts, with the latest that the others have told it."""
        c = added([self.counts, *list(self._news.values())])
        counts = c.total, c.repeated, c.emulated, c.exact, c.failed
        return LogEntry(self.seconds, self.stage, *counts)

    def hear(self, event: Event, detail: Any) -> None:
        if event == "stage" and detail != self.stage:
            self.entries.append(self.now())
            self.stage = detail
        elif event in ("call", "status") and (
            len(self.entries) < _DENSE or self.seconds > 1.002 * self.entries[-1].seconds + 0.05
        ):
            self.entries.append(self.now())
