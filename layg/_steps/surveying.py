"""A run on the coarse model: the ordinary steps, and what its last state gives to the real run."""

from dataclasses import replace

import numpy as np

from layg._core.records import Array
from layg._core.settings import Learning
from layg._core.weights import resample
from layg._design import starts
from layg._design.climbs import Peak
from layg._design.guide import Survey
from layg._design.known import Known, unforeseen
from layg._design.search import Lead, Search, search
from layg._steps import courses, warm_up
from layg._steps.state import FINISHED, Move, State, Step
from layg._surrogate.scores import Scores

_DRAWS = 2000  # they reach the tails beyond 3σ
_NOISY = 0.5  # the share of its error that is noise, which its emulator averages and a pair has


def begin(scores: Scores, learning: Learning, points: Array | None) -> State:
    """It climbs from these points (s, d), or else searches as a run on the theory would."""
    state = courses.begin_posterior(scores, learning, pilots=True, once=False)
    if points is None:
        return state
    leads = tuple(Lead("given", unforeseen(point[None], "start")) for point in points)
    return replace(state, search=Search(agenda=(Lead("highest"),), leads=leads), hunted=True)


def find_peaks(state: State, known: Known, rng: np.random.Generator) -> Move:
    """The ordinary step. It keeps the lesser peaks too, and having no start is not an error."""
    try:
        found = search(state.search or starts.first_search(known), known, starts.SOURCES, rng)
    except starts.NoStart:
        return Move(state.to(FINISHED))
    if wanted := found.wanted(known):
        return Move(replace(state, search=found), wanted)
    return Move(replace(warm_up.on_peaks(state, found, known), climbed=found.peaks))


STEPS: dict[str, Step] = courses.POSTERIOR | {"search": find_peaks}


def flaw(state: State) -> str:
    """Why a survey is of no use, or nothing."""
    if not state.outcome:
        return "it failed, or gave a posterior of zero, at every start that was tried"
    if state.trouble:
        return f"the search on it did not finish: {state.trouble.text}"
    if not (state.findings and state.findings.pilot):
        return "its own posterior could not be learned"
    return ""


def summed_up(state: State, known: Known, rng: np.random.Generator) -> tuple[Survey, bool]:
    """Of one that has no flaw. Also whether it can vouch for its emulator."""
    outcome, findings = state.outcome, state.findings
    assert outcome and findings
    samples, modes = outcome.final.samples, []
    rows = rng.permutation(resample(samples.weights, _DRAWS, rng))
    for draws in findings.pilot:
        heights = known.emulator.height(draws)
        modes.append(Peak(draws[heights.argmax()], float(heights.max()), draws))
    audit = outcome.audits[-1] if outcome.audits else None
    accuracy, sd = (audit.reached, audit.sd) if audit else (np.inf, np.inf)
    survey = Survey(samples.points[rows], samples.log_posterior[rows], tuple(modes), accuracy, sd)
    unmet = {name for name, complaint in outcome.criteria.items() if complaint} - {"audit"}
    # Where it fails, the theory may not. The warnings say if that cuts its posterior.
    sound = audit and not (unmet or audit.surprise or outcome.warnings)
    return survey, bool(sound and audit and audit.noise < _NOISY * sd + 1e-3)


def rivals(state: State, survey: Survey) -> tuple[Peak, ...]:
    """The peaks that its search found apart from its posterior, each as a drop below the best."""
    best, kept = max(mode.value for mode in survey.modes), list(survey.modes)
    for peak in sorted(state.climbed, key=lambda own: -own.value):
        gaps = (np.abs(peak.point - own.point) - 3 * own.draws.std(axis=0) for own in kept)
        if all(gap.max() > 0 for gap in gaps):
            kept.append(peak)
    return tuple(own._replace(value=own.value - best) for own in kept[len(survey.modes) :])
