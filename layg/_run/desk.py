"""Takes the results of a study's trials. Any number of processes may do so at once."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from layg._core.errors import InputError, check_count
from layg._core.records import Array, Evaluation
from layg._exact.out_of_step import Stray, strays
from layg._exact.theory import Theory
from layg._exact.trial import CHECK, Entry
from layg._exact.trials import Trials
from layg._model.model import Model
from layg._model.rehearsal import try_forms
from layg._model.structure import PLAIN, NotNumbers, Structure
from layg._store.archive import header
from layg._store.index import Index
from layg._store.log import Log
from layg._store.needs import needs_of
from layg._store.records import Writer
from layg._store.store import ADDED

_MISFIT = re.compile(r"broadcast|shape|dimension|size|length|unpack", re.IGNORECASE)
_SAME = 1e-6  # of an output: one result, saved twice with other digits
_NAMED = 5  # trials that are out of step


class Told(NamedTuple):
    entry: Entry
    result: Evaluation
    form: Structure | None = None
    """That of the output, if it came in its own form and not as a row of numbers."""


def open_trials(folder: Path, trials: Trials | None = None) -> Trials:
    """The folder's, up to date, with their results in the store that the live plan uses."""
    trials = trials or Trials(Log(folder))
    trials.refresh()
    store = Path(trials.plan.store or folder / "store")
    if not (trials.index and trials.index.folder == store):
        trials.index = Index(store)
        trials.refresh()
    return trials


