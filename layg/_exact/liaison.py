"""What the ranks tell each other beside results: that one has failed, and their counts of calls."""

import time
from collections import Counter

from layg._core.protocols import Team
from layg._exact.caller import Caller
from layg._exact.calls import Counts, added
from layg._parallel.ranks import Ranks

_NEWS_SECONDS = 0.5  # between counts sent to rank 0, for its display


class Liaison:
    """Rank 0 hears the counts on the way only if they are the ones that are `displayed`."""

    def __init__(self, team: Team, caller: Caller, *, displayed: bool) -> None:
        self._team, self._caller, self._displayed = team, caller, displayed
        self._ranks = team if isinstance(team, Ranks) else None
        self._news_due = 0.0

    def check(self) -> None:
        """Stop if another rank has failed."""
        if self._ranks:
            self._ranks.check()

    def keep_in_touch(self) -> None:
        """`check`, and now and then tell rank 0 the counts."""
        self.check()
        if self._ranks and self._displayed and time.monotonic() > self._news_due:
            self._ranks.tell_first(self._caller.counts)
            self._news_due = time.monotonic() + _NEWS_SECONDS

    def allow_for(self, seconds: float) -> None:
        """Note that a call can keep a rank from answering for so long."""
        if self._ranks:
            self._ranks.allow_for(seconds)

    def totals(self) -> tuple[Counts, Counter[str]]:
        """The job's counts, and how often each failure occurred. Every rank must call it."""
        own = self._caller.counts, self._caller.reasons
        if self._ranks and self._displayed:
            self._ranks.tell_first(self._caller.counts)
        counts, reasons = zip(*self._team.allgather(own), strict=True)
        return added(counts), sum(reasons, Counter())

    def close(self) -> None:
        """Send and hear no more on the way. `totals` still works."""
        self._ranks = None
