"""Looks for other modes, once the emulator knows the shape of the first."""

import numpy as np

from layg._core.records import Array, Mask
from layg._design.climb import Climber, Peak, ascend, first_steps
from layg._design.context import Context, Plan
from layg._design.search import matters, searched, spread
from layg._proposal.particles import Particles
from layg._surrogate.whitening import whitening

_FEW_PARAMETERS = 3  # with so few, a look round the start is cheap beside learning one peak
_REACH = 12  # widths: how far that look goes
_CLIMBS = 2  # from places that the first peak does not explain
_SCAN = 65  # values tried along each fast parameter
_ASCENTS = 6
_PILED = 0.03  # this share of the posterior, within a fifth of a σ of a bound, is piled against it
_UNCOVERED = 3.0  # in ln(posterior / proposal), above the most that any particle has


def uncovered(context: Context, particles: Particles, points: Array, values: Array) -> Mask:
    """Which of these points, with their heights, lie where the particles would seldom go."""
    density, volume = particles.wide.log_density, context.coordinates.log_volume
    own = particles.population
    usual = np.quantile(own.heights - volume(own.points) - density(own.points), 0.98)
    return np.asarray(values - volume(points) - density(points) > usual + _UNCOVERED)


def fast_modes(context: Context, particles: Particles) -> list[Peak]:
    """Peaks at other values of the fast parameters. They cost no exact call."""
    model, rng, d = context.model, context.rng, len(context.model.names)
    best, height = particles.population.best
    if not len(model.fast):
        return []
    grid = context.prior.transform(np.outer(np.linspace(1e-4, 1 - 1e-4, _SCAN), np.ones(d)))
    lines = np.where(np.eye(d, dtype=bool)[model.fast, None], grid, best)
    values = context.height(lines.reshape(-1, d)).reshape(lines.shape[:2])
    padded = np.pad(values, [(0, 0), (1, 1)], constant_values=-np.inf)
    tops = (values > padded[:, :-2]) & (values >= padded[:, 2:])
    tops &= np.abs(grid - best).argmin(axis=0)[model.fast, None] != np.arange(_SCAN)
    draws = model.join(
        np.tile(best[model.slow], (_SCAN, 1)),
        context.prior.transform(rng.random((_SCAN, d)))[:, model.fast],
    )
    starts = np.vstack(
        [
            lines[tops][np.argsort(-values[tops])][:_ASCENTS],
            draws[np.argsort(-context.height(draws))[: _ASCENTS // 2]],
        ]
    )
    return _ascend_all(context, particles, starts, height, fast_first=True)


def other_bounds(context: Context, particles: Particles) -> Plan[list[Peak]]:
    """Where the posterior is piled against one bound, try the other: it may be an angle."""
    own, prior, trials = particles.population, context.prior, []
    points, weights = own.points, own.weights
    sds = np.sqrt(weights @ (points - weights @ points) ** 2)
    for column in context.slow:
        ends = prior.low[column], prior.high[column]
        for near, far in (ends, ends[::-1]) if np.isfinite(ends).all() else ():
            piled = np.abs(points[:, column] - near) < 0.2 * sds[column]
            if (
                weights[piled].sum() > _PILED
                and np.abs(points[:, column] - far).min() > sds[column]
            ):
                trials.append(points[np.where(piled, own.heights, -np.inf).argmax()].copy())
                trials[-1][column] = far + 0.05 * sds[column] * np.sign(near - far)
    starts = np.reshape(trials, (-1, len(sds)))
    values = yield from context.evaluate(starts)
    high = matters(values, own.heights.max(), len(context.slow))
    return (yield from _climb_all(context, particles, starts[high], values[high]))


def nearby_modes(context: Context, particles: Particles, *, explore: bool) -> Plan[list[Peak]]:
    """Peaks that a few points round the start hint at, where the whole prior is not searched."""
    model = context.model
    prior = context.prior
    n = len(context.slow)
    outputs = context.table.outputs
    scalar = model.is_scalar(outputs)
    count = 16 + 4 * n if scalar else 2 + 2 * n
    if searched(model, explore=explore).any() or not (scalar or n <= _FEW_PARAMETERS):
        return []
    ends = prior.transform(np.outer([1e-4, 1 - 1e-4], np.ones(len(prior.start))))
    low, high = np.clip(prior.start + np.outer([-_REACH, _REACH], prior.width), *ends)
    best, top = particles.population.best
    points = model.join(
        (low + (high - low) * spread(model, count))[:, model.slow], best[model.fast]
    )
    # A store may hold as many points there already.
    inputs = context.table.inputs
    there = ((inputs >= low[model.slow]) & (inputs <= high[model.slow])).all(axis=1)
    if context.calls_left < 3 * count or (there & (context.scores.depths() > 4)).sum() > 2 * count:
        return []
    expected = context.emulated(points, confined=False) + context.coordinates.log_volume(points)
    values = yield from context.evaluate(points)
    # What is high only beside a Gaussian is a curved or heavy tail, and what is high only beside
    # the emulator shows no more than that it cannot reach so far.
    mean, matrix = whitening(particles.population.points, particles.population.weights)
    white = (points - mean) @ matrix
    with np.errstate(invalid="ignore"):
        ratios = (top + 1 - values) / np.maximum(
            np.minimum(top + 1 - expected, 0.5 * np.vecdot(white, white)), 1
        )
    odd = np.flatnonzero(
        (ratios < 0.6) & uncovered(context, particles, points, np.full(count, top))
    )
    odd = odd[np.argsort(ratios[odd])][: _CLIMBS if scalar else 1]
    peaks = yield from _climb_all(context, particles, points[odd], values[odd])
    context.emulated.refit()
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf))[:_ASCENTS]
    foreseen = _ascend_all(context, particles, points[order], top, fast_first=False)
    values = yield from context.evaluate(
        np.reshape([peak.point for peak in foreseen], (-1, len(best)))
    )
    return peaks + [
        peak
        for peak, value in zip(foreseen, values, strict=True)
        if matters(value, top, 2 * n + 10)
    ]


