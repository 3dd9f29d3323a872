"""The warm-up as a run sees it."""

import numpy as np

from layg._learning.learner import Learner
from layg._learning.team import lead
from layg._records import Samples
from layg._running.audit import Audit
from layg._running.surface import Surface
from layg._warmup.plan import Plan, carry_out
from layg._warmup.refine import Findings, Refiner
from layg._warmup.survey import first_peak


class WarmUp:
    """Every rank calls each method. Rank 0 decides, and all share the exact calls."""

    _refiner: Refiner
    _findings: Findings

    def __init__(self, surface: Surface, learner: Learner, rng: np.random.Generator) -> None:
        self._surface, self._learner, self._rng = surface, learner, rng
        self.trouble = ""
        """Why the emulator is not accurate over the posterior, or nothing if it is."""

    def begin(self, *, explore: bool) -> None:
        """Find the peaks, over the whole prior if told to `explore`, and learn round them."""

        def plan() -> Plan[None]:
            surface, learner, rng = self._surface, self._learner, self._rng
            peak = yield from first_peak(surface, learner, rng, explore=explore)
            self._refiner = Refiner(surface, learner, peak, rng)
            self._findings = yield from self._refiner.begin(explore=explore)

        self._run(plan())

    def missed(self, samples: Samples) -> bool:
        """Whether the sampler found posterior mass where the warm-up had not looked."""
        return lead(self._surface.ledger.team, lambda: self._refiner.widen(samples))

    def resume(self, failed: Audit | None) -> None:
        """Learn more, after a failed audit or a surprise during sampling."""

        def plan() -> Plan[None]:
            self._refiner.probes.doubt()
            if failed:
                sound = np.isfinite(failed.differences)
                self._refiner.record.add(failed.differences[sound], failed.predicted[sound])
            more = len(self._surface.ledger.table) // 4 if failed else 0
            self._findings = yield from self._refiner.refine(at_least=more)

        self._run(plan())

    def _run(self, plan: Plan[None]) -> None:
        surface, team = self._surface, self._surface.ledger.team
        surface.ledger.log.stage = "warm-up"
        surface.ledger.pool()
        carry_out(surface, plan)
        findings = lead(team, lambda: self._findings)
        surface.pilot, surface.gate, surface.fails = (
            findings.pilot,
            findings.gate,
            findings.boundary,
        )
        surface.caution, self.trouble = findings.caution, findings.trouble
        surface.abandoned = bool(self.trouble)
        if team.rank:
            surface.heights.relate(findings.pilot)
            self._learner.learn(afresh=True)
        if findings.pilot:
            query = self._learner.emulator.query(findings.pilot[0].take(surface.model.slow, 1))
            usual = surface.caution * float(np.median(self._learner.error_model.bound(query)))
            surface.wild_bound = max(5.0, 10 * usual)
