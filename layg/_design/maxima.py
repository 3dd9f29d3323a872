"""The sources of starts for a best fit, and for a profile along a sampled or derived parameter."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import copied, saved
from layg._design import holds, precise
from layg._design.ascent import top_of
from layg._design.climbs import Peak, advance, moved
from layg._design.holds import Hold
from layg._design.known import Known
from layg._design.moves import first_steps, scales_of
from layg._design.precise import PreciseClimb
from layg._design.rivals import apart, emulated_peaks, fast_starts, remote_starts
from layg._design.track_record import TrackRecord
from layg._exact.trial import Wanted
from layg._model.peak import Ridge

FREE = -1
"""The place of a climb over all the parameters. Any other place is a value of the profile."""
# In ln L. The doubt is only an estimate, so each is well under what is promised: 0.01 and 0.05.
_BEST_FIT, _PROFILE = 0.004, 0.02
_RIVAL = 3.0  # a climb may end this far under its peak, and further with many parameters
_STRIDE = 6.0  # in σ: a value further than this from any that is known waits for those between
_CHALLENGES = 4  # rounds, each of which must have found a higher peak for there to be another
_KNOWN = 3.0  # in ln L: an emulated peak with a larger error is most likely invented
_TRIES = 2000  # starts, where a joint prior forbids the one on the ridge
_OFFSETS = 32  # of a peak's draws, which measure a derived parameter's σ to 12%


class Found(NamedTuple):
    """The highest maximum at one place, and why there may be a higher. Empty if there is none."""

    climb: PreciseClimb
    doubt: str


@saved
class _Trace(NamedTuple):
    """The ridge from one peak, whose climbs are all those from the `first` on."""

    peak: int
    first: int
    slopes: Array
    scales: Array
    stride: float
    levels: Array
    """The highest value at each place before it began."""
    offsets: Array
    """Shape (k, d): of rough samples from their mean, in the prior's coordinates."""


@saved
@dataclass(eq=False)
class Maxima:
    """The functions here leave it as it is, and return a changed copy."""

    agenda: list[str]
    """The sources that are still to have their turn."""
    record: TrackRecord
    column: int
    """Among the sampled parameters and then the derived ones."""
    values: Array
    """Those of a profile, which are distinct. None for a best fit."""
    samples: Array
    """Shape (k, d): of today's posterior, the best first, if they make a search needless."""
    lesser: list[Peak] = field(default_factory=list)
    """The peaks that were found, and not yet pinned down."""
    climbs: list[PreciseClimb] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    """Of each climb."""
    traced: list[int] = field(default_factory=list)
    """The climbs whose ridges have been followed."""
    trace: _Trace | None = None
    ridge: Ridge | None = None
    """What the objective is to be lifted by."""
    levels: list[Array] = field(default_factory=list)
    """The highest value at each place before each round of the present challenge."""
    noted: set[int] = field(default_factory=set)

    @property
    def tolerance(self) -> float:
        return _PROFILE if len(self.values) else _BEST_FIT

    @property
    def derived(self) -> bool:
        """Whether a climb keeps to its value by a hold, with every sampled parameter free."""
        return bool(self.column >= self.samples.shape[1])

    def at(self, place: int) -> list[PreciseClimb]:
        return [own for own, its in zip(self.climbs, self.places, strict=True) if its == place]

    def leader(self, place: int) -> int:
        """Which climb is the highest there."""
        own = (row for row, its in enumerate(self.places) if its == place)
        return max(own, key=lambda row: self.climbs[row].value)

    def level(self, place: int) -> float:
        return max((climb.value for climb in self.at(place)), default=-np.inf)


def begin(known: Known, samples: Array, column: int, values: Array) -> Maxima:
    agenda = ["samples"] * bool(len(samples)) + ["peaks", "rivals"]
    if len(values):
        agenda += ["best ridge", "lower peaks", "other ridges", "rivals at each value", "top"]
    return Maxima(agenda, TrackRecord(), column, values, samples)


def offer_starts(state: Maxima, known: Known, rng: np.random.Generator) -> Maxima:
    """Take in the results. The next source has its turn once every climb has ended."""
    state = copied(state)
    if entries := known.arrived([precise.PURPOSE], state.noted):
        state.noted.update(entry.id for entry in entries)
        values, predicted, errors = known.errors_at(entries)
        sound = np.isfinite(values) & np.isfinite(predicted)
        state.record = state.record.tested(values[sound] - predicted[sound], errors[sound])
    state.climbs = [moved(climb, known) for climb in state.climbs]
    if state.trace:
        _go_along(state, state.trace, known, rng)
    elif all(climb.ended for climb in state.climbs):
        _SOURCES[state.agenda.pop(0)](state, known, rng)
    return state


