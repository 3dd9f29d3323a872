"""The sources of starts for other modes, once the emulator knows the shape of the first."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from layg._core.records import Array, Mask
from layg._design import rough
from layg._design.climbs import Peak
from layg._design.known import Known, foreseen, points_of, unforeseen
from layg._design.mirrors import mirror_images
from layg._design.moves import ascend, first_steps
from layg._design.rivals import tops_along_fast
from layg._design.search import Lead, Search, Source, matters
from layg._design.starts import searched, spread
from layg._model.model import Model
from layg._proposal.particles import Particles
from layg._surrogate.whitening import whitening

_FEW_PARAMETERS = 3  # with so few, a look round the start is cheap beside learning one peak
_REACH = 12  # widths: how far that look goes
_CLIMBS = 2  # from places that the first peak does not explain
_DRAWS = 65  # of all the fast parameters at once
_ASCENTS = 6
_PILED = 0.03  # this share of the posterior, within a fifth of a σ of a bound, is piled against it
_UNCOVERED = 3.0  # in ln(posterior / proposal), above the most that any particle has
_APART = 3  # in σ along some parameter: two such points are not on the same peak
_AS_HIGH = 2.0  # in ln L: about what separates the best particle from its peak
_STEPS = 9
_PURPOSE = "other modes"


def hunt(particles: Particles, *, far: bool = True) -> Search:
    """Its first peak stands for all that the particles know.

    It need not look `far` if that has been done on a coarse model.
    """
    peak = Peak(*particles.population.best, particles.population.points)
    mirrors = [Lead("mirrors", peak=own) for own in _modes(particles)]
    others = (Lead("nearby"), *mirrors) if far else ()
    agenda = Lead("fast"), Lead("stored"), Lead("start"), Lead("bounds"), *others
    return Search(agenda=agenda, peaks=(peak,))


def second_hunt(search: Search) -> Search | None:
    """One for the peaks that the emulator shows, once it has learned the points round the start."""
    due = len(search.starts)
    return replace(search, agenda=(Lead("emulated"),)) if due else None


def sources(particles: Particles) -> dict[str, Source]:
    hunts: dict[str, Callable[..., Search]] = {
        "fast": _fast,
        "stored": _stored,
        "start": _start,
        "bounds": _bounds,
        "nearby": _nearby,
        "mirrors": _mirrors,
        "emulated": _emulated,
    }
    bound: dict[str, Source] = {name: partial(own, particles) for name, own in hunts.items()}
    return bound | {"climb": _climb, "mirrored": _climb, "confirm": _confirm}


def new_peaks(search: Search, model: Model, particles: Particles) -> list[Peak]:
    """Those that the hunt has found, where the particles do not go."""
    return [peak for peak in search.peaks[1:] if _is_new(model, particles, peak.point, peak.value)]


def uncovered(model: Model, particles: Particles, points: Array, values: Array) -> Mask:
    """Which of these points, with their heights, lie where the particles would seldom go."""
    density, volume = particles.wide.log_density, model.coordinates.log_volume
    own = particles.population
    usual = np.quantile(own.heights - volume(own.points) - density(own.points), 0.98)
    return np.asarray(values - volume(points) - density(points) > usual + _UNCOVERED)


def _fast(
    particles: Particles, search: Search, _: Lead, known: Known, rng: np.random.Generator
) -> Search:
    """Other values of the fast parameters. They cost no exact call."""
    model, best = known.model, particles.population.best[0]
    if not len(model.fast):
        return search
    fast = np.array([parameter.fast for parameter in model.parameters])
    tops, values = tops_along_fast(known.emulator, best, fast)
    draws = np.where(fast, model.prior.transform(rng.random((_DRAWS, len(best)))), best)
    draws = draws[np.argsort(-known.emulator.height(draws))[: _ASCENTS // 2]]
    starts = np.vstack([tops[np.argsort(-values)][:_ASCENTS], draws])
    peaks = _ascend_all(known, particles, starts, rng, fast_first=True)
    return replace(search, peaks=(*search.peaks, *peaks))


def _stored(
    particles: Particles, search: Search, _: Lead, known: Known, __: np.random.Generator
) -> Search:
    """Stored points that are high, where the particles do not go."""
    scores, peak = known.scores, search.peaks[0]
    order = np.argsort(-scores.values[: known.stored])
    order = order[matters(scores.values[order], peak.value, len(known.model.slow))]
    if len(order):
        order = order[uncovered(known.model, particles, scores.points[order], scores.values[order])]
    starts = _unvisited(scores.points[order], peak, search)
    climbs = (Lead("climb", unforeseen(start[None], "")) for start in starts)
    return replace(search, agenda=(*climbs, *search.agenda))


def _start(
    particles: Particles, search: Search, lead: Lead, known: Known, rng: np.random.Generator
) -> Search:
    """If no climb could be made from the user's start, the emulator must show where it leads."""
    model, start, top = known.model, known.model.prior.start, search.peaks[0].value
    if not known.store_alone or model.unstarted == len(model.slow):
        return search
    if search.busy:
        return search.postponing(lead)

    def height(points: Array) -> Array:
        return known.emulator(points, confined=False) + model.coordinates.log_volume(points)

    def found(point: Array) -> bool:
        remote = uncovered(model, particles, point[None], np.array([top]))[0]
        return not (remote and len(_unvisited(point[None], search.peaks[0], search)))

    reach = np.full(len(start), np.inf)
    end = ascend(model, height, start, first_steps(model, start), reach, rng, found)
    stored = not known.untried(start[None])[0]
    if found(end.point) or (stored and not matters(end.value, top, len(model.slow))):
        return search
    return replace(search, unsettled="the stored calls do not show where the start leads")


