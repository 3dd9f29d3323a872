"""Enters the results of trials in a job's table, in an order that their arrival cannot change."""

import numpy as np

from layg._core.records import Array, Evaluation, key
from layg._exact.trial import CHECK, Entry
from layg._exact.trials import Trials
from layg._model.structure import Structure
from layg._run.parts import Parts


class Intake:
    def __init__(self, parts: Parts, trials: Trials) -> None:
        self._parts, self._trials, self._table = parts, trials, parts.evaluator.table
        self._counted: set[int] = set()
        self.own: set[int] = set()
        """The trials that this job has computed."""

    def tell(self, entry: Entry, result: Evaluation, form: Structure | None = None) -> None:
        """This job has computed it, and has counted the call."""
        self._trials.tell(entry, result, form)
        self.own.add(entry.id)

    def arrivals(self) -> list[tuple[Entry, Evaluation]]:
        """The results that are not yet in the table, in the order of their trials."""
        trials, table, found = self._trials, self._table, []
        for entry in trials.own:
            point, status = key(entry.slow), trials.status(entry)
            new = point not in table.rows or (status == "done" and point in table.failures)
            due = new and entry.purpose != CHECK and status in ("done", "failed")
            if due and not trials.is_released(entry) and (result := trials.result(entry)):
                found.append((entry, result))
        return found

    def take(self) -> Array:
        """Enter those, and give their trials' points (q, d)."""
        self.count()
        self._parts.journal.hear("call", None)
        for entry in self._trials.own:
            if entry.purpose != CHECK and self._trials.status(entry) == "given up":
                self._table.forget_failure(entry.slow)
        arrivals = self.arrivals()
        for entry, result in arrivals:
            self._parts.evaluator.take(
                result, self._trials.form, elsewhere=entry.id not in self.own
            )
            self._trials.release(entry)
        points = [entry.point for entry, _ in arrivals]
        return np.reshape(points, (-1, len(self._parts.model.names)))

    def count(self) -> None:
        """Add the calls that other jobs have made for this run to its counts."""
        counts, reasons = self._parts.journal.counts, self._parts.caller.reasons
        for entry in self._trials.own:
            uncounted = entry.id not in self._counted and entry.id not in self.own
            if uncounted and (result := self._trials.result(entry)):
                self._counted.add(entry.id)
                counts.exact += 1
                counts.exact_seconds += result.seconds
                if result.output is None:
                    counts.failed += 1
                    reasons[result.failure] += 1
