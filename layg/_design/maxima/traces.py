"""Starts at the values of a profile, along the ridge from each peak."""

import numpy as np

from layg._core.records import Array
from layg._design import holds
from layg._design.holds import Hold
from layg._design.known import Known
from layg._design.maxima.common import add_climb, is_apart, margin, peak_near
from layg._design.maxima.state import FREE, Maxima, Trace
from layg._design.moves import scales_of
from layg._design.precise import PreciseClimb
from layg._model.peak import Ridge

_STRIDE = 6.0  # in σ: a value further than this from any that is known waits for those between
_TRIES = 2000  # starts, where a joint prior forbids the one on the ridge
_OFFSETS = 32  # of a peak's draws, which measure a derived parameter's σ to 12%


def best_ridge(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    if state.level(FREE) > -np.inf:
        _begin_trace(state, state.leader(FREE), known, rng)
    else:
        state.agenda = []


def other_ridges(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """That of each lesser peak in turn. After the last, the whole profile is lifted."""
    traced = [state.climbs[row] for row in state.traced]
    peaks = [row for row, place in enumerate(state.places) if place == FREE]
    for row in sorted(peaks, key=lambda row: -state.climbs[row].value):
        if state.climbs[row].value > -np.inf and is_apart(known, state.climbs[row].point, traced):
            state.agenda.insert(0, "other ridges")
            _begin_trace(state, row, known, rng)
            return
    leaders = [state.climbs[state.leader(place)] for place in range(len(state.values))]
    state.ridge = _ridge(known, state.column, [traced[0], *leaders])


def _begin_trace(state: Maxima, peak: int, known: Known, rng: np.random.Generator) -> None:
    draws = peak_near(known, state.climbs[peak].point, rng).draws
    offsets, scales = draws - draws.mean(axis=0), scales_of(known.model, draws)
    along = np.ma.masked_invalid(holds.values_at(known, state.column, draws)).anom().filled(0)
    slopes = along @ offsets / (along @ along + 1e-300)
    levels = np.array([state.level(place) for place in range(len(state.values))])
    stride, located = _STRIDE * along.std(), known.model.coordinates.around(draws).forward(draws)
    few = (located - located.mean(axis=0))[:_OFFSETS]
    state.traced.append(peak)
    state.trace = Trace(peak, len(state.climbs), slopes, scales, stride, levels, few)
    go_along(state, state.trace, known, rng)


def go_along(state: Maxima, trace: Trace, known: Known, rng: np.random.Generator) -> None:
    """Starts at the next values where the ridge may be the highest."""
    own, column = state.climbs[trace.first :], state.column
    reached = [state.climbs[trace.peak], *(climb for climb in own if climb.value > -np.inf)]
    positions, gaps = _positions(known, column, reached), {}
    for place in sorted(set(range(len(state.values))) - set(state.places[trace.first :])):
        distances = np.nan_to_num(np.abs(positions - state.values[place]), nan=np.inf)
        near = reached[distances.argmin()]
        if near.value + (margin(known) if near.doubt > 1 else 1) >= trace.levels[place]:
            gaps[place] = distances.min()
    for place in (its for its, gap in gaps.items() if gap <= max(trace.stride, min(gaps.values()))):
        value = float(state.values[place])
        starts = _continued(known, reached, positions, value, trace.slopes)
        if state.derived:
            hold = holds.measured(Hold(value, trace.offsets), known, starts[-1])
            start = _highest_around(holds.seen(known, hold), starts, trace, rng)
        else:
            hold, start = None, _first_allowed(known, starts, column, value, trace, rng)
        add_climb(state, place, known, start, trace.scales, rng, hold)
    state.ridge = _ridge(known, column, reached)
    if not gaps and all(climb.ended for climb in own):
        state.trace = state.ridge = None


def _continued(
    known: Known, reached: list[PreciseClimb], positions: Array, value: float, slopes: Array
) -> Array:
    """Starts (3, d) on the line through the nearest maxima: at this value, and back from it."""
    near, *others = np.argsort(np.abs(positions - value), kind="stable")
    prior, point = known.model.prior, reached[near].point
    step = np.nan_to_num(value - positions[near])
    if others and abs(span := positions[near] - positions[others[0]]) > abs(step) / 3:
        slopes = (point - reached[others[0]].point) / span
    return np.asarray(np.clip(point + np.outer([1, 0.5, 0], step * slopes), prior.low, prior.high))


def _first_allowed(
    known: Known, starts: Array, column: int, value: float, trace: Trace, rng: np.random.Generator
) -> Array:
    """With a sampled parameter at its value: one of the starts, or else a point near them."""
    starts[:, column] = value
    if not (allowed := np.isfinite(known.emulator(starts))).any():
        starts = _further(known, starts[:1], trace.scales, rng)
        starts[:, column] = value
        allowed = np.isfinite(known.emulator(starts))
    return np.asarray(starts[allowed.argmax()])


def _highest_around(known: Known, starts: Array, trace: Trace, rng: np.random.Generator) -> Array:
    """The same under a hold. A derived value may be met on either side of the nearest maximum."""
    coordinates = known.model.coordinates.around(starts[-1:])
    offsets = np.vstack([length * trace.offsets for length in (-2, -1, 1, 2)])
    tries = np.vstack([starts, coordinates.inside(coordinates.forward(starts[-1:]) + offsets)])
    if np.isfinite(heights := known.emulator.height(tries)).any():
        return np.asarray(tries[heights.argmax()])
    tries = _further(known, starts[-1:], trace.scales, rng)
    return np.asarray(tries[np.isfinite(known.emulator(tries)).argmax()])


def _further(known: Known, start: Array, scales: Array, rng: np.random.Generator) -> Array:
    """This start (1, d), then points ever further from it, and then draws from the prior."""
    prior, coordinates = known.model.prior, known.model.coordinates
    lengths = np.geomspace(0.1, 1000, _TRIES)[:, None] * scales
    offsets = lengths * rng.standard_normal(lengths.shape)
    around = coordinates.inside(coordinates.forward(start) + offsets)
    return np.vstack([start, around, prior.transform(rng.random(lengths.shape))])


def _positions(known: Known, column: int, climbs: list[PreciseClimb]) -> Array:
    return holds.values_at(known, column, np.array([climb.point for climb in climbs]))


def _ridge(known: Known, column: int, climbs: list[PreciseClimb]) -> Ridge | None:
    climbs = [climb for climb in climbs if climb.value > -np.inf]
    pairs = sorted(
        (position, climb.value - (float(climb.hold.term(position)) if climb.hold else 0))
        for climb, position in zip(climbs, _positions(known, column, climbs), strict=True)
        if np.isfinite(position)
    )
    if not pairs:
        return None
    values, heights = np.transpose(pairs)
    return Ridge(column, values, heights.max() - heights)
