"""Wires together what a job needs to call the theory, to emulate it and to say how it is going."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from layg._core.protocols import Likelihood, Team
from layg._core.records import Array
from layg._core.settings import Learning
from layg._exact.budget import Budget
from layg._exact.caller import Caller
from layg._exact.evaluator import Evaluator
from layg._exact.flight import Flight
from layg._exact.running import Running
from layg._exact.theory import Theory
from layg._model.model import Model
from layg._parallel.team import Solo
from layg._parallel.workers import Workers
from layg._run.journal import Journal
from layg._store.archive import Archive
from layg._surrogate.recipe import RunSurrogate


class Parts:
    """No step sees these. Every rank creates one, and closes its evaluator afterwards.

    A `function` stands in for the model's theory. The counts of calls are those that rank 0
    shows, if they are `displayed`.
    """

    def __init__(
        self,
        model: Model | Likelihood,
        learning: Learning | None,
        team: Team | None = None,
        archive: Archive | None = None,
        workers: Workers | None = None,
        folder: Path | None = None,
        running: Running | None = None,
        function: Callable[[Array], Any] | None = None,
        *,
        displayed: bool = True,
    ) -> None:
        self.learning, self.team = learning, (team := team or Solo())
        self.model = model = model if isinstance(model, Model) else Model(model)
        self.journal = journal = Journal(team)
        self.flight = Flight(folder, len(model.slow))
        self.caller = Caller(
            function or model.theory,
            Theory(model.slow_names, model.adopt, lenient=True),
            journal.counts,
            workers,
            self.flight,
            running,
            dispatch=team.size == 1,
        )
        try:
            self.evaluator = Evaluator(
                self.caller, team, learning, journal.hear, archive, model, displayed=displayed
            )
        except BaseException:
            self.caller.close()
            raise
        self.budget = Budget(self.evaluator, learning, model.unstarted)
        table = self.evaluator.table
        self.surrogate = RunSurrogate(model, table, learning, journal.hear) if learning else None
