"""Pins down a maximum: the emulator finds it, and the theory confirms it."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from layg._core.records import Array, Mask
from layg._design.ascent import Top, top_of, widest
from layg._design.climb import first_steps
from layg._design.context import Context, Plan
from layg._design.picks import acquire
from layg._design.track_record import TrackRecord
from layg._model.peak import PeakModel

_FIRST_RADIUS = 6.0  # in scales: a start is seldom further from its maximum
_ROUNDS_IN_VAIN = 8  # with no gain and no fall in the doubt, as when the theory is noisy
_FEW = 10  # exact points for each slow parameter, as a run without a warm-up waits for
_NARROW = 5.0  # the factor by which scales may be too small, and their reach still be enough
_BACK_OFF = 4.0  # by this factor more, each time that the theory's output lands beyond a wall
_ROUNDING_LOSS = 0.1  # in ln L: the most by which a theory's few digits may miss the maximum


class Summit:
    """The search for one maximum over the `free` parameters, from a point (d,).

    `scales` (d,) are rough widths in the prior's coordinates. The result is within `tolerance`.
    """

    def __init__(
        self, context: Context, point: Array, scales: Array, free: Mask, tolerance: float
    ) -> None:
        assert isinstance(context.model, PeakModel)
        self._context, self._model, self.scales = context, context.model, scales
        self._free, self._tolerance, self._radius = free, tolerance, _FIRST_RADIUS
        self.point, self.value = point, -np.inf
        """The best exact point so far, and the objective there. At first, only a start."""
        self.doubt = np.inf
        """By about how much the true maximum may be higher."""
        self._least_doubt, self._in_vain, self._gain = np.inf, 0.0, 0.0
        self._slack, self._polished, self._trouble = tolerance / 8, True, ""
        self.is_void = False
        """Whether no point was found at which the model might work."""
        if (row := context.table.find(point[None, context.slow])[0]) >= 0:
            self.value = float(self._exact(context.table.outputs[row], point[None])[0])
            self._polish()

    @property
    def confirmed(self) -> bool:
        return self.doubt < self._tolerance and not self._trouble

    @property
    def ended(self) -> bool:
        return self.doubt < self._tolerance or self._in_vain > _ROUNDS_IN_VAIN

    @property
    def trouble(self) -> str:
        """Why it is not confirmed, with what to try."""
        if self.is_void:
            return "no point was found at which the prior allows the model and it works"
        if self._trouble:
            return self._trouble
        if self._context.calls_left <= 0:
            return "the budget was spent. Raise Learning(max_exact_calls=...)"
        return (
            "more points stopped helping, as happens if the theory is noisy or has steps, or if "
            "the likelihood has a crease. Make it smoother or more precise"
        )

    def give_up(self, trouble: str) -> None:
        self._trouble = trouble

    def propose(self, caution: float) -> Array:
        """Points (q, d) to compute, or none if it is confirmed. `caution` scales stated errors."""
        context, free = self._context, self._free
        if not free[context.slow].any():
            self.doubt = 0 if self.value > -np.inf and self._polished else np.inf
            self._in_vain += _ROUNDS_IN_VAIN // 2 + 1
            return self.point[None][: self.value == -np.inf]
        if self.doubt == np.inf:
            self._widen()
        reach = np.where(free, self._radius * self.scales, 0)
        best = top_of(context, self._height, self.point, self.scales, reach)
        self.is_void = max(best.value, self.value) == -np.inf
        # A slope that is wrong by g over 1σ costs g²/2, and the errors at 1σ average g over d axes.
        near = best.point + (best.draws - best.point) / math.sqrt(free.sum())
        near = near[np.isfinite(self._model.log_prior(near)) & ~self._fails(near)]
        errors = context.emulated.errors(near) if len(near) else np.zeros(1)
        unknown = free.sum() * float(np.mean(np.minimum(caution * errors, 1e100) ** 2)) / 2
        gain = best.value - self._height(self.point[None])[0] if self.value > -np.inf else np.inf
        step, loss = self._backed_off(best), 0.0
        if rounding := context.table.rounding:
            step = rounding.highest_near(step, best.draws, self._height)
            loss = float(np.fmin(best.value - self._height(step[None])[0], gain))
            gain = gain - loss if np.isfinite(gain) else gain
        self.doubt = unknown + max(np.nan_to_num(gain, nan=np.inf), 0)
        if not best.settled:
            self.doubt = max(self.doubt, self._tolerance)
        if self.doubt < self._tolerance and self._widen():
            return self.propose(caution)
        # An error model says nothing until it has enough points, so those rounds are not in vain.
        early = unknown > 1e50 and len(context.table.rows) < _FEW * (len(context.slow) + 1)
        self._in_vain = 0 if early or self.doubt < 0.7 * self._least_doubt else self._in_vain + 1
        self._least_doubt, self._gain = min(self._least_doubt, self.doubt), gain
        if self.ended:
            self._check_edge(best)
            if rounding and not (self.confirmed and loss < _ROUNDING_LOSS):
                self._trouble = self._trouble or (
                    "the program's formats may be too coarse. Give them more digits"
                )
            return near[:0]
        steps = step[None][: not (gain < self._tolerance / 2 and best.settled)]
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
        if heights[0] == -np.inf:
            self._in_vain -= 0.75 * bool(self._context.table.failures)  # it shows where the edge is
            self._slack *= _BACK_OFF
        else:
            self._slack = max(self._slack / _BACK_OFF, self._tolerance / 8)
        if before > -np.inf and self._gain > self._tolerance:
            good = self.value - before > self._gain / 3
            self._radius = min(self._radius * 2, 1e3) if good else max(self._radius / 2, 1)
            self._in_vain *= self.value - before < self._tolerance

    def _widen(self) -> bool:
        """Mend scales that are far too small, as a climb leaves them at a wall. True if any were.

        Within their reach there would be nothing to gain, however far off the maximum is.
        """
        context = self._context
        most = widest(context, self.point)
        steps = np.clip(first_steps(context, self.point), _NARROW * self.scales, most)
        reach = np.where(self._free, _FIRST_RADIUS * steps, 0)
        found = scales_of(context, top_of(context, self._height, self.point, steps, reach).draws)
        found = np.minimum(found, most)
        if narrow := bool((self._free & (found > _NARROW * self.scales)).any()):
            self.scales = np.maximum(self.scales, found)
        return narrow

    def _polish(self) -> None:
        """The best fast parameters for the exact output."""
        context, model = self._context, self._model
        output = context.table.output(self.point[context.slow])
        reach = np.where(self._free & [p.fast for p in model.parameters], np.inf, 0)
        if output is None or not reach.any():
            return
        value = functools.partial(self._exact, output)
        for _ in range(_ROUNDS_IN_VAIN):
            best = top_of(context, value, self.point, first_steps(context, self.point), reach)
            if best.value > self.value:
                self.point, self.value = best.point, best.value
            self._polished = best.settled
            # Where a slow parameter is free, the next round goes on from here in any case.
            if best.settled or self._free[context.slow].any():
                break

    def _backed_off(self, best: Top) -> Array:
        """A little inside a wall, whose place may rest on the emulator."""
        if best.inside is None:
            return best.point
        coordinates = self._context.coordinates.around(best.point[None])
        edge, inside = coordinates.forward(np.array([best.point, best.inside]))
        fall = best.value - self._height(best.inside[None])[0]
        share = self._slack / max(fall, self._slack)
        point = coordinates.inside((edge + share * (inside - edge))[None])
        point = np.where(self._free, point, best.point)
        return np.asarray(point[0] if self._height(point)[0] > -np.inf else best.point)

    def _check_edge(self, best: Top) -> None:
        """The edge of a region where the theory fails is known only between exact points."""
        context, surrogate = self._context, self._context.surrogate
        if best.inside is None or not (classifier := surrogate.classifier):
            return
        surrogate.classifier = None
        reach = np.where(self._free, self.scales, 0)
        beyond = top_of(context, self._height, best.point, self.scales, reach)
        surrogate.classifier = classifier
        way = best.point + np.geomspace(1e-3, 1, 20)[:, None] * (beyond.point - best.point)
        if beyond.value > best.value + self._tolerance and (
            self.confirmed or self._fails(way).any()
        ):
            self.doubt += beyond.value - best.value
            self._in_vain = _ROUNDS_IN_VAIN + 1
            self._trouble = (
                "it lies at the edge of a region where the theory fails, which exact calls locate "
                "only roughly. If you know that edge, exclude the region in log_prior"
            )

    def _exact(self, output: Array, points: Array) -> Array:
        """The objective at points (q, d) whose slow parameters gave this output (m,)."""
        model = self._model
        values = model.log_posterior(np.tile(output, (len(points), 1)), points)
        return np.asarray(values + model.coordinates.log_volume(points) - model.lift(points))

    def _height(self, points: Array) -> Array:
        context = self._context
        return np.asarray(
            context.emulated(points, confined=False) + context.coordinates.log_volume(points)
        )

    def _fails(self, points: Array) -> Mask:
        return self._context.surrogate.fails(points.take(self._context.slow, 1))


def scales_of(context: Context, draws: Array) -> Array:
    """The widths (d,) of rough samples (k, d), in the prior's coordinates."""
    coordinates = context.coordinates.around(draws)
    floor = 1e-6 * first_steps(context, draws[0])
    return np.asarray(np.maximum(coordinates.forward(draws).std(axis=0), floor))


def confirm(context: Context, summits: Sequence[Summit], record: TrackRecord) -> Plan[bool]:
    """One round for all of them at once. False if there was nothing more to compute."""
    emulated, table = context.emulated, context.table
    emulated.surrogate.update(afresh=True)
    if table.failures:
        emulated.surrogate.classify(table.inputs[context.scores.depths() <= 1])
    caution = max(1.0, record.understatement)
    asked = [(own, table.rounding(own.propose(caution))) for own in summits if not own.ended]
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
