"""How many threads the theory gets, and how many our own linear algebra does."""

import functools
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from layg._core.protocols import Team
from layg._parallel.quota import cpu_quotas

T = TypeVar("T")


def core_share(processes: int) -> int:
    """The threads for each of so many processes, which share this one's cores and its quota."""
    return max(1, int(min([len(_cores()), *cpu_quotas().values()]) / processes))


def divide_cores(team: Team) -> None:
    """Give this rank its share of the cores that it may run on. Every rank must call it."""
    host, cores, quotas = socket.gethostname(), _cores(), cpu_quotas()
    their_cores = [own for name, own in team.allgather((host, cores)) if name == host]
    their_groups = [own for name, own in team.allgather((host, set(quotas))) if name == host]
    shares = [len(cores) / sum(bool(cores & own) for own in their_cores)]
    shares += [quota / sum(group in own for own in their_groups) for group, quota in quotas.items()]
    if not os.environ.get("OMP_NUM_THREADS"):
        _limit(max(1, int(min(shares))))


@contextmanager
def within_quota() -> Iterator[None]:
    """For a process on its own. Libraries count the machine's cores, whatever the quota."""
    if os.environ.get("OMP_NUM_THREADS") or (share := core_share(1)) == len(_cores()):
        yield
        return
    before = _limit(share)
    try:
        yield
    finally:
        os.environ.pop("OMP_NUM_THREADS", None)
        for library, count in before:
            library.set_num_threads(count)


def _cores() -> set[int]:
    affinity = getattr(os, "sched_getaffinity", None)
    return set(affinity(0) if affinity else range(os.cpu_count() or 1))


def _limit(threads: int) -> list[tuple[Any, int]]:
    """Gives each loaded library, with the threads that it had."""
    os.environ["OMP_NUM_THREADS"] = str(threads)  # for libraries that are not loaded yet
    before = [(library, library.num_threads) for library in _libraries()]
    for library, count in before:
        library.set_num_threads(min(threads, count))
    return before


class BlasThreads:
    """Our matrices are small: more threads would only spin, on cores that the theory could use."""

    def __init__(self) -> None:
        self._lowered: list[tuple[Any, int]] = []

    @contextmanager
    def single(self) -> Iterator[None]:
        """One BLAS thread inside the block."""
        self._lowered = [(blas, count) for blas in _blas() if (count := blas.num_threads) > 1]
        self._lower()
        try:
            yield
        finally:
            self._restore()
            self._lowered = []

    def unlimited(self, function: Callable[[T], Any], argument: T) -> Any:
        """Call a function with the threads that it would have had outside `single`."""
        self._restore()
        try:
            return function(argument)
        finally:
            self._lower()

    def _lower(self) -> None:
        for blas, _ in self._lowered:
            blas.set_num_threads(1)

    def _restore(self) -> None:
        for blas, count in self._lowered:
            blas.set_num_threads(count)


@functools.cache
def _blas() -> list[Any]:
    import scipy.linalg  # noqa: F401 (SciPy brings a BLAS of its own, which must be loaded to be found)

    return [library for library in _libraries() if library.user_api == "blas"]


def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().lib_controllers)
