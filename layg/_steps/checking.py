"""The steps that look at draws and samples for mass that the warm-up has not learned."""

from dataclasses import replace

import numpy as np

from layg._checks.reweight import LEAST_EFFICIENCY, reweight
from layg._core.records import Samples
from layg._core.weights import worth
from layg._design import refine
from layg._design.known import Known
from layg._steps.auditing import with_audit
from layg._steps.pilot import Pilot
from layg._steps.rounds import ROUNDS, can_go_on, learning_more, may_learn, next_round
from layg._steps.state import SAMPLE, Move, State

_PILOT = 300  # effective samples, for an early audit
_LONG, _SLOW = 3000, 4  # steps in all, and for each effective sample
# Times the accuracy: how far poorly learned mass must be able to move a number, to be learned
# before sampling, and to stop chains that may only be lingering in a tail.
_BEFORE_SAMPLING, _GROSS = 0.97, 10


def pilot(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Make a few draws, and learn or audit on those, so as to sample at length only once."""
    checks, findings, refinement = state.checks, state.findings, state.refinement
    fitted = known.emulator.surrogate
    if not (refinement and findings and findings.proposal) or fitted.gated:
        return Move(state.to(SAMPLE))
    if checks.pilots_made >= checks.pilots:
        return Move(state.to(SAMPLE))
    state = replace(state, checks=replace(checks, pilots_made=checks.pilots_made + 1))
    drawing = Pilot(known.emulator, findings.proposal, findings.screen)
    samples, missed, learns = None, False, can_go_on(state, known)
    for samples in drawing.batches(_PILOT, rng):
        if learns:
            refinement, missed = refine.missed(refinement, known, samples, _BEFORE_SAMPLING, rng)
        if missed:
            break
    if samples and learns and not missed:
        refinement, missed = refine.cut_short(refinement, known, rng)
    drawn = replace(
        state.drawn, draws=drawing.draws, derived=drawing.derived, suspects=drawing.suspects
    )
    checks = replace(state.checks, emulated=checks.emulated + drawing.count)
    state = replace(state, refinement=refinement, drawn=drawn, checks=checks)
    if missed:
        return Move(learning_more(state, known))
    # Where weights fail, only the sampler can tell where the posterior is.
    if not (learns and samples and worth(samples.weights) >= _PILOT):
        return Move(state.to(SAMPLE))
    final = reweight(known.emulator, samples, drawn.derived, changed=False)
    return Move(with_audit(state, known, final, otherwise=SAMPLE))


def review(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Make the sampler's samples follow the emulator, and see whether they show more to learn."""
    assert state.sampled
    samples, first_look = state.sampled.samples, state.sampled.final is None
    final = reweight(known.emulator, samples, state.drawn.derived, changed=state.sampled.stale)
    state = replace(state, sampled=replace(state.sampled, final=final))
    if samples.exact:
        return Move(state.to("verdict"))
    may_repeat = state.checks.rounds_left > 0 and samples.converged
    learns = may_repeat and may_learn(state, known)
    if first_look and learns and (refinement := state.refinement):
        failed = len(known.table.failures) > state.drawn.failures
        refinement, poor = refine.missed(refinement, known, final.samples, 1, rng)
        if not poor:
            refinement, poor = refine.cut_short(refinement, known, rng)
        state = replace(state, refinement=refinement)
        if failed or poor:
            return Move(learning_more(state, known))
    if final.efficiency < LEAST_EFFICIENCY and (learns if first_look else may_repeat):
        return Move(next_round(state, known))
    return Move(with_audit(state, known, final, otherwise="verdict"))


def astray(state: State, known: Known, samples: Samples, rng: np.random.Generator) -> State | None:
    """Chains that mix badly may be caught on a peak that the emulator has invented.

    If these unfinished ones are, it gives the state from which to learn more and sample again.
    """
    steps, checks = samples.weights.sum(), state.checks
    # Independent draws, which give an evidence, have no burn-in to wait for.
    begun = samples.chains is not None and (steps > _LONG or samples.log_evidence is not None)
    slow = begun and steps > _SLOW * (samples.ess or 0)
    free = checks.rounds_left > 0 and len(checks.audits) < ROUNDS and may_learn(state, known)
    if samples.converged or not (slow and free and state.refinement):
        return None
    refinement, missed = refine.missed(state.refinement, known, samples, _GROSS, rng)
    state = replace(next_round(state, known), refinement=refinement)
    return learning_more(state, known) if missed else None
