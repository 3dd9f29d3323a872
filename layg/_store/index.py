"""Looks up the results in a store by their points, while others add to it."""

import zlib
from pathlib import Path
from typing import Any

from layg._core.records import Array, Evaluation, key
from layg._store.records import Reader
from layg._store.store import ADDED, files


class Index:
    """It knows what was stored before its last `refresh`. A point's first success counts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._clear()

    def _clear(self) -> None:
        self.size: int | None = None
        """The number of outputs."""
        self.structure: dict[str, Any] | None = None
        """Their form, if a file records it."""
        self.latest: Array | None = None
        """The point of the last success."""
        self.longest = 0.0
        """The seconds of the longest."""
        self.disputed: set[bytes] = set()
        """The points of trials for which two successes differ."""
        self._readers: dict[Path, Reader] = {}
        self._successes: dict[bytes, tuple[Reader, int, int]] = {}
        self._failures: dict[tuple[str | None, bytes], Evaluation] = {}

    def refresh(self) -> None:
        paths = files(self.folder)
        if not self._readers.keys() <= set(paths):  # the user has taken some away
            self._clear()
        for path in paths:
            reader = self._readers.setdefault(path, Reader(path))
            for offset, evaluation in reader:
                point, plan = key(evaluation.point), reader.header.get("plan")
                if evaluation.output is None:
                    self._failures.setdefault((plan, point), evaluation)
                    continue
                digest = zlib.crc32(evaluation.output.tobytes())
                if (
                    self._successes.setdefault(point, (reader, offset, digest))[2] != digest
                    and plan
                ):
                    self.disputed.add(point)
                self.size, self.latest = len(evaluation.output), evaluation.point
                self.longest = max(self.longest, evaluation.seconds)
                self.structure = reader.header.get("structure") or self.structure

    def has_success(self, point: Array) -> bool:
        return key(point) in self._successes

    def success(self, point: Array) -> Evaluation | None:
        place = self._successes.get(key(point))
        return place[0].at(place[1]) if place else None

    def was_told(self, point: Array) -> bool:
        """Whether its success was given by hand, and so may have been rounded."""
        return str(self._successes[key(point)][0].header.get("origin")).startswith(ADDED)

    def failure(self, point: Array, plan: str) -> Evaluation | None:
        """Only one of this plan's own counts, as the theory may since have been mended."""
        return self._failures.get((plan, key(point)))
