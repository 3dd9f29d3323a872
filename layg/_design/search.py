"""Finds the peaks: from the user's start, or by many climbs from points spread over the prior."""

from typing import Any

import numpy as np

from layg._core.records import Array, Mask, key
from layg._design.climb import Climber, Peak, axis_steps, best_fast, first_steps
from layg._design.context import Context, Plan
from layg._model.model import Model

_START_ROUNDS = 8  # each looks twice as far for a point where the model works
_GUIDED_RADIUS, _UNGUIDED_RADIUS = 4.0, 2.0  # in first steps: a start is seldom further off
_SHARE_OF_BUDGET = 0.65  # the rest is needed to learn the peaks
_MOST_CALLS_PER_PARAMETER = 1000  # ends a search that has no budget
_CONFIRMATIONS = 3  # climbs that must reach the best height, and one more for each two that do not
_MOST_NOVELTY = 0.25  # the chance of a new height at which the search may stop
_CLIMBS_PER_DESIGN = 6  # by then the good starts are used up
_LOOSE = 1.0  # in ln L: a parameter that costs less over half a first step may be on a plateau
_SCAN = 4  # values tried along such a parameter


def searched(model: Model, *, explore: bool) -> Mask:
    """Shape (d,): the slow parameters whose whole prior is searched."""
    return np.array([not p.fast and (explore or p.start is None) for p in model.parameters])


def matters(value: Any, best: float, n: int) -> Any:
    """Whether a peak this high could hold a share of the posterior, if it is wide."""
    return value > best - 12 - 2 * n


def spread(model: Model, count: int, skip: int = 0) -> Array:
    """Points spread evenly over the unit cube (count, d), at the middle for fast parameters.

    They do not depend on the seed, so that a later run finds them in the store.
    """
    from scipy.stats import qmc

    units = np.full((count, len(model.names)), 0.5)
    halton = qmc.Halton(len(model.slow), rng=np.random.default_rng(0))
    units[:, model.slow] = halton.random(skip + count)[skip:]
    return units


