"""Obtains exact results: from memory, the store or other processes, or by calling the theory."""

import itertools
import time
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from layg._learning.archive import Archive
from layg._learning.calls import CallLog, Counts, added
from layg._learning.table import FAILED, Table, key
from layg._learning.theory import Theory
from layg._parallel.ranks import Ranks
from layg._protocols import Sharing, Team
from layg._records import Array, Evaluation

_RECENT = 1024
_NEWS_SECONDS = 0.5


class Ledger:
    """Every exact call goes through here, so that none is repeated, lost or left uncounted.

    The table holds each output after `compress`. With `remember` off, only the latest results are
    kept in memory, as a run that learns nothing makes very many. Every rank must create one.
    """

    def __init__(
        self,
        theory: Theory,
        team: Team,
        sharing: Sharing,
        compress: Callable[[Array], ArrayLike] | None = None,
        remember: bool = True,
        archive: Archive | None = None,
    ) -> None:
        self.theory, self.team = theory, team
        self.table = Table(len(theory.names or ()))
        self.counts = Counts()
        self.log = CallLog(self._known_counts)
        self.on_call: list[Callable[[], None]] = []
        self.try_out: Callable[[Array, Array], None] | None = None
        """Sees the first point and output of a batch, and may raise before the rest is paid for."""
        self._sharing: Sharing | None = sharing
        self._compress, self._remember, self._archive = compress, remember, archive
        self._ranks = team if isinstance(team, Ranks) else None
        self._recent: dict[bytes, Array | None] = {}
        self._reasons: Counter[str] = Counter()
        self._own_spent = self._pooled_spent = self._own_pooled_spent = 0
        self._news_due = 0.0

        sharing.open(team, archive.folder if archive else None)
        try:
            if archive:
                self._load(archive)
        except BaseException:
            sharing.close()
            raise
        self._pooled_rows = len(self.table.rows)

    @property
    def spent(self) -> int:
        """The exact calls of all ranks: true after `pool`, and an estimate in between.

        A replayed run counts what it paid the first time, so that it takes the same decisions.
        """
        return self._pooled_spent + self.team.size * (self._own_spent - self._own_pooled_spent)

    def fetch(self, point: Array) -> Array | None:
        """The exact output at a point, or None where the theory fails. Do not alter it."""
        if key(point) in self.table.rows:
            self.counts.repeated += 1
            return self.known(point)
        if not self._remember:
            return self._fetch_in_passing(point)
        self.table.check_room()
        evaluation = self._obtain(point)
        self.add([evaluation])
        if self._sharing:
            self._receive(self._sharing.exchange([evaluation]))
        return self.known(point)

    def fetch_together(self, points: Array) -> None:
        """Make these points (q, n) known, sharing out the calls. Every rank gives the same."""
        self.pool()
        new = list({key(p): p for p in points if key(p) not in self.table.rows}.values())
        own = []
        for point in new[self.team.rank :: self.team.size]:
            own.append(self._obtain(point))
            if self.try_out and (output := self._compressed(own[-1])) is not None:
                self.try_out(point, output)
                self.try_out = None
        shares = self.team.allgather(own)
        self.add(shares[i % len(shares)][i // len(shares)] for i in range(len(new)))
        self.pool()

    def known(self, point: Array) -> Array | None:
        """The output at a point that is in the table, or None if the theory failed there."""
        row = self.table.rows[key(point)]
        return None if row == FAILED else self.table.outputs[row]

    def peek(self, point: Array) -> Array | None:
        """The output at a point if it can be had without a call. Nothing is counted."""
        if key(point) in self.table.rows:
            return self.known(point)
        stored = self._archive.recall(point) if self._archive else None
        return self._compressed(stored) if stored else self._recent.get(key(point))

    def latest(self, count: int) -> Array:
        """Up to this many points (q, n) at which `peek` has an output."""
        recent = [np.frombuffer(p) for p, output in self._recent.items() if output is not None]
        return np.vstack([self.table.inputs[-count:], *recent[-count:]])

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        """Enter results in the table, unless their points are there already."""
        for evaluation in evaluations:
            if key(evaluation.point) not in self.table.rows:
                self._enter(evaluation.point, self._compressed(evaluation), evaluation.failure)

    def poll(self) -> bool:
        """Take in what other processes have sent, without waiting. True if anything is new."""
        before = len(self.table.rows)
        if self._ranks:
            self._ranks.check()
        if self._sharing:
            self._receive(self._sharing.exchange([]))
        return len(self.table.rows) > before

    def keep_in_touch(self) -> None:
        """Stop if another rank has failed, and now and then tell rank 0 the counts."""
        if self._ranks:
            self._ranks.check()
            if time.monotonic() > self._news_due:
                self._ranks.tell_first(self.counts)
                self._news_due = time.monotonic() + _NEWS_SECONDS

    def synchronize(self) -> None:
        """Deliver all that the sharing strategy holds. Every rank must call it."""
        if self._sharing:
            self.keep_in_touch()
            self._receive(self._sharing.synchronize())

    def pool(self) -> None:
        """Give every rank every result, whatever the strategy. Every rank must call it."""
        self.synchronize()
        table, spent = self.table, self.team.allgather(self._own_spent)
        if self.team.size > 1:
            own = list(itertools.islice(table.rows, self._pooled_rows, None))
            held = self.team.allgather(set(own))
            # The first rank that holds a result sends it, unless every rank holds it.
            covered = set.intersection(*held).union(*held[: self.team.rank])
            points = [np.frombuffer(point) for point in own if point not in covered]
            offer = [(p, self.known(p), table.failures.get(key(p), "")) for p in points]
            for point, output, failure in itertools.chain(*self.team.allgather(offer)):
                if key(point) not in table.rows:
                    self._enter(point, output, failure)
        self._pooled_spent, self._own_pooled_spent = sum(spent), self._own_spent
        self._pooled_rows = len(table.rows)

    def totals(self) -> tuple[Counts, Counter[str]]:
        """The job's counts, and how often each failure occurred. Every rank must call it."""
        if self._ranks:
            self._ranks.tell_first(self.counts)
        counts, reasons = zip(*self.team.allgather((self.counts, self._reasons)), strict=True)
        return added(counts), sum(reasons, Counter())

    def close(self) -> None:
        """Stop sharing, and flush the store. It never waits for another process."""
        sharing, self._sharing, self._ranks = self._sharing, None, None
        if sharing:
            sharing.close()
        if self._archive:
            self._archive.close()

    def _load(self, archive: Archive) -> None:
        archive.open(self.team, self.theory.names, self._call)
        if archive.shape:
            self.theory.size = archive.shape[1]
        self.add(archive.load(learn=self._remember))

    def _fetch_in_passing(self, point: Array) -> Array | None:
        if key(point) in self._recent:
            self.counts.repeated += 1
            output = self._recent.pop(key(point))
        else:
            output = self._compressed(self._obtain(point))
        self._recent[key(point)] = output
        if len(self._recent) > _RECENT:
            del self._recent[next(iter(self._recent))]
        return output

    def _obtain(self, point: Array) -> Evaluation:
        self._own_spent += 1
        if self._archive and (stored := self._archive.recall(point)):
            self.counts.repeated += 1
            return stored
        evaluation = self._call(point)
        if self._archive:
            self._archive.save(evaluation)
        for observer in self.on_call:
            observer()
        return evaluation

    def _call(self, point: Array) -> Evaluation:
        self.keep_in_touch()
        self.counts.exact += 1
        evaluation = self.theory(point)
        self.counts.exact_seconds += evaluation.seconds
        if evaluation.output is None:
            self.counts.failed += 1
            self._reasons[evaluation.failure] += 1
        if self._ranks:
            self._ranks.allow_for(evaluation.seconds)
        self.log.record()
        return evaluation

    def _receive(self, arrivals: list[Evaluation]) -> None:
        if self._archive and arrivals:
            self._archive.vet()
        for evaluation in arrivals:
            self.theory.check_size(evaluation)
        self.add(arrivals)

    def _enter(self, point: Array, output: Array | None, failure: str) -> None:
        if output is None:
            self.table.add_failure(point, failure)
        elif np.isfinite(output).all():
            self.table.add(point, output)
        else:
            self.table.add_failure(point, "the compressed output is not finite")

    def _compressed(self, evaluation: Evaluation) -> Array | None:
        if evaluation.output is None or not self._compress:
            return evaluation.output
        return np.asarray(self._compress(evaluation.output.copy()), dtype=float)

    def _known_counts(self) -> Counts:
        """This rank's, with the latest that the others have told it."""
        news = list(self._ranks.news.values()) if self._ranks else None
        return added([self.counts, *news]) if news else self.counts
