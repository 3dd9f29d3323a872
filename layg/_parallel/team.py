"""A team of one process, and how any team follows its first rank and shares its results."""

import copy
import itertools
from collections.abc import Callable, Iterator
from typing import TypeVar, cast

from layg._core.protocols import Sharing, Team
from layg._core.registry import create
from layg._core.settings import Learning

T = TypeVar("T")

_BATCH = 256  # items in one message


class Solo:
    """The `Team` of a job without MPI."""

    rank = 0
    size = 1
    communicator = None

    def allgather(self, value: T, /) -> list[T]:
        return [value]


def broadcast(team: Team, decide: Callable[[], T]) -> T:
    """Rank 0 decides, and every rank gets its answer."""
    return cast(T, team.allgather(decide() if team.rank == 0 else None)[0])


def stream(team: Team, items: Iterator[T]) -> Iterator[T]:
    """Rank 0's items on every rank, a few at a time."""
    while batch := broadcast(team, lambda: list(itertools.islice(items, _BATCH))):
        yield from batch


def choose_sharing(learning: Learning | None, team: Team) -> Sharing:
    """The user's choice, or else the paper's strategy if there are ranks that learn."""
    automatic = "mpi_async" if learning and team.size > 1 else "none"
    chosen = automatic if learning is None or learning.sharing is None else learning.sharing
    # One `Learning` may serve two functions at once, whose results must not mix.
    sharing: Sharing = copy.copy(create("sharing", chosen))
    return sharing
