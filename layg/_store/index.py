"""Looks up the results in a store by their points, while others add to it."""

import zlib
from pathlib import Path

from layg._core.records import Array, Evaluation, key
from layg._model.structure import Node
from layg._store.records import Reader
from layg._store.store import ADDED, files, stored_forms
from layg._store.view import View


class Index:
    """It knows what was stored before its last `refresh`. A point's first success counts."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._wanted: Node | None = None
        self._forms: list[Node] = []
        self._clear()

    def _clear(self) -> None:
        self._view = View(self._wanted, self._forms)
        self.reading = object()
        """It is replaced whenever the files are read anew. Until then, results are only added."""
        self.size: int | None = None
        """The number of outputs."""
        self.structure: Node | None = None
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

    def refresh(self, form: Node | None = None) -> None:
        """Results are given in this `form`, or else in the store's own."""
        paths = files(self.folder)
        taken_away = not self._readers.keys() <= set(paths)
        if taken_away or form != self._wanted or not self._readers:
            self._wanted, self._forms = form, stored_forms(self.folder)
            self._clear()
        for path in paths:
            reader = self._readers.setdefault(path, Reader(path))
            for offset, stored in reader:
                point, plan = key(stored.point), reader.header.get("plan")
                if stored.output is None:
                    self._failures.setdefault((plan, point), stored)
                    continue
                if (own := reader.header.get("structure")) and own not in self._forms:
                    self._forms.append(own)
                    self._view = View(form, self._forms)
                if not (evaluation := self._view.read(stored, own)):
                    continue
                assert evaluation.output is not None
                digest = zlib.crc32(evaluation.output.tobytes())
                if (
                    self._successes.setdefault(point, (reader, offset, digest))[2] != digest
                    and plan
                ):
                    self.disputed.add(point)
                self.size, self.latest = len(evaluation.output), evaluation.point
                self.longest = max(self.longest, evaluation.seconds)
                # The latest knows best which remarks on the numbers have been dropped.
                self.structure = (own or self.structure) if self._view.whole else self._view.form

    def has_success(self, point: Array) -> bool:
        return key(point) in self._successes

    def success(self, point: Array) -> Evaluation | None:
        place = self._successes.get(key(point))
        if not (place and (stored := place[0].at(place[1]))):
            return None
        return self._view.read(stored, place[0].header.get("structure"))

    def was_told(self, point: Array) -> bool:
        """Whether its success was given by hand, and so may have been rounded."""
        return str(self._successes[key(point)][0].header.get("origin")).startswith(ADDED)

    def failure(self, point: Array, plan: str) -> Evaluation | None:
        """Only one of this plan's own counts, as the theory may since have been mended."""
        return self._failures.get((plan, key(point)))
