"""A run's audits: rank 0 chooses the points, and all ranks share the calls."""

import numpy as np

from layg._checks.audit import Audit
from layg._checks.auditor import AFTER_A_STEP, Auditor
from layg._checks.free import beyond
from layg._checks.reweight import Reweighted
from layg._core.records import Array, Samples
from layg._design.findings import Findings
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._surrogate.emulated import EmulatedPosterior

_SHORT = 40  # points: always cheaper than another round of learning and sampling
_UNAUDITED = 0.05  # of the samples: chance puts a hundredth beyond the range of the audited ones


class Audits:
    """Every rank calls each method."""

    def __init__(self, parts: Parts, emulated: EmulatedPosterior, rng: np.random.Generator) -> None:
        self._parts, self._emulated, self._rng, self._team = parts, emulated, rng, parts.team
        self.results: list[Audit] = []
        self._latest: tuple[Auditor, Samples, int] | None = None
        """With the samples that it drew from, and the emulator's version."""

    def is_short(self, findings: Findings) -> bool:
        """Whether the next is likely to cost few exact calls."""
        asked, doubts = self._emulated.surrogate.learning.audit, self._doubts(findings)
        expected = max(findings.audit_size, AFTER_A_STEP * doubts, asked)
        return min(expected, self._parts.budget.left) <= _SHORT

    def audit(self, final: Reweighted, findings: Findings | None, can_go_on: bool) -> Audit | None:
        """If one is wanted, and anything was emulated. The last serves again while it holds."""
        emulated, budget, samples = self._emulated, self._parts.budget, final.samples
        if not (emulated.surrogate.learning.audit and final.emulated.any()):
            self.results = []
            return None
        if broadcast(self._team, lambda: self._holds(samples)) and self._latest:
            self._latest[0].suspect(self._suspects(samples))
            self.results[-1] = self._carry_out(self._latest[0], 0)
            return self.results[-1]
        self._parts.notify("stage", "audit")
        population = findings.population if findings else None
        auditor = Auditor(emulated, final, population, self._rng, doubts=self._doubts(findings))
        auditor.suspect(self._suspects(samples))
        # An audit's points are not wasted if it fails, as they are then learned.
        expected = findings.audit_size if findings else 0
        worth = max(_SHORT, len(emulated.surrogate.rows), 3 * expected)
        if not can_go_on and samples.converged:
            worth = 2 * budget.left
        self.results.append(self._carry_out(auditor, worth))
        self._latest = auditor, samples, emulated.surrogate.version
        return self.results[-1]

    def calls_for_more(self, audit: Audit) -> bool:
        """The flank of a narrow feature moves nothing itself, but it is worth learning once."""
        return not audit.passed or (audit.shocked and len(self.results) == 1)

    def _holds(self, samples: Samples) -> bool:
        """Whether the last audit was of this emulator, and of where these samples lie."""
        if not self._latest or self._latest[2] != self._emulated.surrogate.version:
            return False
        return bool(beyond(self._latest[1], samples).max() < _UNAUDITED)

    def _carry_out(self, auditor: Auditor, worth: float) -> Audit:
        team, budget, evaluator = self._team, self._parts.budget, self._parts.evaluator

        def ask() -> Array:
            return auditor.ask(budget.left, worth, evaluator.workers)

        while len(points := broadcast(team, ask)):
            evaluator.fetch_together(points)
            auditor.tell()
        return broadcast(team, lambda: auditor.result)

    def _doubts(self, findings: Findings | None) -> int:
        """The signs that the theory has a step."""
        return 2 + len(self.results) if findings and findings.abrupt else 0

    def _suspects(self, samples: Samples) -> Array:
        model, best = self._parts.model, samples.points[samples.log_posterior.argmax()]
        slow = np.reshape(self._parts.target.suspects, (-1, len(model.slow)))
        return model.join(slow, best[model.fast])
