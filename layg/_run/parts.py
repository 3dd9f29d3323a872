"""Wires together the parts of a run."""

from pathlib import Path

import numpy as np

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
from layg._run.target import Target
from layg._store.archive import Archive
from layg._surrogate.emulated import EmulatedPosterior


class Parts:
    """With the store loaded. Every rank creates one, and closes its evaluator afterwards."""

    def __init__(
        self,
        model: Model | Likelihood,
        learning: Learning | None,
        rng: np.random.Generator,
        team: Team | None = None,
        archive: Archive | None = None,
        workers: Workers | None = None,
        folder: Path | None = None,
        running: Running | None = None,
    ) -> None:
        self.learning, self.team = learning, (team := team or Solo())
        self.model = model = model if isinstance(model, Model) else Model(model)
        self.journal = journal = Journal(team)
        self.notify = notify = journal.hear
        self.flight = Flight(folder, len(model.slow))
        theory = Theory(model.slow_names, model.adopt, lenient=True)
        self.caller = Caller(
            model.theory,
            theory,
            journal.counts,
            workers,
            self.flight,
            running,
            dispatch=team.size == 1,
        )
        try:
            self.evaluator = evaluator = Evaluator(
                self.caller, team, learning, notify, archive, model
            )
        except BaseException:
            self.caller.close()
            raise
        self.budget = Budget(evaluator, learning)
        self.emulated: EmulatedPosterior | None = None
        if learning:
            self.emulated = EmulatedPosterior(model, evaluator.table, learning, rng, notify)
        self.surrogate = surrogate = self.emulated.surrogate if self.emulated else None
        learn = surrogate.update if surrogate else lambda: None
        self.target = Target(evaluator, surrogate, self.budget, learn)
        self.derived: dict[bytes, Array] = {}
        """At the sampler's points, if they come free with ln L, or if no outputs are kept."""
