"""What every source of starts needs: to judge a peak, and to begin a climb."""

import numpy as np

from layg._core.records import Array, Mask
from layg._design import precise
from layg._design.ascent import top_of
from layg._design.climbs import Peak
from layg._design.holds import Hold
from layg._design.known import Known
from layg._design.maxima.state import FREE, Maxima
from layg._design.moves import first_steps
from layg._design.precise import PreciseClimb
from layg._design.rivals import apart

_RIVAL = 3.0  # a climb may end this far under its peak, and further with many parameters
KNOWN = 3.0  # in ln L: an emulated peak with a larger error is most likely invented


def add_climb(
    state: Maxima,
    place: int,
    known: Known,
    point: Array,
    scales: Array,
    rng: np.random.Generator,
    hold: Hold | None = None,
) -> None:
    free = free_at(state, place)
    state.climbs.append(precise.begin(known, point, scales, free, state.tolerance, rng, hold))
    state.places.append(place)


def free_at(state: Maxima, place: int) -> Mask:
    return np.asarray((np.arange(state.samples.shape[1]) != state.column) | (place == FREE))


def peak_near(known: Known, point: Array, rng: np.random.Generator) -> Peak:
    """This point, with the height of the emulator's peak near it, and rough samples of that."""
    model, reach = known.model, np.full(len(point), np.inf)
    top = top_of(model, known.emulator.height, point, first_steps(model, point), reach, rng)
    return Peak(point, top.value, top.draws)


def is_apart(known: Known, point: Array, climbs: list[PreciseClimb]) -> bool:
    return all(apart(known.model, point[None], own.point, own.grain)[0] for own in climbs)


def margin(known: Known) -> float:
    return max(_RIVAL, 2 + len(known.model.slow) / 2)


def emulator_error(known: Known, point: Array) -> float:
    """Of the emulator's ln L."""
    error = known.emulator.proven_errors(point[None])[0] if known.output(point) is None else 0
    return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))
