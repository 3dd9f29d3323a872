"""The steps that find a posterior and learn the theory there."""

from dataclasses import replace

import numpy as np

from layg._design import folds, hunts, refine, rough, starts, steps
from layg._design.findings import Trouble, sum_up
from layg._design.known import Known
from layg._design.search import Search, matters, search
from layg._steps.rounds import after_learning
from layg._steps.state import Move, State


def find_peaks(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Climb from the start, from points spread over the priors, or from a surprise."""
    found = search(state.search or starts.first_search(known), known, starts.SOURCES, rng)
    if wanted := found.wanted(known):
        return Move(replace(state, search=found), wanted)
    return Move(on_peaks(state, found, known))


def on_peaks(state: State, found: Search, known: Known) -> State:
    """Once this search has ended."""
    peaks = sorted(found.peaks, key=lambda peak: -peak.value)
    peaks = [own for own in peaks if matters(own.value, peaks[0].value, len(known.model.slow))]
    refinement = refine.with_peaks(state.refinement or refine.Refinement.begin(known), peaks, known)
    trouble = Trouble("search", found.unsettled) if found.unsettled else state.trouble
    return state.to("teach", search=None, refinement=refinement, trouble=trouble)


def teach(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Count the errors of the latest results, and then give those to the emulator.

    Stored results are counted first.
    """
    assert state.refinement
    if known.stored and (state.refinement.folds is None or state.refinement.folds):
        return Move(_cross_validated(state, known))
    refinement, surprise = refine.note(state.refinement, known)
    if surprise is not None:
        climb = Search(climbs=(rough.begin(known, "", surprise, 1.0, rng),))
        refinement = refine.without_peaks(refinement, known)
        return Move(state.to("search", search=climb, refinement=refinement))
    refinement, scores, recipe = refine.teach(refinement, state.recipe, known, rng)
    stage = "hunt" if state.search else "refine"
    return Move(state.to(stage, refinement=refinement, scores=scores, recipe=recipe))


def choose_points(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Those that the unmet criteria ask for. Other modes are sought once the shape is known."""
    assert state.refinement
    refinement, wanted = refine.refine(state.refinement, known, rng)
    state, follower = replace(state, refinement=refinement), refinement.follower
    if not (state.hunted or known.trials.out) and (refinement.knows_shape or not wanted):
        begun = (
            hunts.hunt(follower.particles, far=not known.trend) if follower.following else Search()
        )
        return Move(state.to("hunt", search=begun, hunted=True, beside=wanted))
    if wanted or known.trials.out:
        return Move(state.to("teach"), wanted, hasty=bool(wanted), wait=True)
    if follower.following and not refinement.lacks:
        particles = follower.particles.population
        if (test := steps.accuse(state.steps, known, particles)).cuts:
            return Move(state.to("bisect", steps=test))
        abrupt = refinement.abrupt or refinement.record.jumped
        abrupt = abrupt or steps.abrupt(state.steps, known, particles)
        state = replace(state, refinement=replace(refinement, abrupt=abrupt))
    return Move(_summed_up(state, known, rng))


def hunt(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Look for other modes than the particles know. Free slots take the trials `beside`."""
    beside, state = state.beside, replace(state, beside=())
    assert state.refinement and state.search
    particles = state.refinement.follower.particles
    found = search(state.search, known, hunts.sources(particles), rng)
    if wanted := found.wanted(known):
        free = known.batch_size(count := known.calls_for(wanted)) - count
        return Move(replace(state, search=found), (*wanted, *beside[:free]))
    if second := hunts.second_hunt(found):
        refinement = replace(state.refinement, retune=True)
        return Move(state.to("teach", search=second, refinement=refinement))
    peaks, trouble = hunts.new_peaks(found, known.model, particles), state.trouble
    if known.store_alone:
        trouble = Trouble("budget", found.unsettled) if found.unsettled else trouble
    elif known.calls_left <= 0:
        trouble = Trouble("budget", "other peaks were not sought in full")
    refinement = refine.with_peaks(state.refinement, peaks, known)
    state = state.to("teach", search=None, refinement=refinement, trouble=trouble)
    return Move(state, () if peaks else beside, hasty=True)


def bisect(state: State, known: Known, _: np.random.Generator) -> Move:
    """Find out whether a point that the others cannot predict lies beyond a step in the theory."""
    assert state.refinement
    test, wanted = steps.bisect(state.steps, known, state.refinement.follower.particles.population)
    return Move(state.to("bisect" if wanted else "teach", steps=test), wanted)


def _cross_validated(state: State, known: Known) -> State:
    """With one more fold of the stored results counted, and the emulator's recipe for the next."""
    assert state.refinement
    if state.refinement.folds:
        refinement = folds.test(state.refinement, known)
    else:
        refinement = state.refinement
        known = replace(known, scores=folds.with_fast_values(refinement, known))
    refinement, recipe = folds.hold_out(refinement, known)
    return replace(state, refinement=refinement, scores=known.scores, recipe=recipe)


def _summed_up(state: State, known: Known, rng: np.random.Generator) -> State:
    assert state.refinement and state.recipe
    findings, recipe = sum_up(state.refinement, state.recipe, known, rng)
    return after_learning(replace(state, findings=findings, recipe=recipe), known)
