"""Adds exact points over the posterior until the emulator is accurate there.

A round is: `note` the results; `teach` the emulator; move the particles, and `refine` with those
that would teach it the most.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from layg._core.records import Array, Samples
from layg._core.saving import copied, saved
from layg._design.climbs import Peak
from layg._design.follower import Follower
from layg._design.hazards import Hazards
from layg._design.known import Known, foreseen, points_of
from layg._design.picks import acquire, tail_particles
from layg._design.probes import EDGE, BoundaryProbes
from layg._design.track_record import TrackRecord
from layg._exact.trial import Wanted
from layg._surrogate.recipe import Recipe
from layg._surrogate.scores import Scores

_GROWTH = 0.12  # of the training set in a round: each costs a fit, and a large one wastes calls
_GROWTH_AFTER_AN_AUDIT = 0.25  # that failed: less would hardly change the fit
_UNKNOWN = 3.0  # with such an error round a peak, the particles cannot judge its mass
_LOOKS = 4  # rounds of points that a peak gets for that reason
_GAIN = 2.5  # in ln L: samples cannot be reweighted to a place that was emulated so much too low
_CLEARED = 0.7  # times the accuracy, or the next samples would show as much again
_LENIENCE = 1.5  # once the tails were seen to, or the particles' scatter would keep finding more
_NOISE_POINTS = 50
_PURPOSE = "learn"
_NO_PREDICTION = "the emulator cannot predict near a peak"


@saved
@dataclass(eq=False)
class Refinement:
    """The functions here leave it as it is, and return a changed copy."""

    follower: Follower
    hazards: Hazards
    record: TrackRecord
    probes: BoundaryProbes = field(default_factory=BoundaryProbes)
    peaks: list[Peak] = field(default_factory=list)
    looks: list[int] = field(default_factory=list)
    """The rounds that each peak may still get before the particles go there."""
    goal: int = 0
    """The least size of the table."""
    lack: str = ""
    """Why the latest points were needed. Nothing if the emulator was good enough."""
    best: float = -np.inf
    """The highest exact height before those."""
    noted: set[int] = field(default_factory=set)
    """The trials whose errors have been counted."""
    gained: bool = True
    """Whether an exact point in the posterior has been far higher than it was emulated."""
    retune: bool = True
    tails_seen: bool = False

    @classmethod
    def begin(cls, known: Known) -> Self:
        learning, model = known.learning, known.model
        record = TrackRecord(len(model.slow), learning, known.calls_left)
        follower = Follower.begin(len(model.names))
        hazards, earlier = Hazards(learning.accuracy), {entry.id for entry in known.trials.own}
        return cls(follower, hazards, record, goal=learning.min_points, noted=earlier)


def with_peaks(state: Refinement, peaks: list[Peak], known: Known) -> Refinement:
    state = copied(state)
    for peak in peaks:
        state.follower.add(peak, known.model)
        state.peaks.append(peak)
        state.looks.append(_LOOKS)
        state.record.start_over()
        state.retune = True
    return state


def without_peaks(state: Refinement, known: Known) -> Refinement:
    """To begin again at a far higher peak. What is known of errors and failures still holds."""
    kept = {name: getattr(state, name) for name in ("record", "probes", "goal", "noted")}
    return replace(Refinement.begin(known), **kept)


def reopened(state: Refinement, known: Known, errors: Array, predicted: Array) -> Refinement:
    """To learn more, after a surprise in sampling or an audit that found these errors in ln L."""
    state = copied(state)
    state.probes.doubt()
    state.retune = bool(len(errors))
    state.gained = state.follower.has_crests or bool((errors > 2 * _GAIN).any())
    state.record.add(errors[np.isfinite(errors)], predicted[np.isfinite(errors)])
    more = int(_GROWTH_AFTER_AN_AUDIT * len(known.emulator.surrogate.rows)) - len(errors) // 2
    state.goal = max(len(known.table) + more * state.retune, known.learning.min_points)
    return state


def missed(
    state: Refinement, known: Known, samples: Samples, lenience: float, rng: np.random.Generator
) -> tuple[Refinement, bool]:
    """See `Follower.missed`."""
    state = copied(state)
    return state, state.follower.missed(known, state.hazards, samples, lenience, rng)


def cut_short(state: Refinement, known: Known, rng: np.random.Generator) -> tuple[Refinement, bool]:
    """See `Follower.cut_short`."""
    state = copied(state)
    return state, state.follower.cut_short(known, rng)


def note(state: Refinement, known: Known) -> tuple[Refinement, Array | None]:
    """Count the errors of the trials that have come back, which were predicted beforehand.

    Also a point to climb on from, if one is so high that the peak cannot have been one.
    """
    if not (entries := known.arrived((_PURPOSE, EDGE), state.noted)):
        return state, None
    state, points = copied(state), points_of(entries)
    state.noted.update(entry.id for entry in entries)
    values, predicted, errors = known.errors_at(entries)
    state.probes.score(entries, known.rows(points))
    with np.errstate(invalid="ignore"):
        state.hazards.score(points, values - predicted)
    if state.follower.following:
        level = state.follower.particles.population.level(0.01)
        state.gained |= bool((values > np.maximum(level, predicted + _GAIN)).any())
    sound = np.isfinite(values) & (predicted > state.best - 50)
    state.record.add(values[sound] - predicted[sound], errors[sound])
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
    earlier = () if not recipe or due or state.retune or not follower.following else recipe.lessons
    scores = known.scores.related(model, table, modes, len(earlier[-1]) if earlier else 0)
    near = np.vstack([table.inputs[scores.depths <= 1], own[:, model.slow]])
    extent = near if table.failures else near[:0]
    same = earlier and len(earlier[-1]) == len(scores)
    taught = Recipe(earlier if same else (*earlier, scores), table.failed_inputs, extent)
    return (
        replace(state, retune=False),
        scores,
        replace(taught, tolerance=recipe.tolerance if recipe else None),
    )


def refine(
    state: Refinement, known: Known, rng: np.random.Generator, *, roughly: bool
) -> tuple[Refinement, tuple[Wanted, ...]]:
    """The next trials. None once the emulator is accurate, or knows the shape if asked `roughly`.

    Nor are there any if more would not help, or cannot be afforded. The `lack` then remains.
    """
    state = copied(state)
    state.best, learned = float(known.scores.values.max()), len(known.emulator.surrogate.rows)
    size = known.batch_size(max(3, math.ceil(_GROWTH * learned)))
    wanted, state.lack = _look_round_peaks(state, known, size, rng), _NO_PREDICTION
    if not wanted or known.calls_left <= 0:
        wanted, state.lack = _next(state, known, size, rng)
    shaped = roughly and state.record.knows_shape and state.follower.following
    if shaped or not state.lack or state.record.hopeless or not known.would_call(wanted):
        return state, ()
    return state, wanted


def _look_round_peaks(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> tuple[Wanted, ...]:
    """Trials round a peak where the fit is still too poor for particles."""
    for place, peak in enumerate(state.peaks):
        error = np.median(known.emulator.errors(peak.draws))
        if not error < np.inf or (error > _UNKNOWN and state.looks[place]):
            state.looks[place] = max(0, state.looks[place] - int(error < np.inf))
            if len(draws := peak.draws[known.are_new(peak.draws)]):
                points = acquire(known, draws, np.full(len(draws), 1 / len(draws)), size, rng)
                return foreseen(known.emulator, points, _PURPOSE)
        state.looks[place] = 0
    return ()


def _next(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> tuple[tuple[Wanted, ...], str]:
    """The next batch, and why it is needed: nothing if it is not."""
    follower = state.follower
    # While the emulator is poor, the far ends of its posterior mean nothing.
    if follower.follow(known, rng, roughly=not state.record.knows_shape):
        wanted, lack = _choose(state, known, size, rng)
        if lack or not follower.sweep_due(known):
            return wanted, lack
        if follower.follow(known, rng, roughly=False, sweep=True):
            return _choose(state, known, size, rng)
    if len(points := follower.confirm(known.slots)):
        state.retune = True
        return foreseen(known.emulator, points, _PURPOSE), "the emulator's peak is not confirmed"
    draws = rng.permutation(state.peaks[0].draws)[:size]
    return foreseen(known.emulator, draws, _PURPOSE), _NO_PREDICTION


def _choose(
    state: Refinement, known: Known, size: int, rng: np.random.Generator
) -> tuple[tuple[Wanted, ...], str]:
    """The same, from the particles."""
    emulator, record, particles = known.emulator, state.record, state.follower.particles
    fitted, more = emulator.surrogate, len(known.table) < state.goal
    points, weights = particles.population.points, particles.population.weights
    tolerance, errors = fitted.tolerance if fitted.gated else None, emulator.errors(points)
    lack = record.judge(points, weights, errors, len(fitted.rows), tolerance, known.calls_left)
    accurate, record.noise = not lack, float(np.median(emulator.noise(points[:_NOISE_POINTS])))

    batch = tail_particles(known, particles, _LENIENCE if state.tails_seen else 1)
    state.tails_seen = accurate
    if not accurate:
        batch = batch[: max(1, min(size // 2, record.trials_due or size))]
    shift = _CLEARED * known.learning.accuracy
    if accurate and len(worst := state.follower.worst(known, state.hazards, shift)):
        even, count = np.full(len(worst), 1 / len(worst)), max(2, size // 3)
        batch = np.vstack([batch, acquire(known, worst, even, count, rng, batch)])
    if len(batch) or more:
        lack = lack or "too few exact points lie in the posterior and its tails"
    probes = batch[:0]
    if fitted.classifier:
        count = max(4, size // 2)
        probes = state.probes.choose(known.model, fitted.classifier, points, weights, count, rng)
    if len(probes):
        lack = lack or "the edge of the region where the model fails is uncertain"
    if accurate and not more:
        size = 0
    elif record.only_tails or record.trials_due:
        size = min(size, max(2, record.trials_due or size // 3))
    chosen = np.vstack([batch, probes])
    count = known.batch_size(max(size, len(chosen))) - len(chosen)
    batch = np.vstack([batch, acquire(known, points, weights, count, rng, chosen)])
    return foreseen(emulator, batch, _PURPOSE) + foreseen(emulator, probes, EDGE), lack
