"""A team of one process, and how any team follows its first rank."""

from collections.abc import Callable
from typing import TypeVar, cast

from layg._protocols import Team

T = TypeVar("T")


class Solo:
    """The `Team` of a job without MPI."""

    rank = 0
    size = 1
    communicator = None

    def allgather(self, value: T, /) -> list[T]:
        return [value]


def lead(team: Team, decide: Callable[[], T]) -> T:
    """Rank 0 decides, and every rank gets its answer."""
    return cast(T, team.allgather(decide() if team.rank == 0 else None)[0])
