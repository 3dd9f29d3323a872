"""One stream of trials over the posterior, each of which first tests the emulator and then teaches.

A round is: `note` the results; `teach` the emulator; move the particles, and `refine` with the
trials that the unmet criteria ask for.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias

import numpy as np

from layg._core.records import Array, Rows, Samples
from layg._core.saving import copied, saved
from layg._core.weights import resample
from layg._design import criteria
from layg._design.batches import PICKED, RANDOM, WIDE, compose
from layg._design.climbs import Peak
from layg._design.criteria import Lack, View
from layg._design.follower import Follower
from layg._design.known import Known, foreseen, points_of
from layg._design.picks import acquire
from layg._design.probes import EDGE, BoundaryProbes
from layg._design.standing import Standing
from layg._design.track_record import TrackRecord
from layg._exact.table import FAILED, UNKNOWN
from layg._exact.trial import Wanted
from layg._proposal.population import Population
from layg._surrogate.penalties import penalised
from layg._surrogate.recipe import Recipe
from layg._surrogate.scores import Scores
from layg._surrogate.trust import WILD

_GROWTH = 0.1  # of the training set in a round: each costs a fit, and a large one wastes calls
_FEW = 25  # points, which do not count for that: their fit takes no time
_GROWTH_AFTER_AN_AUDIT = 0.25  # that failed: less would hardly change the fit
_SHAPED = (0.5, 1.5)  # the error in ln L at which the shape is known, and if it has stopped falling
_SPARE = 6  # points in the posterior beyond its dimension, before that error is believed
_GAIN = 2.5  # in ln L: samples cannot be reweighted to a place that was emulated so much too low
TESTED = 3  # the depth beyond which an error says little of those in the posterior
_PATIENCE = 200  # points, before which a lumpy posterior's error may well seem to have stalled
_NOISE_POINTS = 50
Batch: TypeAlias = tuple[Wanted, ...]
_NO_PREDICTION = {"peak": Lack("the emulator cannot predict near a peak")}


@saved
@dataclass(eq=False)
class Refinement:
    """The functions here leave it as it is, and return a changed copy."""

    follower: Follower
    record: TrackRecord = field(default_factory=TrackRecord)
    probes: BoundaryProbes = field(default_factory=BoundaryProbes)
    peaks: list[Peak] = field(default_factory=list)
    goal: int = 0
    """The least size of the table."""
    abrupt: bool = False
    """Whether the theory shows signs of a step."""
    lacks: dict[str, str] = field(default_factory=dict)
    """The criteria that were last unmet, each with what it lacked."""
    calls_due: float = 0.0
    """About how many more those needed."""
    best: float = -np.inf
    """The highest exact height before the latest trials."""
    noted: set[int] = field(default_factory=set)
    """The trials whose errors have been counted."""
    gained: bool = True
    """Whether an exact point in the posterior has been far higher than it was emulated."""
    retune: bool = True
    passes: int = 0
    """The recent looks at which it was accurate."""
    knows_shape: bool = False
    hopeless: bool = False
    """Whether more points have stopped helping."""
    folds: tuple[Rows, ...] | None = None
    """Of the stored rows that are yet to test the emulator, once those have been dealt."""

    @classmethod
    def begin(cls, known: Known) -> Self:
        learning, follower = known.learning, Follower.begin(len(known.model.names))
        earlier = {entry.id for entry in known.trials.own}
        return cls(follower, goal=learning.min_points, noted=earlier)


def with_peaks(state: Refinement, peaks: list[Peak], known: Known) -> Refinement:
    state = copied(state)
    for peak in peaks:
        state.follower.add(peak, known.model)
        state.peaks.append(peak)
        state.record, state.hopeless, state.retune = replace(state.record, history=()), False, True
        state.passes = 0
    return state


def without_peaks(state: Refinement, known: Known) -> Refinement:
    """To begin again at a far higher peak. What is known of failures still holds."""
    kept = {name: getattr(state, name) for name in ("probes", "goal", "noted")}
    return replace(Refinement.begin(known), **kept)


def reopened(
    state: Refinement, known: Known, errors: Array, predicted: Array, *, failed: bool
) -> Refinement:
    """To learn more, with these errors of an audit's own points, or as the theory has `failed`."""
    state = copied(state)
    if failed:
        state.probes.doubt()
    state.gained = state.follower.has_crests or bool((errors > 2 * _GAIN).any())
    state.record = state.record.tested(errors, predicted, random=True)
    state.goal = known.learning.min_points
    return state


