"""Writes that are whole or absent, and that fail with a clear message."""

import errno
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.errors import InputError

BINARY: int = getattr(os, "O_BINARY", 0)
"""Without this flag, Windows would turn each byte 10 of a file into 13 and 10."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn the system's refusal into an `InputError`."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        reason = "it is a file, not a folder" if error.errno == errno.EEXIST else error.strerror
        advice = " What was stored before is safe: make room, and then resume." if full else ""
        raise InputError(f"Cannot write to {path}: {reason or error}.{advice}") from None


def make_folder(path: Path) -> None:
    """Create it if need be, and prove that it takes data."""
    with writing(path):
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=path, buffering=0) as file:
            file.write(b"\0")


def write_text(path: Path, pieces: Iterable[str]) -> None:
    write_bytes(path, (piece.encode() for piece in pieces))


def write_bytes(path: Path, pieces: Iterable[bytes]) -> None:
    """A reader sees the old file or the new one, and never a part."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            with draft.open("wb") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def plain(value: Any) -> Any:
    """The same data in the types of strict JSON, with null for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(path: Path, data: Any) -> None:
    write_text(path, [json.dumps(data, indent=1, allow_nan=False), "\n"])
