"""The course of a run: sample, audit, and if the audit fails, learn and go on."""

from dataclasses import dataclass, field

import numpy as np

from layg._learning.team import lead
from layg._protocols import Sampler
from layg._running.audit import Audit, audit
from layg._running.posterior import Posterior
from layg._running.settle import Settled, settle
from layg._running.surface import Surface

_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run found. It is the same on every rank."""

    settled: Settled
    audits: list[Audit] = field(default_factory=list)
    """In order. The last, if there is any, judges these samples."""
    problems: list[str] = field(default_factory=list)
    """Why the result cannot be trusted, and what to try. Empty if it can."""


def infer(
    surface: Surface, posterior: Posterior, sampler: Sampler, rng: np.random.Generator
) -> Outcome:
    """Every rank calls it, each with its own `rng`."""
    ledger, learner, audits = surface.ledger, surface.learner, []
    surface.learn()
    for _ in range(_ROUNDS):
        ledger.log.stage = "sampling"
        samples = sampler.sample(posterior, rng)
        ledger.pool()
        surface.learn()
        for derived in ledger.team.allgather(surface.derived):
            surface.derived.update(derived)
        settled = lead(ledger.team, lambda: settle(surface, samples, changed=True))  # noqa: B023
        problems = [] if samples.converged else [samples.reason]
        if not (learner and learner.learning.audit and settled.emulated.any()):
            return Outcome(settled, [], problems)
        ledger.log.stage = "audit"
        audits.append(audit(surface, settled, learner.tolerance, np.inf, rng))
        if audits[-1].passed or problems:
            break
        surface.caution *= max(1.25, min(3, 2 * audits[-1].sd / learner.tolerance))
        learner.learn(afresh=True)
    if not audits[-1].passed:
        problems.append(f"The audit failed: {audits[-1].complaint}.")
    return Outcome(settled, audits, problems)
