"""Carries out the design: rank 0 asks it for points, and all ranks share the calls."""

import numpy as np

from layg._checks.audit import Audit
from layg._core.records import Samples
from layg._design.context import Context
from layg._design.design import Design
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._surrogate.emulated import EmulatedPosterior


class WarmUp:
    """Creating it runs it, if the way of learning has one. Every rank calls each method."""

    def __init__(self, parts: Parts, rng: np.random.Generator, *, explore: bool) -> None:
        self._team, self._evaluator, self._target = parts.team, parts.evaluator, parts.target
        self._notify, self.wanted = parts.notify, False
        self.trouble = ""
        """Why the emulator is not accurate over the posterior, or nothing if it is."""
        if parts.emulated and parts.learning and parts.learning.warm_up:
            self._emulated: EmulatedPosterior = parts.emulated
            context = Context(
                parts.emulated, parts.budget, self._team.size, self._evaluator.no_start, rng
            )
            self._design, self.wanted = Design(context, explore=explore), True
            self._run()

    def missed(self, samples: Samples) -> bool:
        return broadcast(self._team, lambda: self._design.missed(samples))

    def resume(self, failed: Audit | None) -> bool:
        """Learn more, after a failed audit or a surprise in sampling. False if nothing is new."""
        table = self._evaluator.table
        known, seen = (
            len(table.rows),
            (failed.differences, failed.predicted) if failed else np.empty((2, 0)),
        )
        self._design.reopen(*seen)
        self._run()
        return len(table.rows) > known

    def _run(self) -> None:
        team, design, emulated = self._team, self._design, self._emulated
        self._notify("stage", "warm-up")
        self._evaluator.pool()
        while len(points := broadcast(team, lambda: design.ask(team.size))):
            self._evaluator.fetch_together(points)
            design.tell(points)

        findings, surrogate, usual = (
            broadcast(team, lambda: design.findings),
            emulated.surrogate,
            np.inf,
        )
        surrogate.adopt(findings.gate, findings.classifier, findings.caution)
        if team.rank:
            emulated.scores.relate(findings.pilot)
            surrogate.update(afresh=True)
        if findings.pilot:
            query = surrogate.query(findings.pilot[0].take(emulated.model.slow, 1))
            usual = float(np.median(surrogate.bounds(query)))
        self.trouble = findings.trouble
        self._target.begin(findings.pilot, usual, abandoned=bool(self.trouble))
