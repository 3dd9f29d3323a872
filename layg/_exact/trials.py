"""The log of a folder's trials. What is out, what is spent and what was foreseen are read from it.

A result is not in the log but in the store, so telling one is a single write by any process.
"""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from layg._core.records import Array, Evaluation, Mask, key, keys
from layg._core.writing import plain
from layg._exact.trial import CHECK, Entry, Wanted
from layg._model.structure import Structure
from layg._store.index import Index
from layg._store.log import Line, Log
from layg._store.origins import Checked

Status: TypeAlias = Literal["out", "done", "failed", "given up"]
_BEGUN = ("number", "question", "seed", "names", "store")


@dataclass(eq=False)
class Plan:
    """One attempt at one question, with a budget of its own. A folder's latest is the live one."""

    name: str
    number: int = 0
    question: str = ""
    """A digest of the priors and the settings."""
    seed: int = 0
    names: list[str] = field(default_factory=list)
    """The slow parameters."""
    store: str | None = None
    """Its path, if that is not the folder's own."""
    ended: bool = False
    checks: dict[int, Checked] = field(default_factory=dict)
    settled: int = 0
    """The id of the last check that has been dealt with, and in `agreed` of the last to pass."""
    agreed: int = 0
    report: Line = field(default_factory=dict)
    """The latest `round`, its `stage`, the `budget` and the `estimates`."""

    @property
    def checked(self) -> Checked | None:
        return self.checks[max(self.checks)] if self.checks else None


class Outing(NamedTuple):
    """When a trial was handed out, and whether only to the run's own process or workers."""

    time: float
    here: bool


