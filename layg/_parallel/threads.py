"""How many threads the theory gets, and how many our own linear algebra does."""

import functools
import os
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from layg._core.protocols import Team

T = TypeVar("T")


def usable_cores() -> set[int]:
    affinity = getattr(os, "sched_getaffinity", None)
    return set(affinity(0) if affinity else range(os.cpu_count() or 1))


def divide_cores(team: Team) -> None:
    """Give this rank its share of the cores that it may run on. Every rank must call it."""
    host, cores = socket.gethostname(), usable_cores()
    others = team.allgather((host, cores))
    if os.environ.get("OMP_NUM_THREADS"):
        return
    share = max(1, len(cores) // sum(name == host and bool(cores & own) for name, own in others))
    os.environ["OMP_NUM_THREADS"] = str(share)  # for libraries that are not loaded yet
    for library in _libraries():
        library.set_num_threads(min(share, library.num_threads))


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
