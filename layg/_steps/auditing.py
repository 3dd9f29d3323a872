"""The step that measures how far emulation has moved the numbers, and learns more if it must."""

from dataclasses import replace

import numpy as np

from layg._checks.audit import Audit
from layg._checks.auditor import Auditing, Auditor, surprise
from layg._checks.free import beyond
from layg._checks.reweight import Reweighted
from layg._checks.running import RunningAudit, bias, derived_errors, edge_errors
from layg._core.records import Array
from layg._design import refine
from layg._design.known import Known, foreseen
from layg._design.standing import Standing, inside
from layg._steps.rounds import AFTER_A_STEP, can_go_on, learning_more, next_round, streams
from layg._steps.state import SAMPLE, Drawn, Move, State

_SHORT = 40  # points of an audit: always cheaper than another round of learning and sampling
_UNAUDITED = 0.05  # of the samples: chance puts a hundredth beyond the range of the audited ones
_DISTRUST = (1.25, 3)  # the least and most by which a failed audit scales the stated errors
# In σ. A few hostile runs in a hundred miss a step beyond every exact point, and are 0.01σ out.
_UNSEEN = 0.002
_CHANCE = 2  # standard errors: a smaller bias is only the scatter of the points that show it


def with_audit(state: State, known: Known, final: Reweighted, *, otherwise: str) -> State:
    """If one is wanted, and anything was emulated. One that has passed goes on while it holds."""
    checks, latest, samples = state.checks, state.drawn.auditing, final.samples
    running = streams(state, known)
    if not ((running or known.learning.audit) and final.emulated.any()):
        return state.to(otherwise, checks=replace(checks, audits=()))
    if latest and latest.finished:  # its result is to be replaced, unless it is too narrow
        narrow = len(latest.points) and beyond(latest.final.samples, samples).max() >= _UNAUDITED
        checks = checks if narrow else replace(checks, audits=checks.audits[:-1])
        latest = None if narrow else replace(latest, finished=False, worth=0)
    if not (latest and len(latest.points)):
        # An audit's points are not wasted if it fails, as they are then learned.
        most: float = max(_SHORT, len(known.emulator.surrogate.rows))
        if samples.converged and not can_go_on(state, known):
            most = 2 * (known.calls_left + known.reserve)
        abrupt = bool(state.refinement and state.refinement.abrupt)
        least = max(int(known.learning.audit), AFTER_A_STEP * abrupt)
        begun = Auditing.begin(final, least, most)
        latest = replace(begun, suspects=latest.suspects, asked=latest.asked) if latest else begun
    model, best = known.model, samples.points[samples.log_posterior.argmax()]
    slow = np.reshape([point for _, point in state.drawn.suspects.found], (-1, len(model.slow)))
    auditing = latest.suspecting(known.table.rounding(model.join(slow, best[model.fast])))
    return state.to("audit", checks=checks, drawn=replace(state.drawn, auditing=auditing))


def audit(state: State, known: Known, rng: np.random.Generator) -> Move:
    """From the stream's own tests, or else from fresh exact calls in the posterior."""
    running = streams(state, known)
    auditing, points, result = (_running if running else _held_out)(state, known, rng)
    drawn = replace(state.drawn, auditing=auditing)
    if not result:
        return Move(replace(state, drawn=drawn), foreseen(known.emulator, points, "audit"))

    checks, audits = state.checks, (*state.checks.audits, result)
    # The flank of a narrow feature moves nothing itself, but it is worth learning once.
    wanting = not result.passed or (result.shocked and len(audits) == 1)
    if not (wanting and can_go_on(state, known)):
        drawn = replace(drawn, failures=len(known.table.failures))
        stage = "verdict" if state.sampled else SAMPLE
        return Move(state.to(stage, checks=replace(checks, audits=audits), drawn=drawn))
    state = replace(state, checks=(checks := replace(checks, audits=audits)))
    if not state.refinement:
        excess = np.nan_to_num(2 * result.sd / known.emulator.surrogate.tolerance)
        checks = replace(checks, distrust=float(np.clip(excess, *_DISTRUST)))
        return Move(next_round(replace(state, checks=checks, drawn=Drawn()), known))
    fresh = () if running else (result.differences, result.predicted)
    state = learning_more(state, known, *fresh)
    assert state.refinement
    if not result.surprise:
        unlearned = 0 if running else result.points
        state = replace(state, refinement=refine.enlarged(state.refinement, known, unlearned))
    elif state.sampled:  # they lack the mass that it found
        state = next_round(state, known).to("teach")
    return Move(state)


def _held_out(
    state: State, known: Known, rng: np.random.Generator
) -> tuple[Auditing, Array, Audit | None]:
    """The audit so far, and either the points that it wants next or its result."""
    assert state.drawn.auditing
    particles = state.findings.population if state.findings else None
    auditor = Auditor(known.emulator, known.learning, state.drawn.auditing, particles)
    allowed = known.calls_left + known.reserve
    auditing, points = auditor.ask(allowed, known.slots, known.untried, rng)
    return auditing, points, None if len(points) else auditor.result


def _running(
    state: State, known: Known, rng: np.random.Generator
) -> tuple[Auditing, Array, Audit | None]:
    """The same. The only points that it wants are those that the trust region has hidden."""
    auditing, refinement, emulator = state.drawn.auditing, state.refinement, known.emulator
    assert auditing and refinement and state.findings
    suspects, final, record = auditing.suspects, auditing.final, refinement.record
    if not auditing.asked and len(suspects) and known.calls_left > 0:
        return replace(auditing, asked=True), suspects, None

    model, fitted, samples = known.model, emulator.surrogate, final.samples
    columns = np.hstack([samples.points, final.derived])
    standing = Standing.of(known, record, columns, samples.weights, final.errors / fitted.caution)
    influence, places, d = standing.influence, inside(known), len(model.names)
    exact = known.scores.points[fitted.rows[places]]
    derived = derived_errors(emulator, exact, places, influence.sds[d:])
    own = influence.of_own_errors(np.append(np.zeros(d), derived), standing.count)
    edge = edge_errors(emulator, final, influence, refinement.probes.misplaced)
    unseen = min(_UNSEEN, known.learning.accuracy / 10)  # no number of calls would lower it
    errors = np.sqrt(standing.shift_errors**2 + own**2 + edge**2 + unseen**2)
    shifts, mean = bias(emulator, final, influence, exact, rng)
    shifts *= np.maximum(1 - (_CHANCE * errors / (np.abs(shifts) + 1e-300)).clip(max=1) ** 2, 0)
    lost = state.trouble and state.trouble.cause == "search"
    result = RunningAudit(
        differences=record.actual,
        predicted=record.stated,
        weights=np.full(len(record), 1 / max(len(record), 1)),
        names=[*model.names, *(own.name for own in model.derived)],
        shifts=shifts,
        errors=errors,
        derived_error=float(derived.max(initial=0)),
        tolerance=fitted.tolerance,
        pointwise=False,
        accuracy=known.learning.accuracy,
        surprise=surprise(emulator, suspects, state.findings.population),
        noise=record.noise,
        error=standing.typical,
        mean=mean,
        mean_error=standing.mean_error,
        most_shift=standing.most_shift(found=not lost and "peak" not in refinement.lacks),
    )
    return replace(auditing, finished=True), suspects[:0], result
