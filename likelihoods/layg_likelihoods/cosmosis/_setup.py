"""Deals with what modules do to the process while they are set up: they print, and they exit."""

import contextlib
import contextvars
import ctypes
import logging
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

_ALONE = threading.RLock()  # it changes the standard output, and the search path for modules
_EXITED = b"Error: a module ended the process during its setup. What it printed should say why.\n"
_BAD_INPUT = 2  # the exit status of layg's commands for that
_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """What is printed by any `setting_up` in this block goes nowhere."""
    token = _quiet.set(quiet)
    try:
        yield
    finally:
        _quiet.reset(token)


@contextlib.contextmanager
def setting_up() -> Iterator[None]:
    """What is printed goes to the standard error.

    The standard output is for tables, as from `layg ask`.
    """
    process, logger = ctypes.CDLL(None), logging.getLogger("cosmosis")
    with _ALONE, Path(os.devnull).open("wb") as nowhere, _exit_as_error(process):
        _flush(process)
        usual, level = os.dup(1), logger.level
        os.dup2(nowhere.fileno() if _quiet.get() else 2, 1)
        logger.setLevel(logging.ERROR)  # or it gives each module a heading
        try:
            yield
        finally:
            logger.setLevel(level)
            _flush(process)
            os.dup2(usual, 1)
            os.close(usual)


def _flush(process: ctypes.CDLL) -> None:
    """Python, C and Fortran each have a buffer."""
    sys.stdout.flush()
    process.fflush(None)
    with contextlib.suppress(OSError):  # if no module has loaded it
        ctypes.CDLL("libgfortran.so.5", os.RTLD_NOLOAD)["_gfortran_flush_i4"](None)


@contextlib.contextmanager
def _exit_as_error(process: ctypes.CDLL) -> Iterator[None]:
    """Fortran modules often STOP at a missing file, and that exits with the status 0."""
    if not (hasattr(process, "__cxa_atexit") and hasattr(process, "__cxa_finalize")):
        yield
        return
    watched = os.getpid()

    def exited(_: object) -> None:
        if os.getpid() == watched:
            os.write(2, _EXITED)
            process.exit(_BAD_INPUT)  # which, unlike os._exit, still empties the buffers

    handler = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(exited)
    handle = ctypes.cast(handler, ctypes.c_void_p)
    process["__cxa_atexit"](handler, None, handle)
    try:
        yield
    finally:
        watched = 0  # the only way to take a handler out is to run it
        process["__cxa_finalize"](handle)
