"""Finds what a maximum lies against: a prior's bound, or the edge of a region that is excluded."""

from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._design import holds
from layg._design.ascent import top_of
from layg._design.known import Known
from layg._design.moves import scales_of
from layg._design.precise import PreciseClimb

_REACH = 6.0  # in scales: a smaller region would squeeze the draws that give the peak's size
_NEAR = 0.1  # of that size. A climb ends within a third of this of a bound that holds it back
_STEPS = 200
_SIDES = {"lower": -1, "upper": 1}


class Surroundings(NamedTuple):
    """Of a maximum over all the parameters."""

    point: Array
    scales: Array
    top: Array
    """Shape (d,): the emulator's own maximum, if that agrees. Else the point again."""
    gain: float
    """How much higher that is."""


def surroundings(climb: PreciseClimb, known: Known, rng: np.random.Generator) -> Surroundings:
    model, point, height = known.model, climb.point, known.emulator.height
    top = top_of(model, height, point, climb.scales, _REACH * climb.scales, rng)
    scales, gain = scales_of(model, top.draws), top.value - float(height(point[None])[0])
    if climb.confirmed and 0 < gain < 2 * climb.tolerance:
        return Surroundings(point, scales, top.point, gain)
    return Surroundings(point, scales, point, 0.0)


def on_bounds(near: Surroundings, known: Known) -> dict[str, str]:
    """The parameters that cannot take a small step, as `BestFit.on_bounds` has them."""
    coordinates, found = known.model.coordinates.around(near.point[None]), dict[str, str]()
    alone = np.eye(len(near.point), dtype=bool)
    for side, sign in _SIDES.items():
        located = coordinates.forward(near.point[None]) + sign * _NEAR * near.scales
        steps = np.where(alone, coordinates.backward(located), near.point)
        outside = known.model.prior.log_density(steps) == -np.inf
        for row in np.flatnonzero(known.emulator(steps) == -np.inf):
            found[known.model.names[row]] = side if outside[row] else "edge"
    return found


def end_of_range(
    near: Surroundings, known: Known, column: int, rng: np.random.Generator
) -> str | None:
    """The side, if any, to which no allowed step takes a sampled or derived parameter."""
    coordinates = known.model.coordinates.around(near.point[None])
    steps = near.scales * rng.standard_normal((_STEPS, len(near.point)))
    points = coordinates.inside(coordinates.forward(near.point[None]) + steps)
    points = np.vstack([near.point, points[np.isfinite(known.emulator(points))]])
    values = holds.values_at(known, column, points)
    changes = (values - values[0])[np.isfinite(values - values[0])]
    slight = _NEAR * np.sqrt(2 * np.mean(changes**2)) if len(changes) else 0.0
    closed = [side for side, sign in _SIDES.items() if not (sign * changes > slight).any()]
    return closed[0] if len(closed) == 1 else None
