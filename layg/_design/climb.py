"""From a starting point to a peak, by trust-region steps on a fit to the points nearby."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from layg._core.records import Array
from layg._design.context import Context, Plan
from layg._design.maximize import Optimum, maximize


@dataclass(frozen=True, eq=False)
class Peak:
    """A point (d,) that has been evaluated exactly, and a length (d,) over which the fit holds."""

    point: Array
    value: float
    scales: Array


def best_fast(context: Context, peak: Peak) -> Peak:
    """The same slow parameters with the best fast ones, which costs no exact call."""
    model = context.model
    output = context.table.output(peak.point[model.slow])
    if output is None or not len(model.fast):
        return peak

    def full(fast: Array) -> Array:
        return model.join(np.tile(peak.point[model.slow], (len(fast), 1)), fast)

    def height(fast: Array) -> Array:
        return model.log_posterior(np.tile(output, (len(fast), 1)), full(fast))

    def repair(fast: Array) -> Array:
        return model.prior.reflect(full(fast))[:, model.fast]

    optimum = maximize(
        height, peak.point[model.fast], model.prior.width[model.fast], repair, context.rng
    )
    return replace(peak, point=full(optimum.point[None])[0], value=optimum.value)


class Climber:
    """One ascent. The trust region is a ball of `radius`, in units of the peak's `scales`."""

    def __init__(self, context: Context, start: Peak) -> None:
        self._context, self._surrogate, self._rng = context, context.surrogate, context.rng
        self._slow, self._prior, self._table = context.slow, context.prior, context.table
        self._best = best_fast(context, start)
        self._scales = start.scales[self._slow]
        self._radius = 4 * math.sqrt(len(self._slow))

    def climb(self, others: Sequence[Peak] = ()) -> Plan[Peak | None]:
        """The peak, or None if the way leads to one of the `others`."""
        context, n = self._context, len(self._slow)
        if others:  # short steps, so as not to stride over the valley between two peaks
            self._radius /= 4
        approach = [0.25 * self._distance(other.point[self._slow]) for other in others]
        yield from self._try(self._axis_steps())
        for _ in range(40 + 20 * n):
            if context.calls_left <= 0 or self._radius < 1e-10:
                break
            if not self._fit():
                yield from self._try(self._scatter(context.batch_size(n)))
                continue
            optimum = self._optimum()
            gain = optimum.value - self._best.value
            length = float(self._distance(optimum.point[self._slow]))
            hemmed_in = length > 0.9 * self._radius
            if not gain > (1e-6 if hemmed_in and self._radius > 1 else 1 + n / 4):
                break

            before = self._best.value
            values = yield from self._try(np.vstack([optimum.point, self._around(optimum)]))
            if values[0] - before > 0.7 * gain:
                self._radius = max(self._radius, 3 * length)
            elif not values[0] - before > 0.2 * gain:
                self._radius = length / 2
                yield from self._try(self._scatter(context.batch_size(1)))
            for other, distance in zip(others, approach, strict=True):
                near = self._distance(other.point[self._slow]) < distance
                if near and self._best.value < other.value + 1 + n:
                    return None
        shrink = min(1.0, self._radius / math.sqrt(n))
        scales = np.copy(self._best.scales)
        scales[self._slow] *= shrink
        return replace(self._best, scales=scales)

    def _distance(self, slow: Array) -> Array:
        offsets = (slow - self._best.point[self._slow]) / self._scales
        return np.asarray(np.linalg.norm(offsets, axis=-1))

    def _try(self, points: Array) -> Plan[Array]:
        if not len(points):
            return np.empty(0)
        values = yield from self._context.evaluate(points)
        if (values > self._best.value).any():
            top = np.nanargmax(values)
            self._best = replace(self._best, point=points[top], value=float(values[top]))
        return values

    def _axis_steps(self) -> Array:
        """One step along each axis, unless known points nearby span the space already."""
        inputs, n = self._table.inputs, len(self._slow)
        near = inputs[self._distance(inputs) <= 8 * math.sqrt(n)]
        offsets = (near - self._best.point[self._slow]) / self._scales
        if len(near) > n and np.linalg.svd(offsets, compute_uv=False)[-1] > 0.5 / math.sqrt(n):
            return np.empty((0, len(self._best.point)))
        return axis_steps(self._context, self._best.point, self._best.scales)

    def _fit(self) -> bool:
        """Fit the points nearest to the best one. False if that predicts nothing."""
        training, n = self._surrogate.training(), len(self._slow)
        distances = self._distance(training.inputs)
        rows = np.argsort(distances, kind="stable")[: 2 * (n + 1) * (n + 2)]
        if len(rows) <= n:
            return False
        reach = max(self._radius, distances[rows[: n + 2]].max())
        local = replace(training, depths=(distances / reach) ** 2).take(rows)
        self._surrogate.try_fit(local)
        query = self._surrogate.query(self._scatter(1).take(self._slow, 1))
        return bool(np.isfinite(query.predict()).all())

    def _optimum(self) -> Optimum:
        centre, prior = self._best.point, self._prior

        def repair(points: Array) -> Array:
            points = prior.reflect(points)
            excess = np.maximum(self._distance(points[:, self._slow]) / self._radius, 1)
            offsets = (points - centre)[:, self._slow] / excess[:, None]
            points[:, self._slow] = centre[self._slow] + offsets
            return points

        scales = np.copy(self._best.scales)
        scales[self._slow] *= 0.3 * self._radius / math.sqrt(len(self._slow))
        return maximize(self._context.emulated, centre, scales, repair, self._rng)

    def _around(self, optimum: Optimum) -> Array:
        """Work for the other ranks: points where the posterior would be if the fit were right."""
        count = self._context.workers - 1
        return spread_about(self._context, optimum, count, 1.5)

    def _scatter(self, count: int) -> Array:
        """Points in the trust region, in the directions that the nearby points cover least."""
        n, inputs = len(self._slow), self._table.inputs
        known = (inputs - self._best.point[self._slow]) / self._scales
        known = known[np.linalg.norm(known, axis=1) < 2.5 * self._radius]
        steps = self._rng.standard_normal((8 * count + 4 * n, n))
        steps *= min(self._radius, 2 * math.sqrt(n)) / np.linalg.norm(steps, axis=1)[:, None]
        steps = steps[np.argsort(((steps @ known.T) ** 2).sum(axis=1))[:count]]
        steps *= self._rng.uniform(0.4, 1, (count, 1))
        points = np.tile(self._best.point, (count, 1))
        points[:, self._slow] += steps * self._scales
        return self._prior.reflect(points)


