"""One file of a store: a header and evaluations, each in a checksummed frame.

docs/formats.md gives the layout.
"""

import json
import os
import secrets
import struct
import time
import weakref
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Evaluation
from layg._core.writing import BINARY, write_bytes, writing

FORMAT = 1
SUFFIX = ".layg"

_MARK = b"LAYG"
_FRAME = struct.Struct("<4sIII")  # the mark, the payload's length, its CRC, the CRC of these three
_RECORD = struct.Struct("<cIId")  # b"E", n, m (0 for a failure), seconds
_BLOCK = 1 << 20  # bytes read at once past damage
_SECONDS_AT_RISK = 1.0  # of the theory's time, that a power cut may lose


class Writer:
    """Appends to a file that no other writer ever touches. The first result creates it."""

    def __init__(self, folder: Path, header: dict[str, Any]) -> None:
        self._folder, self._header = folder, {"format": FORMAT, **header}
        self._file: tuple[int, int] | None = None
        """The process that opened it, and its descriptor."""
        self._unsynced_seconds = 0.0
        self.path: Path | None = None

    def append(self, evaluation: Evaluation, *, durably: bool = False) -> None:
        """Once this returns, the result outlives the process, and if `durably` the machine too."""
        data = _frame(_encode(evaluation))
        try:
            if self._file is None or self._file[0] != os.getpid():
                self._file = os.getpid(), self._create()
                data = _frame(json.dumps(self._header).encode()) + data
            while data:
                data = data[os.write(self._file[1], data) :]
            # Outliving the machine takes an fsync, which is free only beside slow calls.
            self._unsynced_seconds += evaluation.seconds
            if durably or self._unsynced_seconds >= _SECONDS_AT_RISK:
                self._unsynced_seconds = 0.0
                os.fsync(self._file[1])
        except OSError:
            self._file = None  # it may end in a torn record, which must stay its last
            with writing(self._folder):
                raise

    def write_all(self, evaluations: Iterable[Evaluation]) -> None:
        """Make the whole file at once, so that the store gets all of these results or none."""
        path, frames = self._new_path(), [_frame(_encode(each)) for each in evaluations]
        if frames:
            with writing(self._folder):
                self._folder.mkdir(parents=True, exist_ok=True)
            write_bytes(path, [_frame(json.dumps(self._header).encode()), *frames])

    def close(self) -> None:
        if file := self._file:
            self._file = None
            with writing(self._folder):
                os.fsync(file[1])
                self._release()

    def _new_path(self) -> Path:
        return self._folder / f"{time.time_ns():020d}-{secrets.token_hex(4)}{SUFFIX}"

    def _create(self) -> int:
        self._folder.mkdir(parents=True, exist_ok=True)
        self.path = path = self._new_path()
        descriptor = os.open(
            path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND | BINARY, 0o666
        )
        self._release = weakref.finalize(self, os.close, descriptor)
        self._release.atexit = False  # the last results may be written at exit
        return descriptor


class Reader:
    """Streams a file's sound records. It can be asked again for those that were added since."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.header: dict[str, Any] = {}
        """Empty until it is read, or if it is damaged."""
        self.damage: set[int] = set()
        """Where each damaged stretch begins. A torn last record is no damage."""
        self._offset = 0

    def __iter__(self) -> Iterator[tuple[int, Evaluation]]:
        """Each evaluation that was not read before, with its offset."""
        try:
            if (size := self.path.stat().st_size) > self._offset:
                with self.path.open("rb") as file:
                    yield from self._records(file, size)
        except OSError as error:
            raise InputError(f"Cannot read {self.path}: {error.strerror}.") from None

    def at(self, offset: int) -> Evaluation | None:
        """The evaluation at an offset that iteration gave, or None if it is there no more."""
        try:
            with self.path.open("rb") as file:
                payload = _payload(file, offset)
        except OSError:
            return None
        return _decode(payload) if payload else None

    def _records(self, file: BinaryIO, size: int) -> Iterator[tuple[int, Evaluation]]:
        offset: int | None = self._offset
        while offset is not None and offset < size:
            payload = _payload(file, offset)
            if payload is None:
                return
            if not payload:
                if not _only_zeros(file, offset):  # which a power cut can leave at the end
                    self.damage.add(self._offset)
                offset = _next_mark(file, offset + 1)
                continue
            self._offset = offset + _FRAME.size + len(payload)
            if payload.startswith(b"{"):
                self._take_header(json.loads(payload))
            else:
                yield offset, _decode(payload)
            offset = self._offset

    def _take_header(self, header: dict[str, Any]) -> None:
        if header.get("format") != FORMAT:
            self._offset = 0
            raise InputError(
                f"{self.path} has store format {header.get('format')}, and this version of layg "
                f"reads format {FORMAT}. Use the newer layg that wrote it."
            )
        self.header = header


def _frame(payload: bytes) -> bytes:
    start = struct.pack("<4sII", _MARK, len(payload), zlib.crc32(payload))
    return start + struct.pack("<I", zlib.crc32(start)) + payload


def _payload(file: BinaryIO, offset: int) -> bytes | None:
    """None if the file ends within the frame, and empty if the frame is damaged."""
    file.seek(offset)
    start = file.read(_FRAME.size)
    if len(start) < _FRAME.size:
        return None
    mark, length, payload_sum, own_sum = _FRAME.unpack(start)
    if mark != _MARK or zlib.crc32(start[:-4]) != own_sum:
        return b""
    payload = file.read(length)
    if len(payload) < length:
        return None
    return payload if zlib.crc32(payload) == payload_sum else b""


def _next_mark(file: BinaryIO, offset: int) -> int | None:
    while True:
        file.seek(offset)
        block = file.read(_BLOCK + len(_MARK))
        if (found := block.find(_MARK)) >= 0:
            return offset + found
        if len(block) <= _BLOCK:
            return None
        offset += _BLOCK


def _only_zeros(file: BinaryIO, offset: int) -> bool:
    file.seek(offset)
    return not any(block.strip(b"\0") for block in iter(lambda: file.read(_BLOCK), b""))


def _encode(evaluation: Evaluation) -> bytes:
    point, output = evaluation.point, evaluation.output
    if output is None:
        size, rest = 0, evaluation.failure.encode(errors="backslashreplace")
    else:
        size, rest = len(output), output.astype("<f8", copy=False).tobytes()
    start = _RECORD.pack(b"E", len(point), size, evaluation.seconds)
    return start + point.astype("<f8", copy=False).tobytes() + rest


def _decode(payload: bytes) -> Evaluation:
    _, inputs, outputs, seconds = _RECORD.unpack_from(payload)
    numbers = np.frombuffer(payload, "<f8", inputs + outputs, _RECORD.size).astype(float)
    failure = payload[_RECORD.size + numbers.nbytes :].decode()
    return Evaluation(numbers[:inputs], numbers[inputs:] if outputs else None, failure, seconds)
