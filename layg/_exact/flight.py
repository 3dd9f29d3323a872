"""Guards a call that is made in the run's own process, which the call may bring down."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from layg._core.records import Array
from layg._core.writing import BINARY

_NAME = ".in-flight"
_EXITED = "Error: the theory ended the process, as Fortran's STOP does. Continue with --resume.\n"


class Flight:
    """Keeps the point of the present call in a file of the run's `folder`, if there is one."""

    def __init__(self, folder: Path | None, size: int) -> None:
        self._path, self._file, self._flying = folder and folder / _NAME, -1, False
        self._landed, self._pid = np.full(size, np.nan).tobytes(), os.getpid()
        self.lost: Array | None = None
        """The point that was being computed when an earlier run here died."""
        if self._path:
            with contextlib.suppress(OSError, ValueError):
                point = np.frombuffer(self._path.read_bytes())
                self.lost = point if point.shape == (size,) and np.isfinite(point).all() else None

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Inside the block, an exit by compiled code gets a status that is not 0."""
        if self._path:
            self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT | BINARY, 0o666)
        handler, library = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._exited), _c_library()
        handle = ctypes.cast(handler, ctypes.c_void_p)
        if library:
            library["__cxa_atexit"](handler, None, handle)
        try:
            yield
        finally:
            flying, self._flying = self._flying, False
            if library:  # this is the only way to take a handler out: it is run, and does nothing
                library["__cxa_finalize"](handle)
            if self._path:
                os.close(self._file)
                self._file = -1
                if not flying:
                    self._path.unlink(missing_ok=True)

    def note(self, point: Array | None) -> None:
        """A call begins at this point, or with None it is over."""
        self._flying = point is not None
        if self._file >= 0:
            os.lseek(self._file, 0, os.SEEK_SET)
            os.write(self._file, self._landed if point is None else point.tobytes())

    def _exited(self, _: object) -> None:
        if self._flying and os.getpid() == self._pid:
            sys.stdout.flush()
            os.write(2, _EXITED.encode())
            os._exit(1)


def _c_library() -> ctypes.CDLL | None:
    with contextlib.suppress(OSError, TypeError):
        library = ctypes.CDLL(None)
        if hasattr(library, "__cxa_atexit") and hasattr(library, "__cxa_finalize"):
            return library
    return None
