"""Obtains exact results: from memory, from other processes, or by calling the theory."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from layg._learning.calls import CallLog, Counts
from layg._learning.table import FAILED, Table, key
from layg._learning.theory import Theory
from layg._protocols import Sharing, Team
from layg._records import Array, Evaluation


class Ledger:
    """Every exact call goes through here, so that none is repeated, lost or left uncounted.

    The table holds each output after `compress`. With `remember` off, this process's own results
    are not kept in memory, as a run that learns nothing makes very many.
    """

    def __init__(
        self,
        theory: Theory,
        team: Team,
        sharing: Sharing,
        compress: Callable[[Array], ArrayLike] | None = None,
        remember: bool = True,
    ) -> None:
        self.theory, self.team = theory, team
        self.table = Table()
        self.counts = Counts()
        self.log = CallLog(self.counts)
        self._sharing, self._compress, self._remember = sharing, compress, remember
        self._unpooled: list[Evaluation] = []
        self._pooled_calls = self._own_pooled_calls = 0
        sharing.open(team, None)

    @property
    def spent(self) -> int:
        """The exact calls of all ranks: true after `pool`, and an estimate in between."""
        return self._pooled_calls + self.team.size * (self.counts.exact - self._own_pooled_calls)

    def fetch(self, point: Array) -> Array | None:
        """The exact output at a point, or None where the theory fails. Do not alter it."""
        row = self.table.rows.get(key(point))
        if row is not None:
            self.counts.repeated += 1
            return None if row == FAILED else self.table.outputs[row]
        evaluation = self._call(point)
        if not self._remember:
            return None if evaluation.output is None else self._compressed(evaluation.output)
        if self.team.size > 1:
            self._unpooled.append(evaluation)
        self.add([evaluation, *self._sharing.exchange([evaluation])])
        return self.known(point)

    def fetch_together(self, points: Array) -> None:
        """Make these points (q, n) known, sharing out the calls. Every rank gives the same."""
        self.pool()
        new = list({key(p): p for p in points if key(p) not in self.table.rows}.values())
        own = [self._call(point) for point in new[self.team.rank :: self.team.size]]
        self._unpooled += own
        self.pool()

    def known(self, point: Array) -> Array | None:
        """The output at a point that is in the table, or None if the theory failed there."""
        row = self.table.rows[key(point)]
        return None if row == FAILED else self.table.outputs[row]

    def add(self, evaluations: Iterable[Evaluation]) -> None:
        """Enter results in the table, unless their points are there already."""
        for evaluation in evaluations:
            if key(evaluation.point) in self.table.rows:
                continue
            if evaluation.output is None:
                self.table.add_failure(evaluation.point, evaluation.failure)
            elif np.isfinite(output := self._compressed(evaluation.output)).all():
                self.table.add(evaluation.point, output)
            else:
                self.table.add_failure(evaluation.point, "the compressed output is not finite")

    def poll(self) -> None:
        """Take in what other processes have sent, without waiting."""
        self.add(self._sharing.exchange([]))

    def synchronize(self) -> None:
        """Deliver all that the sharing strategy holds. Every rank must call it."""
        self.add(self._sharing.synchronize())

    def pool(self) -> None:
        """Give every rank every result, whatever the strategy. Every rank must call it."""
        self.synchronize()
        gathered = self.team.allgather((self.counts.exact, self._unpooled))
        for _, evaluations in gathered:
            self.add(evaluations)
        self._pooled_calls = sum(calls for calls, _ in gathered)
        self._own_pooled_calls, self._unpooled = self.counts.exact, []

    def close(self) -> None:
        self._sharing.close()

    def _call(self, point: Array) -> Evaluation:
        self.counts.exact += 1
        evaluation = self.theory(point)
        self.counts.failed += evaluation.output is None
        self.counts.exact_seconds += evaluation.seconds
        self.log.record()
        return evaluation

    def _compressed(self, output: Array) -> Array:
        return np.asarray(self._compress(output.copy()), dtype=float) if self._compress else output
