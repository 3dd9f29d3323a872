"""The peak of a cheap function as a best fit needs it: to the last digits, and along any wall."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._design.moves import ascend
from layg._design.wall import follow
from layg._model.model import Model

_CLIFF = 1e6  # in ln L: so sudden a fall is a penalty that stands for a wall
_WIDEST, _UNBOUNDED = 0.5, 100.0  # of a prior's spread. A likelihood may be far wider than that
_JOSTLES = 8  # random steps for each parameter and each length
_LENGTHS = np.array([1, 0.3, 0.1, 0.03, 0.01])
_SMALL_GAIN = 1e-3
_CUT_OFF = 0.9  # of the reach


class Top(NamedTuple):
    point: Array
    value: float
    draws: Array
    """(k, d): rough samples round it."""
    inside: Array | None
    """If a wall holds it back, a point (d,) a little way from that wall."""
    settled: bool
    """Whether no higher point is left nearby."""


def top_of(
    model: Model,
    function: Callable[[Array], Array],
    point: Array,
    scales: Array,
    reach: Array,
    rng: np.random.Generator,
) -> Top:
    """As `ascend`, whose steps come to a halt at the first wall that they meet."""
    floor, met = function(point[None])[0] - _CLIFF, []

    def height(points: Array) -> Array:
        values = function(points)
        met.append(not (sound := values > floor).all())
        return np.where(sound, values, -np.inf)

    best = ascend(model, height, point, scales, reach, rng)
    top = Top(best.point, best.value, best.draws, None, best.value > -np.inf)
    if any(met) and top.settled:
        floor = top.value - _CLIFF
        with np.errstate(all="ignore"):
            followed = _follow(model, height, point, top.point, scales, reach, rng)
        if (
            followed.settled
            or followed.inside is not None
            or followed.value > top.value + _SMALL_GAIN
        ):
            top = followed
    return _jostle(model, height, top, rng) if top.settled else top


def widest(model: Model, point: Array) -> Array:
    """Shape (d,), in the prior's coordinates: the most that a peak's widths are taken to be."""
    prior = model.prior
    shares = np.where(np.isinf(prior.low) & np.isinf(prior.high), _UNBOUNDED, _WIDEST)
    return np.asarray(shares * prior.spread / model.coordinates.slopes(point[None])[0])


def _follow(
    model: Model,
    function: Callable[[Array], Array],
    origin: Array,
    point: Array,
    scales: Array,
    reach: Array,
    rng: np.random.Generator,
) -> Top:
    """From `point`, within the `reach` of the `origin`. Bounds are walls like any other."""
    coordinates, free = model.coordinates.around(point[None]), reach > 0
    centre, start = coordinates.forward(np.array([origin, point]))
    low, high = coordinates.bounds[:, free]
    longest = np.minimum(reach / 2, np.maximum(widest(model, point), scales))[free]

    def restore(moved: Array) -> Array:
        located = np.tile(start, (len(moved), 1))
        located[:, free] = moved
        return np.where(free, coordinates.inside(located), point)

    def radii(moved: Array) -> Array:
        return np.asarray(np.linalg.norm((moved - centre[free]) / reach[free], axis=1))

    limit = max(1, radii(start[None, free])[0])

    def height(moved: Array) -> Array:
        inside = ((moved >= low) & (moved <= high)).all(axis=1) & (radii(moved) <= limit)
        values = np.full(len(moved), -np.inf)
        if inside.any():
            values[inside] = function(restore(moved[inside]))
        return values

    if height(start[None, free])[0] == -np.inf:  # rounding has carried it over the wall
        start = start + 1e-9 * (centre - start)
    if height(start[None, free])[0] == -np.inf:
        return Top(point, float(function(point[None])[0]), point[None], point, False)
    found = follow(height, start[free], scales[free], longest, rng)
    best, inside = restore(np.array([found.point, found.inside]))
    settled = found.settled and radii(found.point[None])[0] < _CUT_OFF
    return Top(best, found.value, restore(found.draws), inside if found.walled else None, settled)


def _jostle(
    model: Model, height: Callable[[Array], Array], top: Top, rng: np.random.Generator
) -> Top:
    """Random steps find what a crease or a step in the function hides from a quadratic."""
    count = _JOSTLES * len(top.point)
    coordinates = model.coordinates.around(top.point[None])
    located = coordinates.forward(top.draws)
    steps = np.subtract(*located[rng.integers(len(located), size=(2, count * len(_LENGTHS)))])
    moved = coordinates.forward(top.point[None]) + steps * _LENGTHS.repeat(count)[:, None]
    trials = np.where(steps == 0, top.point, coordinates.inside(moved))
    values = height(trials)
    if not values.max() > top.value + _SMALL_GAIN:
        return top
    return top._replace(point=trials[values.argmax()], value=float(values.max()), settled=False)