def enlarged(state: Refinement, known: Known, fresh: int) -> Refinement:
    """To grow after an audit that has failed, whose `fresh` points are not yet learned."""
    more = int(_GROWTH_AFTER_AN_AUDIT * len(known.emulator.surrogate.rows)) - fresh // 2
    goal = max(len(known.table) + more, state.goal)
    return replace(state, goal=goal, retune=True, probes=BoundaryProbes())


def missed(
    state: Refinement, known: Known, samples: Samples, lenience: float, rng: np.random.Generator
) -> tuple[Refinement, bool]:
    """Whether a sampler has found mass that is poorly learned. The next points then go there.

    That mass must be able to move a number by `lenience` times the accuracy.
    """
    if not state.follower.following:
        return state, False
    state = copied(state)
    state.follower.see(known, samples, rng)
    assert state.follower.sampled
    limit, gated = lenience * known.learning.accuracy, known.emulator.surrogate.gated
    poor = not gated and _standing(state, known, state.follower.sampled).accuracy > limit
    return state, poor or bool(len(state.follower.unconfirmed))


def cut_short(state: Refinement, known: Known, rng: np.random.Generator) -> tuple[Refinement, bool]:
    """See `Follower.cut_short`."""
    state = copied(state)
    return state, state.follower.cut_short(known, rng)


def note(state: Refinement, known: Known) -> tuple[Refinement, Array | None]:
    """Count the errors of the trials that have come back, which were predicted beforehand.

    Also a point to climb on from, if one is so high that the peak cannot have been one.
    """
    if not (entries := known.arrived((PICKED, RANDOM, EDGE), state.noted)):
        return state, None
    state, points = copied(state), points_of(entries)
    state.noted.update(entry.id for entry in entries)
    values, predicted, errors = known.errors_at(entries)
    rows = known.rows(points)
    failed = (rows == FAILED) | np.isin(rows, np.flatnonzero(penalised(known.table, known.scores)))
    state.probes.score(entries, failed)
    if state.follower.following:
        level = state.follower.particles.population.level(0.01)
        state.gained |= bool((values > np.maximum(level, predicted + _GAIN)).any())
    inside = np.maximum(values, predicted) > state.best - TESTED * (points.shape[1] + 3)
    inside &= np.isfinite(values + predicted) & ~failed & (errors < WILD)
    random = np.array([entry.purpose == RANDOM for entry in entries])
    differences = values[inside] - predicted[inside]
    state.record = state.record.tested(differences, errors[inside], random[inside])
    soars = values.max() > state.best + 10 + 2 * points.shape[1]
    return state, points[values.argmax()] if soars else None


def teach(
    state: Refinement, recipe: Recipe | None, known: Known, rng: np.random.Generator
) -> tuple[Refinement, Scores, Recipe]:
    """The emulator is tuned again only when it has grown, or has been caught out."""
    model, table, follower = known.model, known.table, state.follower
    if follower.following:
        modes, own = follower.particles.modes(rng), follower.particles.population.points
    else:
        modes, own = [peak.draws for peak in state.peaks], state.peaks[0].draws[:0]
    due = not recipe or recipe.due_for_tuning(len(table), known.learning.growth)
    due |= bool(recipe and recipe.mark != (known.trend and known.trend.mark))
    due |= bool(recipe and (penalised(table, known.scores)[known.emulator.surrogate.rows]).any())
    earlier = () if not recipe or due or state.retune or not follower.following else recipe.lessons
    scores = known.scores.related(model, table, modes, len(earlier[-1]) if earlier else 0)
    near = np.vstack([table.inputs[scores.depths <= 1], own[:, model.slow]])
    cut = penalised(table, scores)
    extent = near if table.failures or cut.any() else near[:0]
    same = earlier and len(earlier[-1]) == len(scores)
    taught = Recipe(earlier if same else (*earlier, scores), table.failed_inputs, extent)
    return (
        replace(state, retune=False),
        scores,
        replace(taught, tolerance=recipe.tolerance if recipe else None, trend=known.trend),
    )