class Trials:
    """Without a `log`, they are kept only in memory. `refresh` takes in others' writes."""

    def __init__(self, log: Log | None = None) -> None:
        self._log = log
        self.index: Index | None = None
        """Where results are looked up. Without it, only those that are told here are known."""
        self.plans: dict[str, Plan] = {}
        self.plan = Plan("")
        self.entries: dict[int, Entry] = {}
        """Of all the plans."""
        self.outings: dict[int, list[Outing]] = {}
        self._forms: dict[int, dict[str, Any]] = {}
        self._released: set[int] = set()
        self._results: dict[int, Evaluation] = {}
        self._given_up: set[int] = set()
        self._void: set[int] = set()
        self._stale = False
        """Whether others have logged anything since the trials were last filed."""
        self._reading: object = None
        """That of the index, when they were."""
        self._sort()

    def refresh(self) -> None:
        for event in self._log.news() if self._log else ():
            self._apply(event)
            self._stale = True
        if self.index:
            self.index.refresh(self.own_form)
        if self._stale or self._reading is not (self.index and self.index.reading):
            self._sort()
        else:  # only results can have come, and each `tell` must not file every trial again
            for number in list(self._undone):
                self._update(self.entries[number])

    @property
    def out(self) -> list[Entry]:
        """The live plan's trials that have not come back."""
        return [self.entries[number] for number, own in self._undone.items() if own == "out"]

    @property
    def answered(self) -> bool:
        """Whether any of the trials that were last handed out together is no longer out."""
        last = self.outings[self.own[-1].id][0]
        together = (entry for entry in self.own if self.outings[entry.id][0] == last)
        return any(self.status(entry) != "out" for entry in together)

    @property
    def spent(self) -> int:
        """Of the live plan's budget. A trial counts whether or not it comes back."""
        return len(self.own)

    @property
    def form(self) -> dict[str, Any] | None:
        """That of the theory's output, if a stored result or a check has shown it."""
        return (self.index and self.index.structure) or self.own_form

    @property
    def own_form(self) -> dict[str, Any] | None:
        """That which the live plan's checks have shown. A store may hold more outputs."""
        told = (
            n for n in self._forms if n in self.entries and self.entries[n].plan == self.plan.name
        )
        checked = self.plan.checked
        return self._forms.get(max(told, default=0)) or (checked and checked.structure)

    def tally(self) -> Counter[Status]:
        return Counter(map(self.status, self.own))

    def status(self, entry: Entry) -> Status:
        return self._undone.get(entry.id, "done")

    def rounds_of(self, entries: Iterable[Entry]) -> list[Entry]:
        """All the trials of the rounds that these are in."""
        rounds = dict.fromkeys((entry.plan, entry.round) for entry in entries)
        return [entry for own in rounds for entry in self._rounds[own]]

    def asked_for(self, slow: Array) -> Mask:
        """Whether the live plan has a trial at each point (q, n). Only a check repeats one."""
        return np.array([point in self._asked for point in keys(slow)], dtype=bool)

    def result(self, entry: Entry) -> Evaluation | None:
        """As it was told, even if it is a failure that is no longer believed."""
        found = self._results.get(entry.id)
        found = found and replace(found, point=entry.slow)
        if self.index and entry.purpose != CHECK:
            found = self.index.success(entry.slow) or found
            found = found or self.index.failure(entry.slow, entry.plan)
        return found

    def detach(self) -> None:
        """Write nothing more to the log."""
        self._log = None

    def begin(self, plan: Plan) -> None:
        """Make a new plan the live one."""
        facts = {name: getattr(plan, name) for name in _BEGUN}
        self._write(
            [{"event": "begin", "plan": plan.name, **facts, "number": self.plan.number + 1}]
        )
        self._sort()

    def end(self) -> None:
        """Nothing goes on with the live plan after this."""
        self._write([{"event": "end", "plan": self.plan.name}])
        self._sort()

    def note_check(self, checked: Checked) -> None:
        if checked != self.plan.checked:
            facts = {"number": max(self.plan.checks, default=0) + 1, **checked._asdict()}
            self._write([{"event": "checked", "plan": self.plan.name, **facts}])

    def settle_checks(self, *, agreed: bool) -> None:
        """Those so far have been dealt with."""
        last = next(reversed(self.entries), 0)
        self._write([{"event": "settle", "plan": self.plan.name, "id": last, "agreed": agreed}])

    def note_round(self, report: Line) -> None:
        self._write([{"event": "round", "plan": self.plan.name, **plain(report)}], durably=False)

    def add(self, wanted: Sequence[Wanted], slow: Array, round_: int, *, here: bool) -> list[Entry]:
        """Hand out new trials, at these slow points (q, n)."""
        first = next(reversed(self.entries), 0) + 1
        entries = [
            Entry(first + place, self.plan.name, round_, own.purpose, own.point, at, own.forecast)
            for place, (own, at) in enumerate(zip(wanted, slow, strict=True))
        ]
        outing = Outing(time.time(), here)._asdict()
        lines = [{"event": "trial", **entry.as_line(), **outing} for entry in entries]
        self._write(lines, durably=not here)
        for entry in entries:
            self._file(self.entries[entry.id])
        return [self.entries[entry.id] for entry in entries]

    def hand_out_again(self, entries: Iterable[Entry], *, here: bool) -> None:
        outing = Outing(time.time(), here)._asdict()
        self._write([{"event": "again", "id": entry.id, **outing} for entry in entries])

    def give_up(self, entries: Iterable[Entry]) -> None:
        """Stop waiting for them. A result that comes after all is still used."""
        self._write([{"event": "give up", "id": entry.id} for entry in entries])
        self._sort()

    def void(self, entries: Iterable[Entry]) -> None:
        """Stop believing their failures."""
        self._write([{"event": "void", "id": entry.id} for entry in entries])
        self._sort()

    def tell(self, entry: Entry, result: Evaluation, form: Structure | None = None) -> None:
        """The caller has stored the result, unless it is a check's: that is kept in the log."""
        if entry.purpose == CHECK:
            told = {"output": plain(result.output), "failure": result.failure}
            self._write([{"event": "result", "id": entry.id, **told, "form": form and form.root}])
        self._results[entry.id] = result
        self._update(entry)

    def release(self, entry: Entry) -> None:
        """It has been entered in a table, so its output need not be kept here."""
        if self.status(entry) == "done":
            self._released.add(entry.id)
            self._results.pop(entry.id, None)

    def is_released(self, entry: Entry) -> bool:
        return entry.id in self._released

    def _write(self, events: list[Line], *, durably: bool = True) -> None:
        if self._log and events:
            self._log.append(events, durably=durably)
        for event in events:
            self._apply(event)

    def _apply(self, event: Line) -> None:
        kind, number = event.get("event"), event.get("id", 0)
        plan = self.plans.setdefault(name := event.get("plan", ""), Plan(name))
        if kind == "begin":
            vars(plan).update({own: event[own] for own in _BEGUN})
            self.plan = max(self.plan, plan, key=lambda own: own.number)
        elif kind == "end":
            plan.ended = True
        elif kind == "checked":
            plan.checks[event["number"]] = Checked(*(event[own] for own in Checked._fields))
        elif kind == "settle":
            plan.settled = max(plan.settled, number)
            plan.agreed = max(plan.agreed, number * event["agreed"])
        elif kind == "round" and event["round"] >= plan.report.get("round", 0):
            plan.report = event
        elif kind in ("trial", "again"):
            self.outings.setdefault(number, []).append(Outing(event["time"], event["here"]))
            if kind == "trial":
                self.entries[number] = Entry.from_line(event)
        elif kind in ("give up", "void"):
            (self._void if kind == "void" else self._given_up).add(number)
        elif kind == "result":
            output = None if event["output"] is None else np.array(event["output"], float)
            self._results.setdefault(number, Evaluation(np.empty(0), output, event["failure"]))
            self._forms |= {number: event["form"]} if event["form"] else {}

    def _sort(self) -> None:
        self.entries = dict(sorted(self.entries.items()))
        self._stale, self._reading = False, self.index and self.index.reading
        self.own: list[Entry] = []
        """The live plan's trials, in order."""
        self._undone: dict[int, Status] = {}
        """The status of each trial that is not done. A result can change no other."""
        self._rounds: dict[tuple[str, int], list[Entry]] = {}
        self._asked: set[bytes] = set()
        for entry in self.entries.values():
            self._file(entry)

    def _file(self, entry: Entry) -> None:
        self._update(entry)
        self._rounds.setdefault((entry.plan, entry.round), []).append(entry)
        if entry.plan == self.plan.name:
            self.own.append(entry)
            if entry.purpose != CHECK:
                self._asked.add(key(entry.slow))

    def _update(self, entry: Entry) -> None:
        if (status := self._find_status(entry)) == "done":
            self._undone.pop(entry.id, None)
        else:
            self._undone[entry.id] = status

    def _find_status(self, entry: Entry) -> Status:
        told, index = self._results.get(entry.id), self.index if entry.purpose != CHECK else None
        stored = entry.id in self._released or (index and index.has_success(entry.slow))
        if stored or (told and told.output is not None):
            return "done"
        if told or (index and index.failure(entry.slow, entry.plan)):
            return "given up" if entry.id in self._void else "failed"
        live = entry.plan == self.plan.name and not self.plan.ended
        return "out" if live and entry.id not in self._given_up else "given up"
