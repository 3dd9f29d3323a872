"""Starts from any other peak of the emulator that may be higher than the best so far."""

from dataclasses import replace

import numpy as np

from layg._core.records import Array
from layg._design.climbs import Peak
from layg._design.known import Known
from layg._design.maxima.common import KNOWN, add_climb, emulator_error, is_apart, margin
from layg._design.maxima.state import FREE, Maxima
from layg._design.moves import scales_of
from layg._design.precise import PreciseClimb
from layg._design.rivals import apart, emulated_peaks, fast_starts, remote_starts

_CHALLENGES = 4  # rounds, each of which must have found a higher peak for there to be another


def rivals(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    if _challenge(state, [FREE], known, rng):
        state.agenda.insert(0, "rivals")


def rivals_at_each_value(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    if _challenge(state, list(range(len(state.values))), known, rng):
        state.agenda.insert(0, "rivals at each value")
    else:
        state.ridge = None


def _challenge(state: Maxima, places: list[int], known: Known, rng: np.random.Generator) -> bool:
    """Start from any other peak that may be higher at each place. False if that is over."""
    levels, rows = np.array([*map(state.level, places)]), [*map(state.leader, places)]
    risen = levels > state.levels[-1] + state.tolerance if state.levels else [True]
    if len(state.levels) == _CHALLENGES:
        for row in np.array(rows)[risen]:
            fault = "each look found another peak, higher than the last"
            state.climbs[row] = replace(state.climbs[row], fault=fault)
    if len(state.levels) == _CHALLENGES or not any(risen):
        state.levels = []
        return False
    state.levels.append(levels)
    leaders = [state.climbs[row] for row in rows]
    for place, leader in zip(places, leaders, strict=True):
        points = np.vstack([*(own.point for own in leaders), _contour(state, leader, known)])
        if peak := _challenger(leader.view(known), leader, state.at(place), points, rng):
            # Under a hold, the draws show only a slice of the peak.
            own = leader.free & (leader.hold is None)
            scales = np.where(own, scales_of(known.model, peak.draws), leader.scales)
            add_climb(state, place, known, peak.point, scales, rng, leader.hold)
    return True


def _contour(state: Maxima, leader: PreciseClimb, known: Known) -> Array:
    """Points all round the peak, about as low as a held climb. Its value may be met on any side."""
    peak = state.climbs[state.leader(FREE)]
    if not leader.hold or leader.value == -np.inf:
        return np.empty((0, len(peak.point)))
    coordinates = known.model.coordinates.around(peak.point[None])
    offsets = leader.hold.offsets * np.sqrt(2 * abs(peak.value - leader.value) / len(peak.point))
    return coordinates.inside(
        coordinates.forward(peak.point[None]) + np.vstack([offsets, -offsets])
    )


def _challenger(
    known: Known,
    leader: PreciseClimb,
    climbs: list[PreciseClimb],
    others: Array,
    rng: np.random.Generator,
) -> Peak | None:
    """From other modes of the fast parameters, known points, and these `others` (k, d)."""
    model, emulator = known.model, known.emulator
    centre, scales, free = leader.point, leader.grain, leader.free
    if leader.value == -np.inf or not free.any():
        return None
    level = leader.value + model.lift(centre[None])[0] + leader.tolerance
    points = np.vstack([known.scores.points, others])
    remote = remote_starts(emulator, np.where(free, points, centre), centre, scales)
    starts = np.vstack([fast_starts(emulator, centre, scales, free, rng), remote])
    for peak in emulated_peaks(emulator, starts, centre, scales, free, rng):
        error = emulator_error(known, peak.point)
        # At the leader's own slow parameters, the emulator is as good as exact.
        there = model.join(centre[None, model.slow], peak.point[None, model.fast])
        other_fast = apart(model, there, centre, scales)[0]
        near = other_fast and emulator.height(there)[0] > level - 4 * margin(known)
        hopeful = (error < KNOWN or near) and peak.value + 2 * error > level
        if hopeful and is_apart(known, peak.point, climbs):
            return peak
    return None
