"""Runs a function as each rank of a team: the real ranks under MPI, and otherwise threads."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

from layg._core.protocols import Team
from layg._parallel.job import together

T = TypeVar("T")

_THREADS = 3
_PATIENCE_SECONDS = 20


def on_every_rank(work: Callable[[Team], None]) -> None:
    """If it raises on any rank, so does this."""
    with together() as team:
        if team.size > 1:
            work(team)
            return

    barrier = threading.Barrier(_THREADS, timeout=_PATIENCE_SECONDS)
    values: list[Any] = [None] * _THREADS
    members = [_Member(rank, barrier, values) for rank in range(_THREADS)]
    errors: list[Exception] = []

    def attempt(member: _Member) -> None:
        try:
            work(member)
        except Exception as error:
            errors.append(error)
            barrier.abort()

    # One that hangs must not keep the process from ending.
    threads = [threading.Thread(target=attempt, args=[member], daemon=True) for member in members]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(_PATIENCE_SECONDS)
    if errors and any(member.wanted_mpi for member in members):
        raise AssertionError(
            f"{errors[0]!r}, with no communicator. If it needs one: mpiexec -n 3 python -m pytest"
        ) from errors[0]
    if errors:
        raise errors[0]
    if any(thread.is_alive() for thread in threads):
        raise AssertionError("it hangs")


class _Member:
    """A `Team` of threads, as one of them sees it."""

    size = _THREADS

    def __init__(self, rank: int, barrier: threading.Barrier, values: list[Any]) -> None:
        self.rank, self._barrier, self._values = rank, barrier, values
        self.wanted_mpi = False

    @property
    def communicator(self) -> None:
        self.wanted_mpi = True

    def allgather(self, value: T, /) -> list[T]:
        self._values[self.rank] = value
        self._barrier.wait()
        gathered = list(self._values)
        self._barrier.wait()
        return gathered