class Desk:
    """`refresh` it first."""

    def __init__(self, folder: Path, model: Model) -> None:
        self.folder, self.model, self.trials = folder, model, Trials(Log(folder))
        self._writers: dict[str, Writer] = {}

    def refresh(self) -> None:
        open_trials(self.folder, self.trials)

    def entry(self, number: object) -> Entry:
        trials = self.trials
        if not (entry := trials.entries.get(check_count("A trial's id", number, least=0))):
            ids = f"The ids run from 1 to {max(trials.entries)}" if trials.entries else ""
            raise InputError(f"There is no trial {number} in {self.folder}. {ids or 'Ask first'}.")
        if (names := trials.plans[entry.plan].names) != self.model.slow_names:
            raise InputError(
                f"Trial {entry.id} has the slow parameters ({', '.join(names)}), but this model "
                f"has ({', '.join(self.model.slow_names)})."
            )
        return entry

    def theory(self, *, lenient: bool) -> Theory:
        """One that holds outputs to the length and the form of those so far."""
        theory = Theory(self.model.slow_names, self.model.adopt, lenient=lenient)
        index = self._index
        if not self._any_form:
            theory.size, form = index.size, self.trials.form
            theory.expected = Structure(form) if form else None
        return theory

    def read(self, entry: Entry, output: Any) -> Told:
        """What the theory returned there, in any of the forms that it may."""
        theory = self.theory(lenient=False)
        try:
            if theory.expected and not Structure.of(output).plain:
                theory.structure = theory.expected  # so that keys are matched by name
        except NotNumbers:
            pass  # the call names it
        result = theory.call(lambda _: output, entry.slow)[0]
        form = theory.structure if theory.structure and not theory.structure.plain else None
        try_forms(self.model)
        return Told(entry, Evaluation(entry.slow, result.output, result.failure), form)

    def is_new(self, told: Told, earlier: Evaluation | None = None) -> bool:
        """False if it has been told before. It raises if it cannot be the trial's result."""
        entry, output = told.entry, told.result.output
        known = earlier or self.trials.result(entry)
        size = None if told.form and self._any_form else self._index.size
        if output is not None and size not in (None, len(output)):
            raise InputError(f"It has {len(output)} outputs, but every other result has {size}.")
        if not known or (known.output is None and output is not None and entry.purpose != CHECK):
            return True
        if known.output is None and output is None:
            return False
        if (
            known.output is None
            or output is None
            or not np.allclose(output, known.output, _SAME, 0)
        ):
            raise InputError(f"Trial {entry.id} has another result already.")
        return False

    def check_size(self, told: Sequence[Told]) -> None:
        """Nothing else shows whether the first results have as many outputs as they should."""
        successes = [own for own in told if own.result.output is not None]
        errors = [] if self._index.size else [self._misfit(own) for own in successes]
        if errors and all(errors):
            raise InputError(
                f"The likelihood cannot take its {np.size(successes[0].result.output)} outputs: "  # type: ignore[arg-type]
                f"{type(errors[0]).__name__}: {errors[0]}."
            )

    def out_of_step(self, told: Sequence[Told]) -> list[Stray]:
        """Those whose outputs are far more like another trial's prediction than their own."""
        foreseen = [own for own in told if len(own.entry.forecast.outputs)]
        pairs = [(own.entry, output) for own in foreseen if (output := self._seen(own)) is not None]
        others = self.trials.rounds_of(entry for entry, _ in pairs)
        return strays(pairs, list({*others, *self.trials.out}))

    def store(self, told: Sequence[Told], *, computed: bool = False) -> None:
        """A row of a table may have been rounded, unlike what was `computed` by layg itself."""
        for own in (own for own in told if own.entry.purpose == CHECK):
            self.trials.tell(*own)
        results = sorted((own for own in told if own.entry.purpose != CHECK), key=_plan_of)
        for name, group in itertools.groupby(results, _plan_of):
            batch, plan = list(group), self.trials.plans[name]
            assert plan.checked
            form = batch[0].form or (Structure(self.trials.form) if self.trials.form else None)
            marks = {"origin": ADDED * (not computed) + plan.checked.origin, "plan": name}
            facts = header(plan.names, plan.checked, form, needs_of(self.model.likelihood)) | marks
            if len(batch) > 1:
                Writer(self._index.folder, facts).write_all(own.result for own in batch)
            else:
                writer = self._writers.setdefault(repr(facts), Writer(self._index.folder, facts))
                writer.append(batch[0].result, durably=True)

    @property
    def _any_form(self) -> bool:
        """Until it has checked a store of named outputs, a plan may need only some of them."""
        trials = self.trials
        return bool(trials.form and not (trials.plan.checked or trials.own_form))

    @property
    def _index(self) -> Index:
        assert self.trials.index
        return self.trials.index

    def _seen(self, told: Told) -> Array | None:
        """Its output as the emulator sees it."""
        if (output := told.result.output) is None:
            return None
        self._adopt(told, output)
        return self.model.compress(output)

    def _adopt(self, told: Told, output: Array) -> None:
        if self.model.structure is PLAIN and (form := told.form or self.trials.form):
            structure = form if isinstance(form, Structure) else Structure(form)
            structure.first = output
            self.model.adopt(structure)

    def _misfit(self, told: Told) -> Exception | None:
        """The error that shows an output's size or form to be wrong, if there is one."""
        self.model.last_error = None
        try:
            self.model.score(np.asarray(self._seen(told))[None], told.entry.point[None])
        except (InputError, LookupError, TypeError, ValueError) as error:
            return error
        found: Exception | None = self.model.last_error
        return found if isinstance(found, ValueError) and _MISFIT.search(str(found)) else None


def describe_strays(found: Sequence[Stray], lines: dict[int, int] | None = None) -> str:
    """With the `lines` of the table on which the trials are, if they came in one."""
    pairs = [
        f"trial {own.entry.id}{f' (line {lines[own.entry.id]})' if lines else ''} is like the "
        f"prediction for trial {own.other.id}"
        for own in found[:_NAMED]
    ]
    more = f"; and so for {len(found) - _NAMED} more" * (len(found) > _NAMED)
    return f"The results seem to be out of step with their ids: that of {'; '.join(pairs)}{more}."


def _plan_of(told: Told) -> str:
    return told.entry.plan