class Search:
    """`peaks` holds all that the climbs have ended on, and `unsettled` why one may be missing.

    With `from_start`, it climbs from the user's start even if the store knows higher points.
    """

    def __init__(self, context: Context, *, explore: bool, from_start: bool = False) -> None:
        self._from_start = from_start
        self._context, self._prior, self._scores = context, context.prior, context.scores
        self._whole = searched(context.model, explore=explore)
        self._starts = np.empty((0, len(self._whole)))
        self._values = np.empty(0)
        self._used: set[bytes] = set()
        self.peaks: list[Peak] = []
        self.unsettled = ""

    @property
    def best(self) -> Peak:
        return max(self.peaks, key=lambda peak: peak.value)

    def run(self) -> Plan[list[Peak]]:
        """The peaks that matter, the highest first."""
        context, n = self._context, len(self._context.slow)
        stocked = np.isfinite(self._scores.values).sum() > n + 1
        if not stocked or self._whole.any():
            yield from context.evaluate(self._first_points())
        guided = not searched(context.model, explore=False).all()
        if guided and self._whole.any():
            value = (yield from context.evaluate(self._prior.start[None]))[0]
            if value > -np.inf:
                yield from self._climb(self._prior.start, value, guided=True)
        if self._whole.any():
            yield from self._restart()
        if not self.peaks:
            yield from self._climb(*(yield from self._find_footing()), guided=True)
        if self._from_start and stocked:
            yield from self._second_climb()
        peaks = sorted(self.peaks, key=lambda peak: -peak.value)
        return [peak for peak in peaks if matters(peak.value, peaks[0].value, n)]

    def _second_climb(self) -> Plan[None]:
        """From whichever has not been tried: the store's highest point, or the start."""
        context, start = self._context, self._prior.start
        if self._whole.any():
            point, value = yield from self._find_footing()
            if value > self.best.value:
                yield from self._climb(point, value, guided=False)
        elif (value := (yield from context.evaluate(start[None]))[0]) > -np.inf:
            yield from self._climb(start, value, guided=True)

    def _first_points(self) -> Array:
        """The start. Other workers take the steps that a climb from it would begin with."""
        context, start = self._context, self._prior.start
        if self._whole.any() or context.workers == 1:
            return start[None]
        points = np.vstack([start, axis_steps(context, start, first_steps(context, start))])
        return np.vstack(
            [
                points,
                self._prior.draw_near_start(
                    context.batch_size(len(points)) - len(points), context.rng
                ),
            ]
        )

    def _climb(self, point: Array, value: float, *, guided: bool) -> Plan[Peak]:
        context = self._context
        scales = first_steps(context, point, guided=guided)
        radius = _GUIDED_RADIUS if guided and not self._whole.any() else _UNGUIDED_RADIUS
        peak = yield from Climber(context, point, value, scales, radius).climb(self.peaks)
        if not any(peak is other for other in self.peaks):
            self.peaks.append(peak)
        return peak

    def _restart(self) -> Plan[None]:
        """Climb until the best height has been reached often enough to be believed."""
        context, n, ends = self._context, len(self._context.slow), list[float]()
        first = len(context.table.rows)
        allowed = _SHARE_OF_BUDGET * min(context.calls_left, _MOST_CALLS_PER_PARAMETER * n)
        hits = 0
        while len(context.table.rows) - first < allowed and context.calls_left > 0:
            if len(ends) % _CLIMBS_PER_DESIGN == 0:
                yield from self._widen()
            if (row := self._next_start()) is None:
                return
            known = len(self.peaks)
            peak = yield from self._climb(self._starts[row], self._values[row], guided=False)
            if len(self.peaks) > known:
                peak = yield from self._hop(peak)
            ends.append(peak.value)
            hits = sum(value > self.best.value - 2 - n / 2 for value in ends)
            # The share of heights that were seen once is the chance that the next is new (Good
            # 1953).
            once = ((np.abs(np.subtract.outer(ends, ends)) < 2 + n / 2).sum(axis=1) == 1).mean()
            if hits >= _CONFIRMATIONS + (len(ends) - hits) // 2 and once <= _MOST_NOVELTY:
                return
        if hits < 2 and ends:
            self.unsettled = (
                f"only {hits} of {len(ends)} climbs reached the highest peak that was found"
            )

    def _widen(self) -> Plan[None]:
        """More starts, spread over the searched priors."""
        model = self._context.model
        units = spread(model, 16 + 4 * len(model.slow), len(self._starts))
        points = np.where(self._whole, self._prior.transform(units), self._prior.start)
        values = yield from self._context.evaluate(points)
        self._starts = np.vstack([self._starts, points])
        self._values = np.append(self._values, np.nan_to_num(values, nan=-np.inf, neginf=-np.inf))

    def _next_start(self) -> int | None:
        """The best at first, and then a good one that is far from wherever climbs have been."""
        free = [
            row
            for row in np.argsort(-self._values)
            if self._values[row] > -np.inf and key(self._starts[row]) not in self._used
        ]
        if not free:
            return None
        good = np.array(free[: max(3, len(self._starts) // 3)])
        row = good[0]
        if self.peaks:
            visited = [np.frombuffer(point) for point in self._used] + [
                peak.point for peak in self.peaks
            ]
            scales = first_steps(self._context, self._prior.start, guided=False)
            forward = self._context.coordinates.forward
            offsets = (forward(self._starts[good])[:, None] - forward(np.array(visited))) / scales
            gaps = np.linalg.norm(offsets[:, :, self._whole], axis=2).min(axis=1)
            row = good[(gaps / (3 + np.arange(len(good))) ** 0.3).argmax()]
        self._used.add(key(self._starts[row]))
        return int(row)

    def _hop(self, peak: Peak) -> Plan[Peak]:
        """Try other values of each parameter that this peak leaves loose, and climb on from them.

        A climb ends wherever a parameter has run onto a plateau, on which no slope leads back.
        """
        context, n, d = self._context, len(self._context.slow), len(peak.point)
        steps = first_steps(context, peak.point, guided=False)
        while context.calls_left > 0:
            # A height that was reached before needs no second look.
            if any(
                other is not peak and abs(other.value - peak.value) < 2 + n / 2
                for other in self.peaks
            ):
                break
            coordinates = context.coordinates.around(peak.point[None])
            centre = coordinates.forward(peak.point[None])
            middle = np.clip(coordinates.forward(self._prior.start[None]), *coordinates.bounds)
            nudged = coordinates.inside(
                centre + np.diag(np.where(middle > centre, steps, -steps)[0] / 2)
            )
            nudged = np.where(np.eye(d, dtype=bool), nudged, peak.point)[self._whole]
            drops = peak.value - (yield from context.evaluate(nudged))
            loose = np.flatnonzero(self._whole)[drops < _LOOSE]
            levels = self._prior.transform(
                (np.arange(_SCAN)[:, None] + context.rng.random(d)) / _SCAN
            )
            lines = np.where(np.eye(d, dtype=bool)[loose, None], levels, peak.point)
            values = yield from context.evaluate(lines.reshape(-1, d))
            values = np.where(np.isnan(values), -np.inf, values).reshape(len(loose), _SCAN)
            if not (better := values.max(axis=1) > peak.value + 1).any():
                break
            # Each improvement alone, or all at once.
            joint = peak.point.copy()
            joint[loose[better]] = levels[values.argmax(axis=1), loose][better]
            points = np.vstack([lines.reshape(-1, d), joint])
            values = np.append(values, (yield from context.evaluate(joint[None])))
            top = np.nanargmax(values)
            self.peaks = [other for other in self.peaks if other is not peak]
            known = len(self.peaks)
            peak = yield from self._climb(points[top], values[top], guided=False)
            if len(self.peaks) == known:
                break
        return peak

    def _find_footing(self) -> Plan[tuple[Array, float]]:
        """The highest known point. While there is none, try ever further from the start."""
        context, scores = self._context, self._scores
        for attempt in range(_START_ROUNDS + 1):
            if len(scores.values):
                top = scores.values.argmax()
                point, value = best_fast(context, scores.points[top], scores.values[top])
                if value > -np.inf:
                    return point, value
            if attempt < _START_ROUNDS:
                points = self._prior.draw_near_start(4000, context.rng, 2.0 ** (attempt - 1))
                points = points[context.model.log_prior(points) > -np.inf]
                yield from context.evaluate(points[: context.batch_size(2 + 2 * attempt)])
        raise context.no_start(context.model, self._prior.start)
