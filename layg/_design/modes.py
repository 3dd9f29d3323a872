"""Looks for other peaks, once the first is learned."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from layg._core.records import Array, Rows
from layg._design.climb import Climber, Peak, valley_between
from layg._design.context import Context, Plan
from layg._design.maximize import maximize
from layg._design.particles import Particles
from layg._design.search import design, first_scales, searched

_FEW_PARAMETERS = 3
_CLIMBS, _FRUITLESS = 12, 3


def other_peaks(context: Context, mode: Particles, *, explore: bool) -> Plan[list[Peak]]:
    """Peaks besides the mode's that could matter.

    Given a start, it looks only where that is cheap beside learning one peak: with few parameters,
    or with a theory of one output.
    """
    model, table, scores = context.model, context.table, context.scores
    points, n = design(model, explore=explore), len(model.slow)
    cheap = n <= _FEW_PARAMETERS or table.outputs.shape[1] == 1
    if not searched(model, explore=explore).any():
        if not cheap or context.calls_left < 3 * len(points):
            return []
        yield from context.evaluate(points)
    scores.relate([mode.draw(len(mode.points))])
    rows = table.find(points.take(model.slow, 1))
    rows = rows[rows >= 0]
    rows = rows[np.argsort(-scores.values[rows])]
    rows = rows[scores.values[rows] > -np.inf]

    unexplained = scores.points[_unexplained(context, mode, rows)]
    foreseen = np.reshape(_foreseen(context, mode.peak, rows), (-1, len(model.names)))
    # A peak that the fit invented turns out no higher than a point taken at random.
    values = yield from context.evaluate(foreseen[:_CLIMBS])
    ordinary = scores.values[rows[len(rows) // 8]] if len(rows) else -np.inf
    hopes = [*foreseen[:_CLIMBS][values > min(ordinary, mode.peak.value - 30)], *unexplained]
    peaks, fruitless = [mode.peak], 0
    for point in hopes[:_CLIMBS]:
        value, peak = (yield from context.evaluate(point[None]))[0], None
        if value > -np.inf:
            start = Peak(point, value, first_scales(model))
            peak = yield from Climber(context, start).climb(peaks)
        matters = peak and peak.value > mode.peak.value - 15 - 2 * n
        if peak and matters and (yield from _stands_apart(context, peak, peaks)):
            peaks.append(peak)
        elif (fruitless := fruitless + 1) == _FRUITLESS:
            break
    return peaks[1:]


def _stands_apart(context: Context, peak: Peak, others: list[Peak]) -> Plan[bool]:
    """Whether the theory itself shows a dip halfway to the nearest other peak."""
    width = context.prior.width
    other = min(others, key=lambda other: np.linalg.norm((other.point - peak.point) / width))
    middle = (yield from context.evaluate((peak.point + other.point)[None] / 2))[0]
    return bool(middle < min(peak.value, other.value) - 1)


def _unexplained(context: Context, mode: Particles, rows: Rows) -> Rows:
    """Those rows that stand far higher than the mode's peak accounts for, likeliest first."""
    scores, surrogate = context.scores, context.surrogate
    training = surrogate.training()
    own = mode.gaussian_depth(training.inputs)
    depths = mode.peak.value - scores.values[rows]
    usual = 3 * (training.inputs.shape[1] + 3)
    high = (own[rows] > usual / 2) & (depths < 0.6 * own[rows])
    rows, depths = rows.compress(high), depths[high]
    near = np.setdiff1d(np.flatnonzero(own < usual), rows)
    if not len(rows) or not len(near):
        return np.asarray(rows)
    # A curved or heavy tail is high too, but a fit to the peak alone foresees it.
    surrogate.try_fit(training.take(near))
    misses = np.abs(context.emulated(scores.points[rows]) - scores.values[rows])
    order = np.argsort(depths / own[rows])
    return np.asarray(rows[order][(misses > 1 + 0.2 * np.abs(depths))[order]])


def _foreseen(context: Context, peak: Peak, rows: Rows) -> list[Array]:
    """Peaks of one fit to every point, with a valley between each and the others."""
    surrogate, scores, rng = context.surrogate, context.scores, context.rng
    training, model, prior = surrogate.training(), context.model, context.prior
    n = training.inputs.shape[1]
    surrogate.try_fit(replace(training, depths=np.zeros(len(training))))
    optimums, scales = [peak.point], 0.2 * first_scales(model)
    slow = prior.transform(rng.random((512, len(scales))))[:, model.slow]
    draws = model.join(slow, peak.point[model.fast])
    draws = draws[np.argsort(-context.emulated(draws))[:48]]

    def apart(point: Array) -> bool:
        return all(valley_between(context, point, optimum) for optimum in optimums)

    starts = chain(scores.points[rows[: 2 + n]], islice(filter(apart, draws), 6))
    for start in starts:
        optimum = maximize(context.emulated, start, scales, prior.reflect, rng)
        if optimum.value > peak.value - 30 - 4 * n and apart(optimum.point):
            optimums.append(optimum.point)
    return optimums[1:]
