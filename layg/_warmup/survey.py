"""Finds the posterior's peaks: from the user's start, or from a search of the prior."""

from dataclasses import replace

import numpy as np

from layg._learning.learner import Learner
from layg._records import Array
from layg._running.surface import Surface
from layg._warmup.climb import Climber, Peak, axis_steps, best_fast
from layg._warmup.maximize import maximize
from layg._warmup.plan import Plan, batch_size, evaluate

_START_ROUNDS = 8
_OTHER_CLIMBS = 6


def find_peaks(
    surface: Surface, learner: Learner, rng: np.random.Generator, *, explore: bool
) -> Plan[list[Peak]]:
    """The peaks that could matter, highest first.

    The prior is searched along each slow parameter that has no start, or all of them to `explore`.
    """
    model, heights = surface.model, surface.heights
    prior, n = model.prior, len(model.slow)
    searched = np.array([not p.fast and (explore or p.start is None) for p in model.parameters])
    scales = np.where([p.width is None and not p.fast for p in model.parameters], 0.25, 1.0)
    scales = scales * prior.width

    # The design does not depend on the seed, so that a later run finds it in the store.
    first = prior.start[None]
    if searched.any():
        first = np.vstack([first, _design(surface, searched, 16 + 4 * n, np.random.default_rng(0))])
    elif np.isfinite(heights.values).sum() > n + 1:
        first = first[:0]
    elif surface.ledger.team.size > 1:
        first = np.vstack([first, axis_steps(surface, prior.start, scales)])
    yield from evaluate(surface, first)
    start = yield from _find_footing(surface, scales, rng)

    peaks = [(yield from Climber(surface, learner, start, rng).climb()) or start]
    if searched.any():
        for point in _other_hopes(surface, learner, first, peaks[0], rng)[:_OTHER_CLIMBS]:
            value = (yield from evaluate(surface, point[None]))[0]
            if value > -np.inf:
                climber = Climber(surface, learner, Peak(point, value, scales), rng)
                if peak := (yield from climber.climb(peaks)):
                    peaks.append(peak)
    peaks.sort(key=lambda peak: -peak.value)
    return [peak for peak in peaks if peak.value > peaks[0].value - 15 - 2 * n]


def _design(surface: Surface, searched: Array, count: int, rng: np.random.Generator) -> Array:
    """Points spread evenly over the prior of the searched parameters, with the rest at start."""
    from scipy.stats import qmc

    prior = surface.model.prior
    units = np.full((count, len(searched)), 0.5)
    units[:, searched] = qmc.Halton(int(searched.sum()), rng=rng).random(count)
    return np.where(searched, prior.transform(units), prior.start)


def _find_footing(surface: Surface, scales: Array, rng: np.random.Generator) -> Plan[Peak]:
    """The highest known point. While there is none, try more, near the start and far from it."""
    heights, prior = surface.heights, surface.model.prior
    for attempt in range(_START_ROUNDS + 1):
        if len(heights.values):
            top = heights.values.argmax()
            start = best_fast(surface, Peak(heights.points[top], heights.values[top], scales), rng)
            if start.value > -np.inf:
                return start
        if attempt < _START_ROUNDS:
            points = prior.draw_near_start(4000, rng, 2.0 ** (attempt - 1))
            points = points[surface.model.log_prior(points) > -np.inf]
            yield from evaluate(surface, points[: batch_size(surface, 2 + 2 * attempt)])
    raise surface.no_start(prior.start)


def _other_hopes(
    surface: Surface, learner: Learner, design: Array, peak: Peak, rng: np.random.Generator
) -> list[Array]:
    """Points that may lie on the slopes of other peaks, the most promising first."""
    model, heights = surface.model, surface.heights
    n, spread = len(model.slow), model.prior.spread[model.slow]
    points, values = heights.points, heights.values

    def distances(these: Array, those: Array) -> Array:
        offsets = (these[:, None, model.slow] - those[None, :, model.slow]) / spread
        return np.asarray(np.linalg.norm(offsets, axis=2))

    # Design points that stand above all their neighbours.
    own = distances(design, points).argmin(axis=1)
    own = np.unique(own[values[own] > -np.inf])
    own = own[np.argsort(-values[own])]
    others = np.union1d(own, [values.argmax()])
    nearest = others[np.argsort(distances(points[own], points[others]), axis=1)[:, : n + 2]]
    tops = own[(values[own] >= values[nearest].max(axis=1)) & (own != values.argmax())]

    # Peaks of one fit to the whole prior, with a valley between them and those found so far.
    training = learner.training()
    learner.emulator.fit(replace(training, depths=np.zeros(len(training))))
    surmise, hopes = surface.emulated_log_posterior, [peak.point]
    for row in own[: 8 + n]:
        summit = maximize(surmise, points[row], 0.1 * model.prior.width, model.prior.reflect, rng)
        if summit.value > peak.value - 30 - 4 * n and all(
            valley_between(surface, summit.point, hope) for hope in hopes
        ):
            hopes.append(summit.point)
    return hopes[1:] + list(points[tops])


def valley_between(surface: Surface, one: Array, other: Array) -> bool:
    """Whether the emulated posterior dips, on the line between two points, well below both."""
    values = surface.emulated_log_posterior(np.linspace(one, other, 33))
    return bool(values.min() < min(values[0], values[-1]) - 2)
