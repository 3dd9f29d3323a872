"""The files of a log of trials: lines of JSON, each file with one writer, so that none is locked.

docs/formats.md lists the events. Their order does not matter, as machines' clocks differ.
"""

import json
import os
import secrets
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from layg._core.errors import InputError
from layg._core.writing import writing

FORMAT = 1
FOLDER, _SUFFIX = "trials", ".jsonl"

Line: TypeAlias = dict[str, Any]


class Log:
    """That of the run in this folder. The first event that is appended creates a file."""

    def __init__(self, run: Path) -> None:
        self.folder = run / FOLDER
        self._own: tuple[int, Path] | None = None
        """The process that appends, and its file."""
        self._read: dict[Path, float] = {}
        """How many bytes of each file have been given."""

    def append(self, events: Sequence[Line], *, durably: bool = True) -> None:
        """They outlive the process, and if written `durably` the machine too."""
        if self._own and self._own[0] == os.getpid():
            path, lines = self._own[1], events
        else:
            path = self.folder / f"{time.time_ns():020d}-{secrets.token_hex(4)}{_SUFFIX}"
            lines, self._read[path] = [{"format": FORMAT}, *events], float("inf")
        text = "".join(json.dumps(line, allow_nan=False) + "\n" for line in lines)
        self._own = None  # after an error the file may end in a torn line, which must stay its last
        with writing(self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(text.encode())
                if durably:
                    file.flush()
                    os.fsync(file.fileno())
        self._own = os.getpid(), path

    def news(self) -> Iterator[Line]:
        """The events of other writers that it has not given yet."""
        try:
            for path in sorted(self.folder.glob(f"[0-9]*{_SUFFIX}")):
                if path.stat().st_size > (offset := self._read.get(path, 0)):
                    yield from self._events(path, int(offset))
        except OSError as error:
            raise InputError(f"Cannot read the log in {self.folder}: {error.strerror}.") from None

    def _events(self, path: Path, offset: int) -> Iterator[Line]:
        with path.open("rb") as file:
            file.seek(offset)
            *lines, unfinished = file.read().split(b"\n")
            end = file.tell() - len(unfinished)
        for line in lines:
            try:
                event = dict(json.loads(line))
            except (TypeError, ValueError):
                warnings.warn(f"{path} has a damaged line, which is left out.", stacklevel=2)
                continue
            if event.get("format", FORMAT) != FORMAT:
                raise InputError(
                    f"{path} has format {event['format']}, and this version of layg reads format "
                    f"{FORMAT}. Use the newer layg that wrote it."
                )
            yield event
        self._read[path] = end
