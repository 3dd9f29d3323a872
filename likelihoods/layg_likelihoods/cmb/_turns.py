"""A Boltzmann code keeps tables in global variables, which all the models of a process share."""

import contextlib
import sys
import threading
from collections.abc import Iterator


class _Turns:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.coarse = False
        """Whether the latest turn was a coarse model's."""


_TURNS = _Turns()


@contextlib.contextmanager
def turn(*, coarse: bool) -> Iterator[None]:
    """Have the code to oneself, with no table left from the other kind of model."""
    with _TURNS.lock:
        # CAMB keeps any Bessel table that is fine enough, so a result would depend on the last.
        free = getattr(sys.modules.get("camb"), "free_global_memory", None)
        if free and coarse != _TURNS.coarse:
            free()
        _TURNS.coarse = coarse
        yield
