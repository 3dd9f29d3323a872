"""Gives each source of starts its turn, advances the climbs, and judges where they end."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._core.saving import copied
from layg._design import precise
from layg._design.climbs import advance, moved
from layg._design.known import Known
from layg._design.maxima.challenges import rivals, rivals_at_each_value
from layg._design.maxima.peaks import from_samples, from_top, highest_peaks, lower_peaks
from layg._design.maxima.state import Maxima
from layg._design.maxima.traces import best_ridge, go_along, other_ridges
from layg._design.precise import PreciseClimb
from layg._design.track_record import TrackRecord
from layg._exact.trial import Wanted

_SOURCES: dict[str, Callable[[Maxima, Known, np.random.Generator], None]] = {
    "samples": from_samples,
    "peaks": highest_peaks,
    "rivals": rivals,
    "best ridge": best_ridge,
    "lower peaks": lower_peaks,
    "other ridges": other_ridges,
    "rivals at each value": rivals_at_each_value,
    "top": from_top,
}


class Found(NamedTuple):
    """The highest maximum at one place, and why there may be a higher. Empty if there is none."""

    climb: PreciseClimb
    doubt: str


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
        go_along(state, state.trace, known, rng)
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