def refine(state: Refinement, known: Known, rng: np.random.Generator) -> tuple[Refinement, Batch]:
    """The next trials. None once every criterion is met.

    Nor are there any if more would not help, or cannot be afforded. The `lacks` then remain.
    """
    state = copied(state)
    state.best, learned = float(known.scores.values.max()), len(known.emulator.surrogate.rows)
    size = known.batch_size(max(2, math.ceil(_GROWTH * (learned - _FEW))))
    wanted, lacks = _look_round_peaks(state, known, size, rng), _NO_PREDICTION
    if not wanted or known.calls_left <= 0:
        wanted, lacks = _next(state, known, size, rng)
    state.lacks = {name: lack.text for name, lack in lacks.items()}
    state.calls_due = max(map(_calls_of, lacks.values()), default=0)
    return state, wanted if lacks and not state.hopeless and known.would_call(wanted) else ()


def _look_round_peaks(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> Batch:
    """Trials round a peak while the error model has too few points to state any error there."""
    for peak in state.peaks:
        if not np.median(known.emulator.errors(peak.draws)) < np.inf:
            state.hopeless = len(known.table) > _patience(known)
            failing = known.emulator.surrogate.fails(peak.draws[:, known.model.slow])
            if len(draws := peak.draws[known.are_new(peak.draws) & ~failing]):
                points = acquire(known, draws, np.full(len(draws), 1 / len(draws)), size, rng)
                return foreseen(known.emulator, points, PICKED)
    return ()


def _next(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> tuple[Batch, dict[str, Lack]]:
    """The next batch, and the criteria that need it."""
    follower = state.follower
    # While the emulator is poor, the far ends of its posterior mean nothing. But with many slots,
    # a round costs far more than a look for them before it.
    wide = known.slots > WIDE
    following = follower.follow(known, rng, roughly=not (state.knows_shape or wide), sweep=wide)
    if following:
        view, lacks = _judge(state, known, size, rng)
        if not lacks and follower.sweep_due(known):
            following = follower.follow(known, rng, roughly=False, sweep=True)
            view, lacks = _judge(state, known, size, rng) if following else (view, lacks)
        if following:
            return compose(view, lacks), lacks
    if len(points := follower.confirm(known.slots)):
        state.retune, lack = True, Lack("the emulator's peak is not confirmed")
        return foreseen(known.emulator, points, PICKED), {"peak": lack}
    draws = rng.permutation(state.peaks[0].draws)[:size]
    return foreseen(known.emulator, draws, PICKED), _NO_PREDICTION


def _judge(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> tuple[View, dict[str, Lack]]:
    """The criteria that are unmet on the particles. It also adds this round to the record."""
    follower, learned = state.follower, len(known.emulator.surrogate.rows)
    population, n = follower.particles.population, len(known.model.slow)
    noises = known.emulator.noise(population.points[resample(population.weights, _NOISE_POINTS)])
    standing = _standing(state, known, population)
    noise = min(state.record.understatement * math.sqrt(np.mean(noises**2)), standing.typical)
    state.record = state.record.after_round(learned, standing.typical, standing.accuracy, noise)
    standing = replace(standing, record=state.record)
    sampled = _standing(state, known, follower.sampled) if follower.sampled else None
    demands = state.probes, state.goal, state.passes
    view = View(known, follower.particles, standing, sampled, *demands, size, rng)
    lacks = criteria.unmet(view)

    stalled, rough = state.record.stalled, standing.typical > _SHAPED[0]
    state.passes = state.passes + 1 if criteria.is_accurate(lacks) else state.passes // 2
    state.knows_shape = standing.typical < _SHAPED[stalled] and standing.count >= n + _SPARE
    beaten = "accuracy" in lacks and rough and state.record.stuck
    state.hopeless = (beaten or ("tolerance" in lacks and stalled)) and learned > _patience(known)
    return view, lacks


def _standing(state: Refinement, known: Known, population: Population) -> Standing:
    points = population.points
    stated = np.where(known.rows(points) == UNKNOWN, known.emulator.errors(points), 0)
    return Standing.of(known, state.record, points, population.weights, stated)


def _calls_of(lack: Lack) -> float:
    return lack.calls + lack.draws + len(lack.points)


def _patience(known: Known) -> float:
    """The points before which no error is taken to have stopped falling for good."""
    quadratic = math.comb(len(known.model.slow) + 2, 2)
    return max(_PATIENCE, 4 * quadratic, min(known.limit or np.inf, 3000) / 3)
