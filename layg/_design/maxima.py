"""The sources of starts for a best fit, and for a profile along one parameter."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import copied, saved
from layg._design import precise
from layg._design.ascent import top_of
from layg._design.climbs import Peak, advance, moved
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


@saved
@dataclass(eq=False)
class Maxima:
    """The functions here leave it as it is, and return a changed copy."""

    agenda: list[str]
    """The sources that are still to have their turn."""
    record: TrackRecord
    column: int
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
    for rival in state.at(place):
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
    state.ridge = _ridge(state.column, [traced[0], *leaders])


def _begin_trace(state: Maxima, peak: int, known: Known, rng: np.random.Generator) -> None:
    draws, column = _peak_near(known, state.climbs[peak].point, rng).draws, state.column
    offsets, scales = draws - draws.mean(axis=0), scales_of(known.model, draws)
    slopes = offsets[:, column] @ offsets / (offsets[:, column] @ offsets[:, column] + 1e-300)
    levels = np.array([state.level(place) for place in range(len(state.values))])
    stride = _STRIDE * offsets[:, column].std()
    state.traced.append(peak)
    state.trace = _Trace(peak, len(state.climbs), slopes, scales, stride, levels)
    _go_along(state, state.trace, known, rng)


def _go_along(state: Maxima, trace: _Trace, known: Known, rng: np.random.Generator) -> None:
    """Starts at the next values where the ridge may be the highest."""
    own, column = state.climbs[trace.first :], state.column
    reached = [state.climbs[trace.peak], *(climb for climb in own if climb.value > -np.inf)]
    positions, gaps = np.array([climb.point[column] for climb in reached]), {}
    for place in sorted(set(range(len(state.values))) - set(state.places[trace.first :])):
        near = reached[np.abs(positions - state.values[place]).argmin()]
        if near.value + (_margin(known) if near.doubt > 1 else 1) >= trace.levels[place]:
            gaps[place] = abs(near.point[column] - state.values[place])
    for place in (its for its, gap in gaps.items() if gap <= max(trace.stride, min(gaps.values()))):
        start = _continued(known, reached, column, state.values[place], trace, rng)
        _add(state, place, known, start, trace.scales, rng)
    state.ridge = _ridge(column, reached)
    if not gaps and all(climb.ended for climb in own):
        state.trace = state.ridge = None


def _continued(
    known: Known,
    reached: list[PreciseClimb],
    column: int,
    value: float,
    trace: _Trace,
    rng: np.random.Generator,
) -> Array:
    """A start at this value, along the line through the nearest maxima, or else near it."""
    near, *others = sorted(reached, key=lambda own: abs(own.point[column] - value))
    prior, coordinates = known.model.prior, known.model.coordinates
    step, slopes = value - near.point[column], trace.slopes
    if others and abs((line := near.point - others[0].point)[column]) > abs(step) / 3:
        slopes = line / line[column]
    starts = np.clip(near.point + np.outer([1, 0.5, 0], step * slopes), prior.low, prior.high)
    starts[:, column] = value
    if not (allowed := np.isfinite(known.emulator(starts))).any():
        lengths = np.geomspace(0.1, 1000, _TRIES)[:, None] * trace.scales
        offsets = lengths * rng.standard_normal(lengths.shape)
        around = coordinates.inside(coordinates.forward(starts[:1]) + offsets)
        starts = np.vstack([starts[:1], around, prior.transform(rng.random(lengths.shape))])
        starts[:, column] = value
        allowed = np.isfinite(known.emulator(starts))
    return np.asarray(starts[allowed.argmax()])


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
        if peak := _challenger(known, leader, state.at(place), leaders, rng):
            scales = np.where(leader.free, scales_of(known.model, peak.draws), leader.scales)
            _add(state, place, known, peak.point, scales, rng)
    return True


def _challenger(
    known: Known,
    leader: PreciseClimb,
    climbs: list[PreciseClimb],
    leaders: list[PreciseClimb],
    rng: np.random.Generator,
) -> Peak | None:
    """From other modes of the fast parameters, known points, and the other places' maxima."""
    model, emulator = known.model, known.emulator
    centre, scales, free = leader.point, leader.scales, leader.free
    if leader.value == -np.inf or not free.any():
        return None
    level = leader.value + model.lift(centre[None])[0] + leader.tolerance
    points = np.vstack([known.scores.points, *(own.point for own in leaders)])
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
    state: Maxima, place: int, known: Known, point: Array, scales: Array, rng: np.random.Generator
) -> None:
    state.climbs.append(
        precise.begin(known, point, scales, _free(state, place), state.tolerance, rng)
    )
    state.places.append(place)


def _free(state: Maxima, place: int) -> Mask:
    return np.asarray((np.arange(state.samples.shape[1]) != state.column) | (place == FREE))


def _ridge(column: int, climbs: list[PreciseClimb]) -> Ridge:
    pairs = sorted((own.point[column], own.value) for own in climbs if own.value > -np.inf)
    values, heights = np.transpose(pairs)
    return Ridge(column, values, heights.max() - heights)


def _peak_near(known: Known, point: Array, rng: np.random.Generator) -> Peak:
    """This point, with the height of the emulator's peak near it, and rough samples of that."""
    model, reach = known.model, np.full(len(point), np.inf)
    top = top_of(model, known.emulator.height, point, first_steps(model, point), reach, rng)
    return Peak(point, top.value, top.draws)


def _is_apart(known: Known, point: Array, climbs: list[PreciseClimb]) -> bool:
    return all(apart(known.model, point[None], own.point, own.scales)[0] for own in climbs)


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
