"""The steps after a warm-up: audit on a few draws, review the samples, and give a verdict."""

from dataclasses import replace

import numpy as np

from layg._checks.auditor import AFTER_A_STEP, Auditing, Auditor
from layg._checks.evidence import bridge, corrected
from layg._checks.free import beyond, cutting_failures, unvisited
from layg._checks.replicate import replicate
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted, reweight
from layg._checks.verdict import Outcome, emulation_problems, sampling_problems, search_problems
from layg._core.records import Array, Samples
from layg._core.weights import worth
from layg._design import refine
from layg._design.findings import Findings
from layg._design.known import Known, foreseen
from layg._steps.pilot import Pilot
from layg._steps.state import FINISHED, SAMPLE, Checks, Drawn, Move, State

ROUNDS = 8  # of sampling, and of audits: a run that needs more is not getting better
PILOTS = 25  # in a round: each that shows more to learn costs only a few exact calls
_PILOT = 300  # effective samples, for an early audit to choose from
_SHORT = 40  # points of an audit: always cheaper than another round of learning and sampling
_UNAUDITED = 0.05  # of the samples: chance puts a hundredth beyond the range of the audited ones
_DISTRUST = (1.25, 3)  # the least and most by which a failed audit scales the stated errors
_LONG, _SLOW = 3000, 4  # steps in all, and for each effective sample
# Times the accuracy: how far poorly learned mass must be able to move a number, to undo an audit
# that has passed, and to stop chains that may only be lingering in a tail. It is a worst case.
_AFTER_AN_AUDIT, _GROSS = 2, 10
_NO_ERRORS = np.empty(0), np.empty(0)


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
    samples, missed, can_go_on = None, False, _can_go_on(state, known)
    for samples in drawing.batches(_PILOT, rng):
        if can_go_on:
            refinement, missed = refine.missed(refinement, known, samples, 1, rng)
        if missed:
            break
    if samples and can_go_on and not missed:
        refinement, missed = refine.cut_short(refinement, known, rng)
    drawn = replace(
        state.drawn, draws=drawing.draws, derived=drawing.derived, suspects=drawing.suspects
    )
    checks = replace(state.checks, emulated=checks.emulated + drawing.count)
    state = replace(state, refinement=refinement, drawn=drawn, checks=checks)
    if missed:
        return Move(_learning_more(state, known, *_NO_ERRORS))
    # Where weights fail, only the sampler can tell where the posterior is.
    # A long audit waits for it too, since whatever it may yet find would undo that.
    expected = max(findings.audit_size, _least_points(state, known))
    short = min(expected, known.calls_left + known.reserve) <= _SHORT
    if not (samples and worth(samples.weights) >= _PILOT and short):
        return Move(state.to(SAMPLE))
    final = reweight(known.emulator, samples, drawn.derived, changed=False)
    return Move(_with_audit(state, known, final, otherwise=SAMPLE))


