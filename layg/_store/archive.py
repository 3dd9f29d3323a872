"""A store as one job uses it: verified, loaded, and then added to."""

import secrets
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from layg._core.protocols import Team
from layg._core.records import Array, Evaluation, key
from layg._core.writing import make_folder
from layg._model.structure import Node, Structure
from layg._parallel.team import broadcast, stream
from layg._store.matching import Call, Negligible, Survey, check_outputs, mismatch, refusal, survey
from layg._store.needs import Needs
from layg._store.origins import Checked
from layg._store.records import Reader, Writer
from layg._store.store import ADDED
from layg._store.view import Filed, View


class Archive:
    """`run` and `plan` mark what this run writes, so that it knows its own results if resumed.

    With `replay`, those are not given to learn from, but only on request through `recall`. The same
    seed then leads the run through the same points as before, at no cost.
    """

    def __init__(
        self, folder: Path, run: str | None = None, replay: bool = False, plan: str | None = None
    ) -> None:
        self.folder, self._run, self.replay, self._plan = folder, run, replay, plan
        self.checked = Checked(secrets.token_hex(8), {}, {}, True, None)
        self._writer, self._writers = Writer(folder, {}), list[Writer]()
        self.shape: tuple[int, int] | None = None
        """The numbers of inputs and outputs, if the store has a success."""
        self._places: dict[bytes, tuple[Reader, int]] = {}
        self.longest = 0.0
        """The seconds of the longest stored call that succeeded."""
        self._lock = threading.Lock()
        self._files: list[Path] = []
        self._failures: set[bytes] = set()
        self._forms: list[Node] = []
        self._view = View()
        self.needs: Needs | None = None
        """What the theory has been asked to compute, if it can say."""
        self.told_form: Node | None = None
        """That of the theory's output, if a check that was made elsewhere has shown it."""

    def open(
        self,
        team: Team,
        names: Sequence[str] | None,
        call: Call | None,
        negligible: Negligible | None = None,
        structure: Callable[[], Structure | None] = lambda: None,
        checked: Checked | None = None,
    ) -> None:
        """Raise if the store is another theory's. Every rank calls it, and rank 0 checks.

        `structure` gives the form of the theory's output, once a call has shown it. What was
        `checked` before is not checked again, and without a `call` nothing is.
        """
        self._team, self._names, self._call = team, names, call
        self._negligible, self._structure = negligible, structure
        make_folder(self.folder)
        self.checked, self.shape, self._files, self._failures, self._forms, redone = broadcast(
            team, lambda: self._inspect(checked)
        )
        self._view = View(self.checked.structure, self._forms)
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
            wanted = (e for reader, _, e in self._records() if not self._is_replayed(reader))
            yield from stream(self._team, wanted)

    def recall(self, point: Array) -> Evaluation | None:
        """A result that `load` only indexed."""
        place = self._places.get(key(point))
        stored = place[0].at(place[1]) if place else None
        return self._read(place[0], stored) if place and stored else None

    def as_own(self, arrivals: list[Evaluation]) -> list[Evaluation]:
        """Other jobs' results in this theory's form, but for those that lack an output."""
        if not self._view.form and (form := self._form(None)):
            self._view = View(form, self._forms)
        found = (self._view.read(e, e.form) if isinstance(e, Filed) else e for e in arrivals)
        return list(filter(None, found))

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
        if self._verified:
            return
        found = survey(self.folder, self.checked, self._form(None))
        if found.latest or found.forms:
            self.checked = self._check(found, self.checked, self._call, adopt=not self._plan)
            self._forms, self._view = found.forms, found.view
            self._verified = True
            self._renew_writer()

    def set_aside(self) -> None:
        """Take what this process wrote out of the store, without deleting it."""
        self._writer.close()
        for path in filter(None, (writer.path for writer in self._writers)):
            path.rename(path.with_suffix(".suspect"))

    def close(self) -> None:
        self._writer.close()

    def _inspect(
        self, earlier: Checked | None
    ) -> tuple[
        Checked, tuple[int, int] | None, list[Path], set[bytes], list[Node], Evaluation | None
    ]:
        (found, call), redone = self._survey(earlier), None
        checked = self._check(found, earlier or self.checked, call, adopt=not earlier)
        # If a failure has gone, the theory was mended, and the rest would cut the posterior.
        for point in found.telling_failures() if not earlier else ():
            if self._call and (again := self._call(point)).output is not None:
                checked, redone = checked._replace(failures=False), again
                break
        failures = set(found.failures) if checked.failures else set()
        return checked, next(iter(found.shapes), None), found.useful, failures, found.forms, redone

    def _form(self, earlier: Checked | None) -> Node | None:
        structure = self._structure()
        return structure.root if structure else (earlier and earlier.structure) or self.told_form

    def _survey(self, earlier: Checked | None) -> tuple[Survey, Call | None]:
        """In the theory's form, which the first call of the check shows. The `Call` keeps that."""
        found, call = survey(self.folder, earlier, form := self._form(earlier)), self._call
        if difference := mismatch(found, self._names, None, ""):
            raise refusal(self.folder, difference)
        due = found.to_check((earlier or self.checked).origin)
        if form or not (call and due and found.forms):
            return found, call
        try:
            made = [call(point := next(iter(due.values())).point)]
        except IndexError:  # which the check explains, if the function takes other inputs
            if self._names:
                raise
            return found, call
        if self._form(earlier) not in (None, found.view.form):
            found = survey(self.folder, earlier, self._form(earlier), point)
        return found, lambda at: made.pop() if made and key(at) == key(point) else call(at)

    def _check(self, found: Survey, checked: Checked, call: Call | None, *, adopt: bool) -> Checked:
        """With the origins that were not in it. It may `adopt` one of them for its own."""
        difference = mismatch(found, self._names, call, checked.origin, self._negligible)
        check_outputs(self.folder, found, difference)
        exact = [origin for origin, agreed in found.agreed.items() if agreed]
        computed = [origin for origin in exact if not origin.startswith(ADDED)]
        own = computed[-1] if adopt and computed else checked.origin
        others = {origin: last for origin, last in found.last_files.items() if origin != own}
        # Two origins may agree on this theory's outputs, and differ in the rest.
        vouched = exact if all(map(found.view.is_own, found.forms)) else []
        return Checked(
            own,
            checked.accepted | others,
            checked.vouches | {origin: others[origin] for origin in vouched if origin != own},
            checked.failures,
            self._form(checked) or found.view.form,
        )

    def _read(self, reader: Reader, stored: Evaluation) -> Evaluation | None:
        return self._view.read(stored, reader.header.get("structure"))

    def _records(self) -> Iterator[tuple[Reader, int, Evaluation]]:
        for reader in map(Reader, self._files):
            for offset, stored in reader:
                if not (evaluation := self._read(reader, stored)):
                    continue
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
        self._formless = (structure := self._structure()) is None
        marks = {"run": self._run} | ({"plan": self._plan} if self._plan else {})
        self._writers.append(
            Writer(self.folder, header(self._names, self.checked, structure, self.needs) | marks)
        )
        return self._writers[-1]


def header(
    names: Sequence[str] | None, checked: Checked, structure: Structure | None, needs: Needs | None
) -> dict[str, Any]:
    """For a new file of a store."""
    found: dict[str, Any] = {"names": names, "origin": checked.origin, "run": None}
    if checked.vouches:
        found["vouches"] = checked.vouches
    if structure and not structure.plain:
        found["structure"] = structure.root
    if needs:
        found["needs"] = needs
    return found