def _climb_all(
    context: Context, particles: Particles, starts: Array, values: Array
) -> Plan[list[Peak]]:
    known, peaks = Peak(*particles.population.best, particles.population.points), list[Peak]()
    for start, value in zip(starts, values, strict=True):
        climber = Climber(context, start, value, first_steps(context, start), 1.0)
        peak = yield from climber.climb([known, *peaks])
        if all(peak is not other for other in (known, *peaks)) and _is_new(
            context, particles, peak.point, peak.value
        ):
            peaks.append(peak)
    return peaks


def _ascend_all(
    context: Context, particles: Particles, starts: Array, top: float, *, fast_first: bool
) -> list[Peak]:
    """The emulated posterior's own new peaks, as found from these starts."""
    peaks: list[Peak] = []
    fast = np.array([parameter.fast for parameter in context.model.parameters])

    def known(point: Array) -> bool:
        return not uncovered(context, particles, point[None], np.array([top]))[0]

    for start in starts:
        scales = first_steps(context, start)
        for free in [fast] * fast_first + [np.ones(len(fast), dtype=bool)]:
            best = ascend(context, context.height, start, scales, np.where(free, np.inf, 0), known)
            start = best.point
            if best.value == -np.inf or known(start):
                break
        else:
            apart = all(
                (np.abs(start - other.point) > 3 * other.draws.std(axis=0)).any() for other in peaks
            )
            if apart and _is_new(context, particles, best.point, best.value):
                peaks.append(Peak(best.point, best.value, best.draws))
    return peaks


def _is_new(context: Context, particles: Particles, point: Array, value: float) -> bool:
    top = particles.population.heights.max()
    high = matters(value, top, len(context.slow))
    return bool(high and uncovered(context, particles, point[None], np.array([top]))[0])
