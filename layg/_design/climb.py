"""From a point to a peak, by trust-region steps on a fit of the outputs nearby.

The likelihood of the fitted outputs is maximised exactly, so with a vector of outputs these are
bounded Gauss-Newton steps, at one exact call each.
"""

import copy
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Mask
from layg._design.context import Context, Plan
from layg._design.local_fit import LocalFit
from layg._design.maximize import Optimum, Region, maximize

_UNGUIDED_STEP = 0.15  # of a prior's spread, as a prior is wider than what it encloses
_NEAR = 3.0  # in radii: points this close can vouch for the fit's slopes
_GOOD, _POOR = 0.6, 0.15  # the shares of a predicted gain at which the radius grows and shrinks


class Peak(NamedTuple):
    """A point (d,) with its exact value, and rough samples (k, d) of its surroundings."""

    point: Array
    value: float
    draws: Array


def first_steps(context: Context, point: Array, *, guided: bool = True) -> Array:
    """Shape (d,), in the prior's coordinates. If `guided`, the user's widths are taken."""
    model, coordinates = context.model, context.coordinates
    ends = context.prior.transform(np.outer([0.16, 0.84], np.ones(len(point))))
    spreads = np.abs(np.diff(coordinates.forward(ends), axis=0)[0]) / 2
    widths = np.array([(p.width if guided or p.fast else None) or np.nan for p in model.parameters])
    widths = np.minimum(widths / coordinates.slopes(point[None])[0], spreads)
    return np.asarray(np.where(np.isnan(widths), _UNGUIDED_STEP * spreads, widths))


def axis_steps(context: Context, point: Array, scales: Array) -> Array:
    """Shape (n, d): a step of its scale along each slow parameter."""
    return _stepped(context, point, np.diag(scales[context.slow]))


def _stepped(context: Context, point: Array, offsets: Array) -> Array:
    """Offsets (q, n) are in the prior's coordinates. One that would leave it goes the other way."""
    coordinates = context.coordinates.around(point[None])
    centre, (low, high) = coordinates.forward(point[None]), coordinates.bounds
    steps = np.zeros((len(offsets), len(point)))
    steps[:, context.slow] = offsets
    room, back = np.where(steps > 0, [high - centre, centre - low], [centre - low, high - centre])
    steps = np.where(
        (np.abs(steps) < room) | (room > back), np.sign(steps), -np.sign(steps)
    ) * np.minimum(np.abs(steps), 0.9 * np.maximum(room, back))
    return np.where(steps == 0, point, coordinates.inside(centre + steps))


def ascend(
    context: Context,
    function: Callable[[Array], Array],
    point: Array,
    scales: Array,
    reach: Array,
    until: Callable[[Array], bool] = lambda _: False,
) -> Optimum:
    """`maximize` in the prior's coordinates. A parameter with a `reach` of 0 is held."""
    coordinates, free = context.coordinates.around(point[None]), reach > 0
    centre = coordinates.forward(point[None])[0]

    def restore(moved: Array) -> Array:
        located = np.tile(centre, (len(moved), 1))
        located[:, free] = moved
        return np.where(free, coordinates.inside(located), point)

    region = Region(centre[free], scales[free], coordinates.bounds[:, free], reach[free])
    quiet = np.errstate(all="ignore")
    best = quiet(maximize)(
        lambda moved: function(restore(moved)),
        region,
        context.rng,
        lambda moved: until(restore(moved[None])[0]),
    )
    return Optimum(restore(best.point[None])[0], best.value, quiet(lambda: restore(best.draws)))


def best_fast(
    context: Context, point: Array, value: float, free: Mask | bool = True
) -> tuple[Array, float]:
    """The same slow parameters with the best fast ones, which costs no exact call."""
    model, output = context.model, context.table.output(point[context.slow])
    reach = np.where(np.logical_and(free, [p.fast for p in model.parameters]), np.inf, 0)
    if output is None or not reach.any():
        return point, value

    def height(points: Array) -> Array:
        values = model.log_posterior(np.tile(output, (len(points), 1)), points)
        return np.asarray(values + context.coordinates.log_volume(points))

    best = ascend(context, height, point, first_steps(context, point), reach)
    return (best.point, best.value) if best.value > value else (point, value)