def review(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Make the sampler's samples follow the emulator, and see whether they show more to learn."""
    assert state.sampled
    samples, first_look = state.sampled.samples, state.sampled.final is None
    final = reweight(known.emulator, samples, state.drawn.derived, changed=state.sampled.stale)
    state = replace(state, sampled=replace(state.sampled, final=final))
    if samples.exact:
        return Move(state.to("verdict"))
    may_repeat = state.checks.rounds_left > 0 and samples.converged
    may_learn = may_repeat and _may_learn(state, known)
    if first_look and may_learn and (refinement := state.refinement):
        missed = len(known.table.failures) > state.drawn.failures
        lenience = state.drawn.lenience
        refinement, poor = refine.missed(refinement, known, final.samples, lenience, rng)
        if not poor:
            refinement, poor = refine.cut_short(refinement, known, rng)
        state = replace(state, refinement=refinement)
        if missed or poor:
            return Move(_learning_more(state, known, *_NO_ERRORS))
    if final.efficiency < LEAST_EFFICIENCY and (may_learn if first_look else may_repeat):
        return Move(next_round(state, known))
    return Move(_with_audit(state, known, final, otherwise="verdict"))


def audit(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Fresh exact calls in the posterior, until they show how far emulation has moved it."""
    auditing = state.drawn.auditing
    assert auditing
    particles = state.findings.population if state.findings else None
    auditor = Auditor(known.emulator, known.learning, auditing, particles)
    auditing, points = auditor.ask(
        known.calls_left + known.reserve, known.slots, known.untried, rng
    )
    drawn = replace(state.drawn, auditing=auditing)
    if len(points):
        return Move(replace(state, drawn=drawn), foreseen(known.emulator, points, "audit"))

    result, checks, can_go_on = auditor.result, state.checks, _can_go_on(state, known)
    audits = (*checks.audits, result)
    # The flank of a narrow feature moves nothing itself, but it is worth learning once.
    if not (can_go_on and (not result.passed or (result.shocked and len(audits) == 1))):
        drawn = replace(drawn, failures=len(known.table.failures), lenience=_AFTER_AN_AUDIT)
        stage = "verdict" if state.sampled else SAMPLE
        return Move(state.to(stage, checks=replace(checks, audits=audits), drawn=drawn))
    if result.points or state.sampled:  # or else one suspect has failed it, before it began
        state = replace(state, checks=(checks := replace(checks, audits=audits)))
    if not state.refinement:
        excess = np.nan_to_num(2 * result.sd / known.emulator.surrogate.tolerance)
        checks = replace(checks, distrust=float(np.clip(excess, *_DISTRUST)))
        return Move(next_round(replace(state, checks=checks, drawn=Drawn()), known))
    state = _learning_more(state, known, result.differences, result.predicted)
    return Move(
        next_round(state, known).to("teach") if state.sampled and result.surprise else state
    )


def verdict(state: State, known: Known, rng: np.random.Generator) -> Move:
    assert state.sampled and state.sampled.final
    emulator, final, audits = known.emulator, state.sampled.final, list(state.checks.audits)
    findings, samples = state.findings or Findings(), final.samples
    if not samples.log_evidence and emulator.surrogate.ready:
        samples = replace(samples, log_evidence=bridge(emulator, samples, rng))
        final = replace(final, samples=samples)
    aim = "tolerance" if emulator.surrogate.gated else "accuracy"
    facts = {"calls": known.spent, "budget": known.limit, "aim": aim}
    problems = sampling_problems(samples)
    if samples.exact:
        problems += search_problems(findings.trouble, **facts)
        return Move(state.to(FINISHED, outcome=Outcome(final, problems)))

    latest = audits[-1] if audits else None
    final = corrected(final, latest) if latest else final
    cause = "budget" if known.calls_left <= 0 else "rough" if len(audits) > 1 else "again"
    cause, trouble = findings.trouble or (cause, "")
    problems += emulation_problems(final, latest, trouble, state.checks.waived, cause, **facts)
    if problems and (lost := known.trials.tally()["given up"]):
        problems.append(f"Of its trials, {lost} were given up, and those count in the budget.")
    if findings.population and not problems:
        problems = unvisited(samples, findings.population, known.model.names)
    replicas, warnings = (
        replicate(emulator, final, latest, rng),
        cutting_failures(emulator, samples),
    )
    return Move(state.to(FINISHED, outcome=Outcome(final, problems, audits, replicas, warnings)))


def after_learning(state: State, known: Known) -> State:
    """Any samples are reweighted, unless an exact point has shown mass that they lack."""
    state = replace(state, drawn=Drawn(failures=len(known.table.failures)))
    assert state.refinement
    if not state.sampled:
        return state.to("pilot")
    if state.refinement.gained or not state.refinement.follower.following:
        return next_round(state, known)
    return state.to("review", sampled=replace(state.sampled, stale=True))


def next_round(state: State, known: Known) -> State:
    """Of sampling."""
    checks = replace(state.checks, rounds_left=state.checks.rounds_left - 1, pilots_made=0)
    drawn = Drawn(auditing=state.drawn.auditing, failures=len(known.table.failures))
    return state.to("pilot", checks=checks, sampled=None, drawn=drawn)


def astray(state: State, known: Known, samples: Samples, rng: np.random.Generator) -> State | None:
    """Chains that mix badly may be caught on a peak that the emulator has invented.

    If these unfinished ones are, it gives the state from which to learn more and sample again.
    """
    steps, checks = samples.weights.sum(), state.checks
    slow = samples.chains is not None and _LONG < steps > _SLOW * (samples.ess or steps)
    free = checks.rounds_left > 0 and len(checks.audits) < ROUNDS and _may_learn(state, known)
    if samples.converged or not (slow and free and state.refinement):
        return None
    refinement, missed = refine.missed(state.refinement, known, samples, _GROSS, rng)
    state = replace(next_round(state, known), refinement=refinement)
    return _learning_more(state, known, *_NO_ERRORS) if missed else None


def _with_audit(state: State, known: Known, final: Reweighted, *, otherwise: str) -> State:
    """If one is wanted, and anything was emulated. The last goes on while it holds."""
    checks, latest, samples = state.checks, state.drawn.auditing, final.samples
    if not (known.learning.audit and final.emulated.any()):
        return state.to(otherwise, checks=replace(checks, audits=()))
    if latest and beyond(latest.final.samples, samples).max() < _UNAUDITED:
        if latest.finished:
            checks = replace(checks, audits=checks.audits[:-1])
            latest = replace(latest, finished=False, worth=0)
    else:
        # An audit's points are not wasted if it fails, as they are then learned.
        expected = state.findings.audit_size if state.findings else 0
        most: float = max(_SHORT, len(known.emulator.surrogate.rows), 3 * expected)
        if samples.converged and not _can_go_on(state, known):
            most = 2 * (known.calls_left + known.reserve)
        latest = Auditing.begin(final, _least_points(state, known), most)
    model, best = known.model, samples.points[samples.log_posterior.argmax()]
    slow = np.reshape([point for _, point in state.drawn.suspects.found], (-1, len(model.slow)))
    auditing = latest.suspecting(known.table.rounding(model.join(slow, best[model.fast])))
    return state.to("audit", checks=checks, drawn=replace(state.drawn, auditing=auditing))


def _least_points(state: State, known: Known) -> int:
    """Of an audit. Each failed one is a further sign of a step, if there is any."""
    doubts = 2 + len(state.checks.audits) if state.findings and state.findings.abrupt else 0
    return max(int(known.learning.audit), AFTER_A_STEP * doubts)


def _learning_more(state: State, known: Known, errors: Array, predicted: Array) -> State:
    assert state.refinement
    return state.to("teach", refinement=refine.reopened(state.refinement, known, errors, predicted))


def _may_learn(state: State, known: Known) -> bool:
    """If the warm-up gave up, more exact calls would not help."""
    return known.calls_left > 0 and not (state.findings and state.findings.trouble)


def _can_go_on(state: State, known: Known) -> bool:
    """Whether what a pilot or an audit shows could be learned from."""
    checks: Checks = state.checks
    if state.sampled:
        again = checks.rounds_left > 0 and state.sampled.samples.converged
    else:
        again = checks.pilots_made < checks.pilots
    return again and len(checks.audits) < ROUNDS and _may_learn(state, known)
