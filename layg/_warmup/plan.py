"""How the warm-up asks for exact calls.

Rank 0 runs a plan: a generator that yields batches of points, and finds their results in the table
when it goes on. So the method reads as if there were one process, and every batch is shared out.
"""

from collections.abc import Generator
from typing import TypeAlias, TypeVar

import numpy as np

from layg._learning.table import FAILED, key
from layg._learning.team import lead
from layg._records import Array
from layg._running.surface import Surface

T = TypeVar("T")
Plan: TypeAlias = Generator[Array, None, T]


def carry_out(surface: Surface, plan: Plan[None]) -> None:
    """Every rank calls it. Only rank 0's plan is run."""
    while (batch := lead(surface.ledger.team, lambda: next(plan, None))) is not None:
        surface.ledger.fetch_together(batch)


def evaluate(surface: Surface, points: Array) -> Plan[Array]:
    """The exact ln(posterior) at points (q, d). NaN for those that the budget did not cover."""
    model, table = surface.model, surface.ledger.table
    values = model.log_prior(points)
    wanted = np.flatnonzero(values > -np.inf)
    slow = points[wanted].take(model.slow, 1)
    new = np.array([key(point) not in table.rows for point in slow], dtype=bool)
    covered = ~new | (np.cumsum(new) <= surface.calls_left)
    values[wanted[~covered]] = np.nan
    wanted, slow = wanted[covered], slow[covered]
    yield slow

    rows = np.array([table.rows[key(point)] for point in slow], dtype=int)
    values[wanted[rows == FAILED]] = -np.inf
    wanted, rows = wanted[rows != FAILED], rows[rows != FAILED]
    values[wanted] += model.score(table.outputs[rows], points[wanted])
    surface.heights.notice(points[wanted], values[wanted])
    surface.heights.offer(rows, points[wanted][:, model.fast])
    surface.heights.vary(rows, points[wanted][:, model.fast])
    return values


def batch_size(surface: Surface, wanted: int) -> int:
    """At least `wanted`, and enough to leave no rank idle."""
    ranks = surface.ledger.team.size
    return -(-wanted // ranks) * ranks
