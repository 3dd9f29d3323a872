"""The ways back from sampling and auditing: to more learning, or to another round of samples."""

from dataclasses import replace

import numpy as np

from layg._core.records import Array
from layg._design import refine
from layg._design.known import Known
from layg._steps.state import Drawn, State

ROUNDS = 8  # of sampling, and of audits: a run that needs more is not getting better
PILOTS = 25  # in a round: each that shows more to learn costs only a few exact calls
AFTER_A_STEP = 120  # points of an audit: they meet an error over 2.5% of the posterior
_NONE = np.empty(0)


def learning_more(
    state: State, known: Known, errors: Array = _NONE, predicted: Array = _NONE
) -> State:
    """With the errors at an audit's own points, if there are any."""
    assert state.refinement
    failed = len(known.table.failures) > state.drawn.failures
    refinement = refine.reopened(state.refinement, known, errors, predicted, failed=failed)
    return state.to("teach", refinement=refinement)


def after_learning(state: State, known: Known) -> State:
    """Any samples are reweighted, unless an exact point has shown mass that they lack."""
    state = replace(state, drawn=Drawn(failures=len(known.table.failures)))
    assert state.refinement
    if not state.sampled:
        return state.to("pilot")
    lacking = state.refinement.gained or not state.refinement.follower.following
    if lacking:
        return next_round(state, known)
    return state.to("review", sampled=replace(state.sampled, stale=True))


def next_round(state: State, known: Known) -> State:
    """Of sampling."""
    checks = replace(state.checks, rounds_left=state.checks.rounds_left - 1, pilots_made=0)
    drawn = Drawn(auditing=state.drawn.auditing, failures=len(known.table.failures))
    return state.to("pilot", checks=checks, sampled=None, drawn=drawn)


def may_learn(state: State, known: Known) -> bool:
    """If the warm-up gave up, more exact calls would not help."""
    return known.calls_left > 0 and not (state.findings and state.findings.gave_up)


def can_go_on(state: State, known: Known) -> bool:
    """Whether what a pilot or an audit shows could be learned from."""
    checks = state.checks
    if state.sampled:
        again = checks.rounds_left > 0 and state.sampled.samples.converged
    else:
        again = checks.pilots_made < checks.pilots
    return again and len(checks.audits) < ROUNDS and may_learn(state, known)


def streams(state: State, known: Known) -> bool:
    """Whether the warm-up's trials are the audit, or the samples need one at fresh points.

    They do under a gate, where the sampler trains the emulator. They also do after a step, which a
    fit can misplace and still be sure of, unless the budget has no room.
    """
    if not state.refinement or known.emulator.surrogate.gated:
        return False
    begun = state.drawn.auditing and len(state.drawn.auditing.points)
    step = state.refinement.abrupt and known.learning.audit and known.calls_left >= AFTER_A_STEP
    return not (state.sampled and (state.checks.fresh or step or begun))