def _bounds(
    particles: Particles, search: Search, lead: Lead, known: Known, _: np.random.Generator
) -> Search:
    """Where the posterior is piled against one bound, the other: it may be an angle."""
    own, prior, trials = particles.population, known.model.prior, []
    if lead.wanted:
        starts = points_of(lead.wanted)
        high = matters(known.heights(starts), own.heights.max(), len(known.model.slow))
        return _with_starts(search, lead, np.flatnonzero(high).tolist())
    points, weights = own.points, own.weights
    sds = np.sqrt(weights @ (points - weights @ points) ** 2)
    for column in known.model.slow:
        ends, values = (prior.low[column], prior.high[column]), points[:, column]
        for near, far in (ends, ends[::-1]) if np.isfinite(ends).all() else ():
            piled = np.abs(values - near) < 0.2 * sds[column]
            if weights[piled].sum() > _PILED and np.abs(values - far).min() > sds[column]:
                trials.append(points[np.where(piled, own.heights, -np.inf).argmax()].copy())
                trials[-1][column] = far + 0.05 * sds[column] * np.sign(near - far)
    wanted = foreseen(known.emulator, np.array(trials), _PURPOSE)
    return search.following(lead._replace(wanted=wanted)) if wanted else search


def _nearby(
    particles: Particles, search: Search, lead: Lead, known: Known, _: np.random.Generator
) -> Search:
    """A few points round the start, where the whole prior is not searched."""
    model, own, table = known.model, particles.population, known.table
    scalar, top = model.is_scalar(table.outputs), own.best[1]
    if not lead.wanted:
        if searched(model, explore=known.learning.explore).any():
            return search
        points, (low, high) = _round_the_start(known, particles), _nearby_box(model)[:, model.slow]
        # A store may hold as many points there already.
        there = ((table.inputs >= low) & (table.inputs <= high)).all(axis=1)
        stocked = (there & (known.scores.depths > 4)).sum() > 2 * len(points)
        cheap = scalar or len(model.slow) <= _FEW_PARAMETERS
        if stocked or not cheap or known.calls_left < 3 * len(points):
            return search
        return search.following(lead._replace(wanted=foreseen(known.emulator, points, _PURPOSE)))
    points = points_of(lead.wanted)
    expected = known.emulator(points, confined=False) + model.coordinates.log_volume(points)
    # What is high only beside a Gaussian is a curved or heavy tail, and what is high only beside
    # the emulator shows no more than that it cannot reach so far.
    mean, matrix = whitening(own.points, own.weights)
    white = (points - mean) @ matrix
    with np.errstate(invalid="ignore"):
        depths = np.maximum(np.minimum(top + 1 - expected, 0.5 * np.vecdot(white, white)), 1)
        ratios = (top + 1 - known.heights(points)) / depths
    remote = uncovered(model, particles, points, np.full(len(points), top))
    odd = np.flatnonzero((ratios < 0.6) & remote)
    rows = odd[np.argsort(ratios[odd])][: _CLIMBS if scalar else 1]
    return _with_starts(replace(search, starts=points), lead, rows.tolist())


def _mirrors(
    particles: Particles, search: Search, lead: Lead, known: Known, _: np.random.Generator
) -> Search:
    """Where the whole prior is searched: the images of a peak, and then those of each new one."""
    assert lead.peak
    model, top, n = known.model, particles.population.best[1], len(known.model.slow)
    free = searched(model, explore=known.learning.explore)
    if not (free.any() and matters(lead.peak.value, top, n)):
        return search
    if not lead.wanted:
        points = _unvisited(mirror_images(model, lead.peak.point, free), lead.peak, search)
        if len(points):
            points = points[uncovered(model, particles, points, np.full(len(points), top))]
        wanted = foreseen(known.emulator, points, _PURPOSE)
        return search.following(lead._replace(wanted=wanted)) if wanted else search
    # Under a symmetry an image is as high as its peak. One that is only rough leaves it lower.
    points = points_of(lead.wanted)
    drops = np.nan_to_num(lead.peak.value - known.heights(points), nan=np.inf, posinf=np.inf)
    order, climbs = np.argsort(drops), list[Lead]()
    for point in _unvisited(
        points[order[matters(-drops[order], 0, 2 * n + 10)]], lead.peak, search
    ):
        if not _is_joined(known, lead.peak.point, point):
            as_high = lead.peak.value - known.heights(point[None])[0] < _AS_HIGH
            if as_high or len(climbs) < _CLIMBS:
                climbs.append(Lead("mirrored" if as_high else "climb", unforeseen(point[None], "")))
    return replace(search, agenda=(*climbs, *search.agenda))


