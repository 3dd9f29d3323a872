"""Writes that are whole or absent, and that fail with a clear message."""

import errno
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from layg._core.errors import InputError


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
    """A reader sees the old file or the new one, and never a part."""
    draft = path.with_name(f".{path.name}.draft")
    with writing(path):
        try:
            with draft.open("w", encoding="utf-8") as file:
                file.writelines(pieces)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_json(path: Path, data: Any) -> None:
    write_text(path, [json.dumps(data, indent=1, allow_nan=False), "\n"])
