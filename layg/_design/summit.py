"""Pins down a maximum: the emulator finds it, and the theory confirms it."""

import math
from collections.abc import Sequence

import numpy as np

from layg._core.records import Array, Mask
from layg._design.climb import ascend, best_fast
from layg._design.context import Context, Plan
from layg._design.picks import acquire
from layg._design.track_record import TrackRecord
from layg._model.peak import PeakModel

_FIRST_RADIUS = 6.0  # in scales: a start is seldom further from its maximum
_ROUNDS_IN_VAIN = 8  # with no gain and no fall in the doubt, as when the theory is noisy


class Summit:
    """The search for one maximum over the `free` parameters, from a point (d,).

    `scales` (d,) are rough widths in the prior's coordinates. The result is within `tolerance`.
    """

    def __init__(
        self, context: Context, point: Array, scales: Array, free: Mask, tolerance: float
    ) -> None:
        assert isinstance(context.model, PeakModel)
        self._context, self._model, self._scales = context, context.model, scales
        self._free, self._tolerance, self._radius = free, tolerance, _FIRST_RADIUS
        self.point, self.value = point, -np.inf
        """The best exact point so far, and the objective there. At first, only a start."""
        self.doubt = np.inf
        """By about how much the true maximum may be higher."""
        self._least_doubt, self._in_vain, self._gain = np.inf, 0, 0.0

    @property
    def confirmed(self) -> bool:
        return self.doubt < self._tolerance

    @property
    def ended(self) -> bool:
        return self.confirmed or self._in_vain > _ROUNDS_IN_VAIN

    def propose(self, caution: float) -> Array:
        """Points (q, d) to compute, or none if it is confirmed. `caution` scales stated errors."""
        context, free = self._context, self._free
        if not free[context.slow].any():
            self.doubt = 0 if self.value > -np.inf else np.inf
            self._in_vain += _ROUNDS_IN_VAIN // 2 + 1
            return self.point[None][: self.value == -np.inf]
        reach = np.where(free, self._radius * self._scales, 0)
        best = ascend(context, self._height, self.point, self._scales, reach)
        # A slope that is wrong by g over 1σ costs g²/2, and the errors at 1σ average g over d axes.
        near = best.point + (best.draws - best.point) / math.sqrt(free.sum())
        near = near[np.isfinite(self._model.log_prior(near)) & ~self._fails(near)]
        errors = context.emulated.errors(near) if len(near) else np.zeros(1)
        unknown = free.sum() * float(np.mean(np.minimum(caution * errors, 1e100) ** 2)) / 2
        gain = best.value - self._height(self.point[None])[0] if self.value > -np.inf else np.inf
        self.doubt = unknown + max(np.nan_to_num(gain, nan=np.inf), 0)
        self._in_vain = 0 if self.doubt < 0.7 * self._least_doubt else self._in_vain + 1
        self._least_doubt, self._gain = min(self._least_doubt, self.doubt), gain
        if self.ended:
            return near[:0]
        steps = best.point[None][: not gain < self._tolerance / 2]
        # Far from the maximum, the steps toward it teach enough.
        count = max(1, free[context.slow].sum() // 2) * (
            unknown > max(self._tolerance / 2, gain / 4)
        )
        count = count or (unknown > 1e50) * (1 + len(context.slow) // 2)
        if not (count and len(near)):
            return steps
        weights = np.full(len(near), 1 / len(near))
        return np.vstack(
            [steps, acquire(context, near, weights, steps[:, context.slow], int(count))]
        )

    def tell(self, points: Array, heights: Array) -> None:
        """The exact heights at the points that it proposed."""
        values = np.nan_to_num(heights - self._model.lift(points), nan=-np.inf, neginf=-np.inf)
        before, top = self.value, int(values.argmax())
        if values[top] > before:
            self.point, self.value = points[top], float(values[top])
            self._polish()
        if before > -np.inf and self._gain > self._tolerance:
            good = self.value - before > self._gain / 3
            self._radius = min(self._radius * 2, 1e3) if good else max(self._radius / 2, 1)
            self._in_vain *= self.value - before < self._tolerance

    def _polish(self) -> None:
        lift = self._model.lift(self.point[None])[0]
        self.point, height = best_fast(self._context, self.point, self.value + lift, self._free)
        self.value = height - lift

    def _height(self, points: Array) -> Array:
        context = self._context
        return np.asarray(
            context.emulated(points, confined=False) + context.coordinates.log_volume(points)
        )

    def _fails(self, points: Array) -> Mask:
        return self._context.surrogate.fails(points.take(self._context.slow, 1))


def confirm(context: Context, summits: Sequence[Summit], record: TrackRecord) -> Plan[bool]:
    """One round for all of them at once. False if there was nothing more to compute."""
    emulated, table = context.emulated, context.table
    emulated.surrogate.update(afresh=True)
    if table.failures:
        emulated.surrogate.classify(table.inputs[context.scores.depths() <= 1])
    caution = max(1.0, record.understatement)
    asked = [(own, own.propose(caution)) for own in summits if not own.ended]
    if not (asked := [(own, points) for own, points in asked if len(points)]):
        return False
    points, known = np.vstack([points for _, points in asked]), len(table.rows)
    predicted = emulated(points, confined=False) + context.coordinates.log_volume(points)
    errors = emulated.errors(points)
    heights = yield from context.evaluate(points)
    sound = np.isfinite(heights) & np.isfinite(predicted)
    record.add((heights[sound] - predicted[sound]), errors[sound])
    ends = np.cumsum([len(points) for _, points in asked])
    for (summit, own), values in zip(asked, np.split(heights, ends[:-1]), strict=True):
        summit.tell(own, values)
    return len(table.rows) > known or context.calls_left > 0
