"""Steps and ascents in the prior's coordinates, which cost no exact call."""

from collections.abc import Callable

import numpy as np

from layg._core.records import Array
from layg._design.maximize import Optimum, Region, maximize
from layg._model.model import Model
from layg._surrogate.scores import heights

_UNGUIDED_STEP = 0.15  # of a prior's spread, as a prior is wider than what it encloses


def first_steps(model: Model, point: Array, *, guided: bool = True) -> Array:
    """Shape (d,), in the prior's coordinates. If `guided`, the user's widths are taken."""
    coordinates = model.coordinates
    ends = model.prior.transform(np.outer([0.16, 0.84], np.ones(len(point))))
    spreads = np.abs(np.diff(coordinates.forward(ends), axis=0)[0]) / 2
    widths = np.array([(p.width if guided or p.fast else None) or np.nan for p in model.parameters])
    widths = np.minimum(widths / coordinates.slopes(point[None])[0], spreads)
    return np.asarray(np.where(np.isnan(widths), _UNGUIDED_STEP * spreads, widths))


def scales_of(model: Model, draws: Array) -> Array:
    """The widths (d,) of rough samples (k, d), in the prior's coordinates."""
    floor = 1e-6 * first_steps(model, draws[0])
    return np.asarray(np.maximum(model.coordinates.around(draws).forward(draws).std(axis=0), floor))


def stepped(model: Model, point: Array, offsets: Array) -> Array:
    """Offsets (q, n) are in the prior's coordinates. One that would leave it goes the other way."""
    coordinates = model.coordinates.around(point[None])
    centre, (low, high) = coordinates.forward(point[None]), coordinates.bounds
    steps = np.zeros((len(offsets), len(point)))
    steps[:, model.slow] = offsets
    room, back = np.where(steps > 0, [high - centre, centre - low], [centre - low, high - centre])
    steps = np.where(
        (np.abs(steps) < room) | (room > back), np.sign(steps), -np.sign(steps)
    ) * np.minimum(np.abs(steps), 0.9 * np.maximum(room, back))
    return np.where(steps == 0, point, coordinates.inside(centre + steps))


def ascend(
    model: Model,
    function: Callable[[Array], Array],
    point: Array,
    scales: Array,
    reach: Array,
    rng: np.random.Generator,
    until: Callable[[Array], bool] = lambda _: False,
) -> Optimum:
    """`maximize` in the prior's coordinates. A parameter with a `reach` of 0 is held."""
    coordinates, free = model.coordinates.around(point[None]), reach > 0
    centre = coordinates.forward(point[None])[0]
    if not free.any():
        return Optimum(point, float(function(point[None])[0]), lambda: point[None])

    def restore(moved: Array) -> Array:
        located = np.tile(centre, (len(moved), 1))
        located[:, free] = moved
        return np.where(free, coordinates.inside(located), point)

    region = Region(centre[free], scales[free], coordinates.bounds[:, free], reach[free])
    quiet = np.errstate(all="ignore")
    best = quiet(maximize)(
        lambda moved: function(restore(moved)),
        region,
        rng,
        lambda moved: until(restore(moved[None])[0]),
    )
    return Optimum(restore(best.point[None])[0], best.value, quiet(lambda: restore(best.draws)))


def best_fast(
    model: Model, output: Array | None, point: Array, value: float, rng: np.random.Generator
) -> tuple[Array, float]:
    """The same slow parameters, which gave this output, with the best fast ones."""
    if output is None or not len(model.fast):
        return point, value

    def height(points: Array) -> Array:
        return heights(model, np.tile(output, (len(points), 1)), points)

    reach = np.where([parameter.fast for parameter in model.parameters], np.inf, 0)
    best = ascend(model, height, point, first_steps(model, point), reach, rng)
    return (best.point, best.value) if best.value > value else (point, value)