def axis_steps(context: Context, point: Array, scales: Array) -> Array:
    """Shape (n, d): a step along each slow axis, away from the nearer bound."""
    prior = context.prior
    signs = np.where(prior.high - point >= np.minimum(point - prior.low, 2 * scales), 1, -1)
    return prior.reflect(point + np.diag(signs * scales)[context.slow])


def spread_about(context: Context, optimum: Optimum, count: int, temperature: float) -> Array:
    """Gaussian draws in an optimum's shape, as wide as the posterior at this temperature."""
    d, prior, rng = len(optimum.point), context.prior, context.rng
    if not count:
        return np.empty((0, d))
    trial, size = rng.standard_normal((32, d)) @ optimum.factor, 1.0
    for _ in range(12):
        values = context.emulated(prior.reflect(optimum.point + size * trial))
        drop = optimum.value - np.quantile(values, 0.6, method="higher")
        change = float(np.clip(math.sqrt(temperature * d / 2 / max(drop, 1e-9)), 0.3, 3))
        if abs(change - 1) < 0.15 or (change > 1 and (size * trial.std(0) > prior.spread).any()):
            break
        size *= change
    return prior.reflect(optimum.point + size * rng.standard_normal((count, d)) @ optimum.factor)


def valley_between(context: Context, one: Array, other: Array) -> bool:
    """Whether the emulated posterior dips, on the line between two points, well below both."""
    values = context.emulated(np.linspace(one, other, 33))
    return bool(values.min() < min(values[0], values[-1]) - 2)
