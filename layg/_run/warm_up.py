"""Carries out the design: rank 0 asks it for points, and all ranks share the calls."""

import numpy as np

from layg._checks.audit import Audit
from layg._core.records import Samples
from layg._design.context import Context
from layg._design.design import Design
from layg._design.findings import Findings
from layg._design.search import searched
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._surrogate.emulated import EmulatedPosterior


class WarmUp:
    """Creating it runs it, if the way of learning has one. Every rank calls each method."""

    def __init__(self, parts: Parts, rng: np.random.Generator, *, explore: bool) -> None:
        self._team, self._evaluator, self._target = parts.team, parts.evaluator, parts.target
        self._notify, self.wanted = parts.notify, False
        self.findings: Findings | None = None
        self.near_start = [
            p.name for p in parts.model.parameters if p.start is not None and not explore
        ]
        """The parameters along which only the start's surroundings were searched for modes."""
        if parts.emulated and parts.learning and parts.learning.warm_up:
            self._emulated: EmulatedPosterior = parts.emulated
            context = Context(
                parts.emulated, parts.budget, self._evaluator.workers, self._evaluator.no_start, rng
            )
            explore = explore or parts.learning.explore
            whole = searched(parts.model, explore=explore)
            self.near_start = [
                p.name
                for p, own in zip(parts.model.parameters, whole, strict=True)
                if not (own or p.fast)
            ]
            self._design, self.wanted = Design(context, explore=explore), True
            self._run()

    def missed(self, samples: Samples, lenience: float = 1) -> bool:
        return broadcast(self._team, lambda: self._design.missed(samples, lenience))

    def cut_short(self) -> bool:
        """Whether the samples that `missed` was last given stop short of the end of a ridge."""
        return broadcast(self._team, self._design.cut_short)

    def resume(self, failed: Audit | None) -> bool:
        """Learn more, after a failed audit or a surprise in sampling.

        True if that showed mass which the samples lack, so that reweighting them would not do.
        """
        self._design.reopen(
            *((failed.differences, failed.predicted) if failed else np.empty((2, 0)))
        )
        self._run()
        return bool((failed and failed.surprise) or (self.findings and self.findings.gained))

    def _run(self) -> None:
        team, design, emulated = self._team, self._design, self._emulated
        self._notify("stage", "warm-up")
        self._evaluator.pool()
        while len(points := broadcast(team, design.ask)) or broadcast(team, lambda: design.pending):
            design.tell(self._evaluator.fetch_together(points, patient=False))

        self.findings = findings = broadcast(team, lambda: design.findings)
        emulated.surrogate.adopt(findings.limits)
        if team.rank:
            emulated.scores.relate(findings.pilot)
            emulated.surrogate.update(afresh=True)
        self._target.begin(findings)