def pin_down(
    state: Maxima, known: Known, rng: np.random.Generator
) -> tuple[Maxima, list[Wanted] | None]:
    """One round for all the climbs at once. None in place of trials once all is done."""
    caution = state.record.understatement
    climbs = advance(state.climbs, known, lambda own: precise.propose(own, known, caution, rng))
    wanted = [own for climb in climbs for own in climb.wanted]
    more = wanted or state.agenda or state.trace
    return replace(state, climbs=list(climbs)), wanted if more else None


def judge(state: Maxima, place: int, known: Known) -> Found:
    best = state.climbs[state.leader(place)]
    if not best.confirmed:
        return Found(best, best.trouble(known))
    for rival in () if known.store_alone else state.at(place):
        # A doubt is only an estimate, and a start that was never computed has no value yet.
        beaten = rival.void or rival.value + 2 * rival.doubt < best.value
        if not (rival.confirmed or beaten):
            return Found(best, f"another peak may be higher, and there {rival.trouble(known)}")
    return Found(best, "")


def _samples(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """The peak that the samples lie round, and any others among them."""
    emulator, peak = known.emulator, _peak_near(known, state.samples[0], rng)
    scales = scales_of(known.model, peak.draws)
    starts = remote_starts(emulator, state.samples, peak.point, scales)
    others = emulated_peaks(emulator, starts, peak.point, scales, _free(state, FREE), rng)
    state.lesser = [peak, *(own for own in others if _error(known, own.point) < _KNOWN)]


def _peaks(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """Each peak that may be the highest."""
    _from_peaks(state, known, max(peak.value for peak in state.lesser), rng)


def _lower_peaks(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """Each peak that may reach the lowest value of the profile."""
    _from_peaks(state, known, min(map(state.level, range(len(state.values)))), rng)


def _from_peaks(state: Maxima, known: Known, level: float, rng: np.random.Generator) -> None:
    lowest = level - _margin(known)
    for peak in sorted(state.lesser, key=lambda peak: -peak.value):
        if peak.value >= lowest and _is_apart(known, peak.point, state.at(FREE)):
            _add(state, FREE, known, peak.point, scales_of(known.model, peak.draws), rng)
    state.lesser = [peak for peak in state.lesser if peak.value < lowest]


def _best_ridge(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    if state.level(FREE) > -np.inf:
        _begin_trace(state, state.leader(FREE), known, rng)
    else:
        state.agenda = []


def _other_ridges(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """That of each lesser peak in turn. After the last, the whole profile is lifted."""
    traced = [state.climbs[row] for row in state.traced]
    peaks = [row for row, place in enumerate(state.places) if place == FREE]
    for row in sorted(peaks, key=lambda row: -state.climbs[row].value):
        if state.climbs[row].value > -np.inf and _is_apart(known, state.climbs[row].point, traced):
            state.agenda.insert(0, "other ridges")
            _begin_trace(state, row, known, rng)
            return
    leaders = [state.climbs[state.leader(place)] for place in range(len(state.values))]
    state.ridge = _ridge(known, state.column, [traced[0], *leaders])


def _begin_trace(state: Maxima, peak: int, known: Known, rng: np.random.Generator) -> None:
    draws = _peak_near(known, state.climbs[peak].point, rng).draws
    offsets, scales = draws - draws.mean(axis=0), scales_of(known.model, draws)
    along = np.ma.masked_invalid(holds.values_at(known, state.column, draws)).anom().filled(0)
    slopes = along @ offsets / (along @ along + 1e-300)
    levels = np.array([state.level(place) for place in range(len(state.values))])
    stride, located = _STRIDE * along.std(), known.model.coordinates.around(draws).forward(draws)
    few = (located - located.mean(axis=0))[:_OFFSETS]
    state.traced.append(peak)
    state.trace = _Trace(peak, len(state.climbs), slopes, scales, stride, levels, few)
    _go_along(state, state.trace, known, rng)


def _go_along(state: Maxima, trace: _Trace, known: Known, rng: np.random.Generator) -> None:
    """Starts at the next values where the ridge may be the highest."""
    own, column = state.climbs[trace.first :], state.column
    reached = [state.climbs[trace.peak], *(climb for climb in own if climb.value > -np.inf)]
    positions, gaps = _positions(known, column, reached), {}
    for place in sorted(set(range(len(state.values))) - set(state.places[trace.first :])):
        distances = np.nan_to_num(np.abs(positions - state.values[place]), nan=np.inf)
        near = reached[distances.argmin()]
        if near.value + (_margin(known) if near.doubt > 1 else 1) >= trace.levels[place]:
            gaps[place] = distances.min()
    for place in (its for its, gap in gaps.items() if gap <= max(trace.stride, min(gaps.values()))):
        value = float(state.values[place])
        starts = _continued(known, reached, positions, value, trace.slopes)
        if state.derived:
            hold = holds.measured(Hold(value, trace.offsets), known, starts[-1])
            start = _highest_around(holds.seen(known, hold), starts, trace, rng)
        else:
            hold, start = None, _first_allowed(known, starts, column, value, trace, rng)
        _add(state, place, known, start, trace.scales, rng, hold)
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
    known: Known, starts: Array, column: int, value: float, trace: _Trace, rng: np.random.Generator
) -> Array:
    """With a sampled parameter at its value: one of the starts, or else a point near them."""
    starts[:, column] = value
    if not (allowed := np.isfinite(known.emulator(starts))).any():
        starts = _further(known, starts[:1], trace.scales, rng)
        starts[:, column] = value
        allowed = np.isfinite(known.emulator(starts))
    return np.asarray(starts[allowed.argmax()])


def _highest_around(known: Known, starts: Array, trace: _Trace, rng: np.random.Generator) -> Array:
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


def _rivals(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    if _challenge(state, [FREE], known, rng):
        state.agenda.insert(0, "rivals")


def _rivals_at_each_value(state: Maxima, known: Known, rng: np.random.Generator) -> None:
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
            _add(state, place, known, peak.point, scales, rng, leader.hold)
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
        error = _error(known, peak.point)
        # At the leader's own slow parameters, the emulator is as good as exact.
        there = model.join(centre[None, model.slow], peak.point[None, model.fast])
        other_fast = apart(model, there, centre, scales)[0]
        near = other_fast and emulator.height(there)[0] > level - 4 * _margin(known)
        hopeful = (error < _KNOWN or near) and peak.value + 2 * error > level
        if hopeful and _is_apart(known, peak.point, climbs):
            return peak
    return None


def _top(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """A maximum at one value can be higher than the one that the search found first."""
    top = state.climbs[state.leader(max(range(len(state.values)), key=state.level))]
    if top.value > state.level(FREE) + _PROFILE:
        _add(state, FREE, known, top.point, top.scales, rng)


def _add(
    state: Maxima,
    place: int,
    known: Known,
    point: Array,
    scales: Array,
    rng: np.random.Generator,
    hold: Hold | None = None,
) -> None:
    free = _free(state, place)
    state.climbs.append(precise.begin(known, point, scales, free, state.tolerance, rng, hold))
    state.places.append(place)


def _free(state: Maxima, place: int) -> Mask:
    return np.asarray((np.arange(state.samples.shape[1]) != state.column) | (place == FREE))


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


def _peak_near(known: Known, point: Array, rng: np.random.Generator) -> Peak:
    """This point, with the height of the emulator's peak near it, and rough samples of that."""
    model, reach = known.model, np.full(len(point), np.inf)
    top = top_of(model, known.emulator.height, point, first_steps(model, point), reach, rng)
    return Peak(point, top.value, top.draws)


def _is_apart(known: Known, point: Array, climbs: list[PreciseClimb]) -> bool:
    return all(apart(known.model, point[None], own.point, own.grain)[0] for own in climbs)


def _margin(known: Known) -> float:
    return max(_RIVAL, 2 + len(known.model.slow) / 2)


def _error(known: Known, point: Array) -> float:
    """Of the emulator's ln L."""
    error = known.emulator.proven_errors(point[None])[0] if known.output(point) is None else 0
    return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))


_SOURCES: dict[str, Callable[[Maxima, Known, np.random.Generator], None]] = {
    "samples": _samples,
    "peaks": _peaks,
    "rivals": _rivals,
    "best ridge": _best_ridge,
    "lower peaks": _lower_peaks,
    "other ridges": _other_ridges,
    "rivals at each value": _rivals_at_each_value,
    "top": _top,
}
