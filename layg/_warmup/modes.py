"""Looks for other peaks, once the first is learned."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from layg._learning.learner import Learner
from layg._learning.table import FAILED, key
from layg._records import Array, Rows
from layg._running.surface import Surface
from layg._warmup.climb import Climber, Peak, valley_between
from layg._warmup.cloud import Cloud
from layg._warmup.maximize import maximize
from layg._warmup.plan import Plan, evaluate
from layg._warmup.survey import design, first_scales, searched

_FEW_PARAMETERS = 3
_CLIMBS, _FRUITLESS = 12, 3


def other_peaks(
    surface: Surface, learner: Learner, cloud: Cloud, rng: np.random.Generator, *, explore: bool
) -> Plan[list[Peak]]:
    """Peaks besides the cloud's that could matter.

    Given a start, it looks only where that is cheap beside learning one peak: with few parameters,
    or with a theory of one output.
    """
    model, table = surface.model, surface.ledger.table
    points, n = design(model, explore=explore), len(model.slow)
    cheap = n <= _FEW_PARAMETERS or table.outputs.shape[1] == 1
    if not searched(model, explore=explore).any():
        if not cheap or surface.calls_left < 3 * len(points):
            return []
        yield from evaluate(surface, points)
    surface.heights.relate([cloud.draw(len(cloud.points))])
    rows = np.array([table.rows.get(key(point), FAILED) for point in points.take(model.slow, 1)])
    rows = rows[rows != FAILED]
    rows = rows[np.argsort(-surface.heights.values[rows])]
    rows = rows[surface.heights.values[rows] > -np.inf]

    unexplained = surface.heights.points[_unexplained(surface, learner, cloud, rows)]
    foreseen = np.reshape(
        _foreseen(surface, learner, cloud.peak, rows, rng), (-1, len(model.names))
    )
    # A peak that the fit invented turns out no higher than a point taken at random.
    values = yield from evaluate(surface, foreseen[:_CLIMBS])
    ordinary = surface.heights.values[rows[len(rows) // 8]] if len(rows) else -np.inf
    hopes = [*foreseen[:_CLIMBS][values > min(ordinary, cloud.peak.value - 30)], *unexplained]
    peaks, fruitless = [cloud.peak], 0
    for point in hopes[:_CLIMBS]:
        value, peak = (yield from evaluate(surface, point[None]))[0], None
        if value > -np.inf:
            start = Peak(point, value, first_scales(model))
            peak = yield from Climber(surface, learner, start, rng).climb(peaks)
        matters = peak and peak.value > cloud.peak.value - 15 - 2 * n
        if peak and matters and (yield from _stands_apart(surface, peak, peaks)):
            peaks.append(peak)
        elif (fruitless := fruitless + 1) == _FRUITLESS:
            break
    return peaks[1:]


def _stands_apart(surface: Surface, peak: Peak, others: list[Peak]) -> Plan[bool]:
    """Whether the theory itself shows a dip halfway to the nearest other peak."""
    width = surface.model.prior.width
    other = min(others, key=lambda other: np.linalg.norm((other.point - peak.point) / width))
    middle = (yield from evaluate(surface, (peak.point + other.point)[None] / 2))[0]
    return bool(middle < min(peak.value, other.value) - 1)


def _unexplained(surface: Surface, learner: Learner, cloud: Cloud, rows: Rows) -> Rows:
    """Those rows that stand far higher than the cloud's peak accounts for, likeliest first."""
    heights, training = surface.heights, learner.training()
    own = cloud.gaussian_depth(training.inputs)
    depths = cloud.peak.value - heights.values[rows]
    usual = 3 * (training.inputs.shape[1] + 3)
    high = (own[rows] > usual / 2) & (depths < 0.6 * own[rows])
    rows, depths = rows.compress(high), depths[high]
    near = np.setdiff1d(np.flatnonzero(own < usual), rows)
    if not len(rows) or not len(near):
        return np.asarray(rows)
    # A curved or heavy tail is high too, but a fit to the peak alone foresees it.
    learner.emulator.fit(training.take(near))
    misses = np.abs(surface.emulated_log_posterior(heights.points[rows]) - heights.values[rows])
    order = np.argsort(depths / own[rows])
    return np.asarray(rows[order][(misses > 1 + 0.2 * np.abs(depths))[order]])


def _foreseen(
    surface: Surface, learner: Learner, peak: Peak, rows: Rows, rng: np.random.Generator
) -> list[Array]:
    """Peaks of one fit to every point, with a valley between each and the others."""
    training, model, prior = learner.training(), surface.model, surface.model.prior
    n = training.inputs.shape[1]
    learner.emulator.fit(replace(training, depths=np.zeros(len(training))))
    summits, scales = [peak.point], 0.2 * first_scales(model)
    slow = prior.transform(rng.random((512, len(scales))))[:, model.slow]
    draws = model.join(slow, peak.point[model.fast])
    draws = draws[np.argsort(-surface.emulated_log_posterior(draws))[:48]]

    def apart(point: Array) -> bool:
        return all(valley_between(surface, point, summit) for summit in summits)

    starts = chain(surface.heights.points[rows[: 2 + n]], islice(filter(apart, draws), 6))
    for start in starts:
        summit = maximize(surface.emulated_log_posterior, start, scales, prior.reflect, rng)
        if summit.value > peak.value - 30 - 4 * n and apart(summit.point):
            summits.append(summit.point)
    return summits[1:]
