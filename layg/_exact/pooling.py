"""Gives every MPI rank the results of all, whatever their sharing strategy has delivered."""

import itertools

import numpy as np

from layg._core.protocols import Team
from layg._core.records import key
from layg._exact.clerk import Clerk
from layg._exact.table import Table


class Pooling:
    def __init__(self, team: Team, table: Table, clerk: Clerk) -> None:
        self._team, self._table, self._clerk = team, table, clerk
        self.rows = self._aliases = 0
        """How many of the table's are known to every rank."""

    def pool(self) -> None:
        """Every rank must call it."""
        if self._team.size > 1:
            self._pool_rows()
            if self._table.rounding:
                self._pool_aliases()
        self.rows = len(self._table.rows)

    def _pool_rows(self) -> None:
        team, table = self._team, self._table
        own = list(itertools.islice(table.rows, self.rows, None))
        held = team.allgather(set(own))
        # The first rank that holds a result sends it, unless every rank holds it.
        covered = set.intersection(*held).union(*held[: team.rank])
        points = [np.frombuffer(point) for point in own if point not in covered]
        offer = [(p, table.output(p), table.failures.get(key(p), "")) for p in points]
        for point, output, failure in itertools.chain(*team.allgather(offer)):
            if key(point) not in table.rows:
                self._clerk.enter(point, output, failure)

    def _pool_aliases(self) -> None:
        """Rank 0 must know at which of the others' samples the theory was called."""
        table = self._table
        own = list(itertools.islice(table.aliases, self._aliases, None))
        for asked in map(np.frombuffer, itertools.chain(*self._team.allgather(own))):
            table.alias(asked, table.rounding.slow(asked))
        self._aliases = len(table.aliases)
