"""The course of a run: warm up, sample, audit, and if the audit fails, learn and go on."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from layg._analysis.replicas import Replicas
from layg._learning.learner import Learner
from layg._learning.team import lead
from layg._protocols import Sampler
from layg._records import Evidence, Samples
from layg._running.audit import Audit, audit
from layg._running.posterior import Posterior
from layg._running.replicas import replicate
from layg._running.settle import Settled, settle
from layg._running.surface import Surface
from layg._running.verdict import problems
from layg._warmup.warmup import WarmUp

_ROUNDS = 8
_LEAST_EFFICIENCY = 0.9


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run found. It is the same on every rank."""

    settled: Settled
    audits: list[Audit] = field(default_factory=list)
    """In order. The last, if there is any, judges these samples."""
    problems: list[str] = field(default_factory=list)
    """Why the result cannot be trusted, and what to try. Empty if it can."""
    replicas: Replicas | None = None
    """Draws of the emulator's error at these samples, if any was emulated and it is known."""


def prepare(surface: Surface, rng: np.random.Generator, explore: bool = False) -> WarmUp | None:
    """Make a surface ready for sampling, by the warm-up if it has one. Every rank calls it."""
    learner, warm_up = surface.learner, None
    if learner and learner.learning.warm_up:
        warm_up = WarmUp(surface, learner, rng)
        warm_up.begin(explore=explore)
    surface.learn()
    surface.model.failures.clear()  # the warm-up's early fits can be wild
    surface.ledger.log.stage = "sampling"
    return warm_up


def infer(
    surface: Surface, posterior: Posterior, sampler: Sampler, rng: np.random.Generator
) -> Outcome:
    """Every rank calls it, each with its own `rng`."""
    ledger, learner = surface.ledger, surface.learner
    audits: list[Audit] = []
    # The warm-up has a stream of its own, so that its length does not change the sampler's draws.
    warm_up = prepare(surface, rng.spawn(1)[0], getattr(sampler, "explores_prior", False))
    for rounds_left in reversed(range(_ROUNDS)):
        ledger.log.stage = "sampling"
        failures, version = len(ledger.table.failures), posterior.version
        samples = sampler.sample(posterior, rng)
        settled = conclude(surface, samples, version)
        if not learner or samples.exact:
            break

        can_go_on = rounds_left and samples.converged and surface.calls_left > 0
        if can_go_on and warm_up:
            known = len(ledger.table.rows)
            if warm_up.missed(settled.samples) or len(ledger.table.failures) > failures:
                warm_up.resume(None)
                if len(ledger.table.rows) > known:
                    continue
                settled = conclude(surface, samples, None)
        if can_go_on and settled.efficiency < _LEAST_EFFICIENCY:
            continue

        settled, latest = check(surface, learner, settled, rng)
        audits = [*audits, latest] if latest else []
        if not latest or latest.passed or not (can_go_on and surface.calls_left > 0):
            break
        if warm_up:
            warm_up.resume(latest)
        else:
            surface.caution *= float(
                np.clip(np.nan_to_num(2 * latest.sd / latest.tolerance), 1.25, 3)
            )
            learner.learn(afresh=True)
    return judge(surface, settled, audits, warm_up, rng)


def judge(
    surface: Surface,
    settled: Settled,
    audits: list[Audit],
    warm_up: WarmUp | None,
    rng: np.random.Generator,
) -> Outcome:
    """The verdict on final samples, and draws of their error. Every rank calls it."""
    ledger, latest = surface.ledger, audits[-1] if audits else None
    trouble = warm_up.trouble if warm_up else ""
    found = problems(surface, settled, latest, trouble, _LEAST_EFFICIENCY)
    if not surface.learner or settled.samples.exact:
        return Outcome(settled, audits, found)
    draw = partial(replicate, surface, surface.learner, settled, latest, rng)
    return Outcome(settled, audits, found, lead(ledger.team, draw))


def conclude(surface: Surface, samples: Samples, version: int | None) -> Settled:
    """Pool all that was computed, and make samples that began at `version` follow the result."""
    ledger, learner = surface.ledger, surface.learner
    ledger.pool()
    if not samples.exact:
        surface.learn()
    for derived in ledger.team.allgather(surface.derived):
        surface.derived.update(derived)
    # Other ranks' fits differ a little from rank 0's, which is the final one.
    changed = learner is not None and (learner.version != version or ledger.team.size > 1)
    return lead(
        ledger.team, partial(settle, surface, samples, changed=changed and not samples.exact)
    )


def check(
    surface: Surface, learner: Learner, settled: Settled, rng: np.random.Generator
) -> tuple[Settled, Audit | None]:
    """The audit, if one is wanted and anything was emulated, and the evidence corrected by it."""
    samples, budget = settled.samples, learner.learning.max_exact_calls
    if not (learner.learning.audit and settled.emulated.any()):
        return settled, None
    surface.ledger.log.stage = "audit"
    allowed = np.inf if budget is None else budget - surface.ledger.spent
    result = audit(surface, settled, learner.tolerance, allowed, rng)
    if samples.log_evidence and np.isfinite(result.sd):
        # Z(exact) / Z(emulated) is the posterior mean of exp(Δ), and Δ is zero at exact samples.
        share = float(np.average(settled.emulated, weights=samples.weights))
        value, error, _ = samples.log_evidence
        own = share * result.sd / np.sqrt(result.points)
        evidence = Evidence(value + share * result.offset, float(np.hypot(error, own)), float(own))
        settled = replace(settled, samples=replace(samples, log_evidence=evidence))
    return settled, result
