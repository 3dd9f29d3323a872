"""A store as one job uses it: verified, loaded, and then added to."""

import itertools
import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from layg._core.protocols import Team
from layg._core.records import Array, Evaluation, key
from layg._core.writing import make_folder
from layg._model.structure import Structure
from layg._parallel.team import broadcast
from layg._store.matching import Negligible, Survey, mismatch, refusal, reordering, survey
from layg._store.records import Reader, Writer

_BATCH = 256  # records in one message between ranks


class Archive:
    """`run` marks what this run writes, so that it can know its own results if it is resumed.

    With `replay`, those are not given to learn from, but only on request through `recall`. The same
    seed then leads the run through the same points as before, at no cost.
    """

    def __init__(self, folder: Path, run: str | None = None, replay: bool = False) -> None:
        self.folder, self._run, self.replay = folder, run, replay
        self.shape: tuple[int, int] | None = None
        """The numbers of inputs and outputs, if the store has a success."""
        self._places: dict[bytes, tuple[Reader, int]] = {}
        self.longest = 0.0
        """The seconds of the longest stored call that succeeded."""
        self._lock = threading.Lock()
        self._files: list[Path] = []
        self._failures: set[bytes] = set()

    def open(
        self,
        team: Team,
        names: Sequence[str] | None,
        call: Callable[[Array], Evaluation],
        negligible: Negligible | None = None,
        structure: Callable[[], Structure | None] = lambda: None,
    ) -> None:
        """Raise if the store is another theory's. Every rank calls it, and rank 0 checks.

        `structure` gives the form of the theory's output, once a call has shown it.
        """
        self._team, self._names, self._call = team, names, call
        self._negligible, self._structure = negligible, structure
        self._origin = secrets.token_hex(8)
        make_folder(self.folder)
        self._origin, self.shape, self._files, self._failures, redone = broadcast(
            team, self._inspect
        )
        self._verified = self.shape is not None
        self._writer = self._new_writer()
        if redone and team.rank == 0:
            self.save(redone)

    def load(self, learn: bool) -> Iterator[Evaluation]:
        """Stream the results to learn from, the same on every rank, and index the others."""
        if self.replay or not learn:
            for reader, offset, evaluation in self._records():
                if not learn or self._is_replayed(reader):
                    self._places[key(evaluation.point)] = reader, offset
        if learn:
            # Only rank 0 reads, as other jobs may be writing, and a shared disk may lag.
            stream = (e for reader, _, e in self._records() if not self._is_replayed(reader))
            while batch := broadcast(self._team, lambda: list(itertools.islice(stream, _BATCH))):
                yield from batch

    def recall(self, point: Array) -> Evaluation | None:
        """A result that `load` only indexed."""
        place = self._places.get(key(point))
        return place[0].at(place[1]) if place else None

    def save(self, evaluation: Evaluation) -> None:
        with self._lock:
            if evaluation.output is not None:
                self.verify()
                self._verified = True
                if self._formless and (form := self._structure()) and not form.plain:
                    self._renew_writer()
            self._writer.append(evaluation)

    def verify(self) -> None:
        """If the store had no success at the start, check any that another job has put there."""
        if not self._verified and (found := survey(self.folder)).latest:
            self._check(found)
            self._verified = True
            self._renew_writer()

    def set_aside(self) -> None:
        """Take what this process wrote out of the store, without deleting it."""
        self._writer.close()
        if path := self._writer.path:
            path.rename(path.with_suffix(".suspect"))

    def close(self) -> None:
        self._writer.close()

    def _inspect(
        self,
    ) -> tuple[str, tuple[int, int] | None, list[Path], set[bytes], Evaluation | None]:
        found = survey(self.folder)
        self._check(found)
        failures, redone = set(found.failures), None
        # If a failure has gone, the theory was mended, and the rest would cut the posterior.
        for point in found.telling_failures():
            if (again := self._call(point)).output is not None:
                failures, redone = set(), again
                break
        return self._origin, next(iter(found.shapes), None), found.useful, failures, redone

    def _check(self, found: Survey) -> None:
        difference = mismatch(found, self._names, self._call, self._origin, self._negligible)
        if difference := reordering(found, self._structure()) or difference:
            raise refusal(self.folder, difference)
        if self._origin not in found.latest:
            exact = [origin for origin in found.latest if origin not in found.rounded]
            self._origin = next(reversed(exact), self._origin)

    def _records(self) -> Iterator[tuple[Reader, int, Evaluation]]:
        for reader in map(Reader, self._files):
            for offset, evaluation in reader:
                if evaluation.output is not None:
                    self.longest = max(self.longest, evaluation.seconds)
                if evaluation.output is not None or key(evaluation.point) in self._failures:
                    yield reader, offset, evaluation

    def _is_replayed(self, reader: Reader) -> bool:
        return self.replay and reader.header.get("run") == self._run

    def _renew_writer(self) -> None:
        self._writer.close()
        self._writer = self._new_writer()

    def _new_writer(self) -> Writer:
        header: dict[str, Any] = {"names": self._names, "origin": self._origin, "run": self._run}
        structure = self._structure()
        self._formless = structure is None
        if structure and not structure.plain:
            header["structure"] = structure.root
        return Writer(self.folder, header)