class Climber:
    """One ascent from an exact point. The trust region is a ball of `radius`, in `scales` (d,)."""

    def __init__(
        self, context: Context, point: Array, value: float, scales: Array, radius: float
    ) -> None:
        self._context, self._slow, self._table = context, context.slow, context.table
        self._coordinates = context.coordinates
        self._point, self._value = best_fast(context, point, value)
        self._scales, self._radius = scales, radius * math.sqrt(len(context.slow))
        self._scalar = context.model.is_scalar(self._table.outputs)

    def climb(self, rivals: Sequence[Peak] = ()) -> Plan[Peak]:
        """The peak. That is one of the `rivals` if the way leads there."""
        context, n, history = self._context, len(self._slow), [self._value]
        best, first_gaps = None, [self._distance(rival.point) for rival in rivals]
        yield from self._try(self._axis_steps())
        for _ in range(40 + 20 * n):
            if context.calls_left <= 0 or self._radius < 1e-10:
                break
            if not (fit := self._fit()):
                self._radius /= 4
                yield from self._try(self._axis_steps())
                continue
            best = self._propose(fit)
            gain, length = best.value - self._value, self._distance(best.point)
            # A short step that the region has cut off may gain little, and still lead far.
            hemmed_in, missing = length > 0.8 * self._radius, self._missing()
            early = self._radius > 1 and len(history) < 8
            if not (gain > 1 + n / 4 or (hemmed_in and gain > (1e-3 if early else 0.1))):
                if missing <= n // 4:
                    break
                yield from self._try(self._spread(fit, missing))
                continue

            before = self._value
            others = list(best.draws[: context.workers - 1]) if context.workers > 1 else []
            values = yield from self._try(np.vstack([best.point, *others]))
            if values[0] - before > _GOOD * gain:
                self._radius = max(self._radius / 2, 2.5 * length)
            elif not values[0] - before > _POOR * gain:
                self._radius = length * (0.7 if missing else 0.4)
                if missing or self._scalar:
                    count = max(min(missing, 1 + n // 2), self._scalar * n // 2)
                    yield from self._try(self._spread(fit, count))
            history.append(self._value)
            for rival, gap in zip(rivals, first_gaps, strict=True):
                closing = 0 < rival.value - self._value < (rival.value - history[0]) / 5
                if closing and self._distance(rival.point) < gap / 4:
                    return rival
            if _stalled(history, rivals, 5 + n // 2):
                break
        if self._radius < 1e-10 or not best:
            return Peak(self._point, self._value, self._at(context.rng.standard_normal((200, n))))
        return Peak(self._point, self._value, best.draws)

    def _offsets(self, points: Array) -> Array:
        """Shape (q, n), in scales, from the best point to these (q, d)."""
        coordinates = self._coordinates.around(self._point[None])
        located = coordinates.forward(np.vstack([self._point, points]))
        return np.asarray(((located[1:] - located[0]) / self._scales)[:, self._slow])

    def _at(self, offsets: Array) -> Array:
        """The reverse of `_offsets`."""
        return _stepped(self._context, self._point, offsets * self._scales[self._slow])

    def _distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._offsets(point[None])))

    def _known(self) -> Array:
        """The offsets (N, n) of the table's rows, in radii."""
        model = self._context.model
        return self._offsets(model.join(self._table.inputs, self._point[model.fast])) / self._radius

    def _missing(self) -> int:
        """How many directions the points nearby leave unmeasured."""
        lengths = np.linalg.norm(known := self._known(), axis=1)
        near = (lengths > 1e-6) & (lengths < _NEAR)
        sizes = np.linalg.svd(known[near] / lengths[near, None], compute_uv=False)
        return len(self._slow) - int((sizes > 0.15).sum())

    def _try(self, points: Array) -> Plan[Array]:
        values = yield from self._context.evaluate(points)
        if (values > self._value).any():
            top = np.nanargmax(values)
            self._point, self._value = points[top], float(values[top])
        return values

    def _axis_steps(self) -> Array:
        """A step along each axis, or two without a vector of outputs, unless known points serve."""
        n = len(self._slow)
        steps = np.eye(n) * min(1, self._radius / 2)
        if not self._missing():
            return self._at(steps[:0])
        return self._at(np.vstack([steps, -0.9 * steps]) if self._scalar else steps)

    def _fit(self) -> LocalFit | None:
        lengths, n = np.linalg.norm(known := self._known(), axis=1), len(self._slow)
        most = (n + 1) * (n + 2) if self._scalar else 6 * n + 6
        rows = np.argsort(lengths, kind="stable")[1 : most + 1]
        rows = rows[(lengths[rows] > 1e-9) & (lengths[rows] < 1e12)]
        centre = self._table.output(self._point[self._slow])
        if centre is None or len(rows) < n:
            return None
        return LocalFit(centre, known[rows], self._table.outputs[rows])

    def _propose(self, fit: LocalFit) -> Optimum:
        context, model = self._context, self._context.model
        now = copy.copy(self)  # the draws may be asked for after the climb has moved on

        def height(points: Array) -> Array:
            outputs = fit(now._offsets(points) / now._radius)
            return np.asarray(
                model.log_posterior(outputs, points) + context.coordinates.log_volume(points)
            )

        scales, reach = self._scales.copy(), np.full(len(self._point), np.inf)
        reach[self._slow] = self._radius * scales[self._slow]
        scales[self._slow] *= self._radius / math.sqrt(len(self._slow))
        return ascend(context, height, self._point, scales, reach)

    def _spread(self, fit: LocalFit, count: int) -> Array:
        """Points in the trust region, where the fit knows least."""
        n, rng = len(self._slow), self._context.rng
        count = self._context.batch_size(max(count, 1))
        steps = np.vstack([np.eye(n), -np.eye(n), rng.standard_normal((2 * n + 2 * count, n))])
        points = self._at(0.4 * self._radius * steps / np.linalg.norm(steps, axis=1, keepdims=True))
        points = points[self._context.model.log_prior(points) > -np.inf]
        return points[
            fit.least_known(self._offsets(points) / self._radius, min(count, len(points)))
        ]


def _stalled(history: list[float], rivals: Sequence[Peak], steps: int) -> bool:
    """Whether so many steps have gained nothing, or too little ever to catch up with a rival."""
    behind = max((rival.value for rival in rivals), default=-np.inf) - history[-1]
    return len(history) > steps and history[-1] - history[-1 - steps] < max(behind / 20, 0.5)