def _unvisited(points: Array, peak: Peak, search: Search) -> Array:
    """Those that lie apart from each other, and from every peak and climb, on this peak's scale."""
    spreads, kept = _APART * peak.draws.std(axis=0), list[Array]()
    taken = [own.wanted[0].point for own in search.agenda if own.wanted]
    taken += [*(own.start for own in search.climbs), *(own.point for own in search.peaks)]
    for point in points:
        if all((np.abs(point - other) > spreads).any() for other in taken + kept):
            kept.append(point)
    return np.reshape(kept, (-1, points.shape[1]))


def _is_joined(known: Known, peak: Array, image: Array) -> bool:
    """Whether the emulator sees no valley on the way, as along a plateau or a ridge."""
    way = np.linspace(peak, image, _STEPS)
    heights = known.emulator(way, confined=False) + known.model.coordinates.log_volume(way)
    return bool(heights.min() > known.heights(image[None])[0] - _AS_HIGH)


def _modes(particles: Particles) -> list[Peak]:
    """The highest particle of each."""
    own = particles.population
    labels = particles.proposal.split(own.points)
    parts = [own.take(labels == mode) for mode in np.unique(labels)]
    return [Peak(*part.best, part.points) for part in parts if len(part.points) > 2]


def _emulated(
    particles: Particles, search: Search, _: Lead, known: Known, rng: np.random.Generator
) -> Search:
    """The emulator's own peaks, as found from the highest of the points round the start."""
    points, search = search.starts, replace(search, starts=search.starts[:0])
    order = np.argsort(-np.nan_to_num(known.heights(points), nan=-np.inf))[:_ASCENTS]
    for peak in _ascend_all(known, particles, points[order], rng, fast_first=False):
        wanted = foreseen(known.emulator, peak.point[None], _PURPOSE)
        search = search.following(Lead("confirm", wanted, peak))
    return search


def _confirm(search: Search, lead: Lead, known: Known, _: np.random.Generator) -> Search:
    """A peak of the emulator's counts if the theory is anywhere near as high there."""
    assert lead.peak
    value, n = known.heights(points_of(lead.wanted))[0], len(known.model.slow)
    real = matters(value, search.peaks[0].value, 2 * n + 10)
    return replace(search, peaks=(*search.peaks, lead.peak)) if real else search


def _climb(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    source = "mirrors" if lead.source == "mirrored" else ""
    return search.climbing(rough.begin(known, source, lead.wanted[0].point, 1.0, rng))


def _with_starts(search: Search, lead: Lead, rows: list[int]) -> Search:
    """With climbs from these of the lead's trials, next on the agenda."""
    climbs = (Lead("climb", lead.wanted[row : row + 1]) for row in rows)
    return replace(search, agenda=(*climbs, *search.agenda))


def _nearby_box(model: Model) -> Array:
    prior = model.prior
    ends = prior.transform(np.outer([1e-4, 1 - 1e-4], np.ones(len(prior.start))))
    return np.asarray(np.clip(prior.start + np.outer([-_REACH, _REACH], prior.width), *ends))


def _round_the_start(known: Known, particles: Particles) -> Array:
    model, n, (low, high) = known.model, len(known.model.slow), _nearby_box(known.model)
    units = spread(model, 16 + 4 * n if model.is_scalar(known.table.outputs) else 2 + 2 * n)
    best = particles.population.best[0]
    return model.join((low + (high - low) * units)[:, model.slow], best[model.fast])


def _ascend_all(
    known: Known, particles: Particles, starts: Array, rng: np.random.Generator, *, fast_first: bool
) -> list[Peak]:
    """The emulated posterior's own new peaks, as found from these starts."""
    model, top, peaks = known.model, particles.population.best[1], list[Peak]()
    fast = np.array([parameter.fast for parameter in model.parameters])

    def covered(point: Array) -> bool:
        return not uncovered(model, particles, point[None], np.array([top]))[0]

    for start in starts:
        scales = first_steps(model, start)
        for free in [fast] * fast_first + [np.ones(len(fast), dtype=bool)]:
            reach = np.where(free, np.inf, 0)
            best = ascend(model, known.emulator.height, start, scales, reach, rng, covered)
            if best.value == -np.inf or covered(start := best.point):
                break
        else:
            apart = all(
                (np.abs(start - other.point) > _APART * other.draws.std(axis=0)).any()
                for other in peaks
            )
            if apart and _is_new(model, particles, best.point, best.value):
                peaks.append(Peak(best.point, best.value, best.draws))
    return peaks


def _is_new(model: Model, particles: Particles, point: Array, value: float) -> bool:
    top = particles.population.heights.max()
    high = matters(value, top, len(model.slow))
    return bool(high and uncovered(model, particles, point[None], np.array([top]))[0])
