"""Lets a process go on when the reader of its output has gone, as `head` does."""

import functools
import io
import os
import sys
from typing import Any


def outlive_readers() -> None:
    """From now on, what is printed to a closed pipe is dropped, and nothing is raised.

    Catching the error would be too late: a theory that prints would have failed at that point.
    The streams are altered in place, as others may hold them already.
    """
    for stream in (sys.stdout, sys.stderr):
        buffer = getattr(stream, "buffer", None)
        if isinstance(file := getattr(buffer, "raw", buffer), io.FileIO):
            vars(file)["write"] = functools.partial(_write, file)


def _write(file: io.FileIO, data: Any) -> int:
    try:
        return io.FileIO.write(file, data)
    except BrokenPipeError:
        # Compiled code then writes there too, and so does any process that is started later.
        nowhere = os.open(os.devnull, os.O_WRONLY)
        os.dup2(nowhere, file.fileno())
        os.close(nowhere)
        return io.FileIO.write(file, data)
