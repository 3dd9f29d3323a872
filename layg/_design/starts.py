"""The sources of starts for the first search: the user's start, the priors, and plateaus."""

from dataclasses import replace

import numpy as np

from layg._core.errors import ModelError
from layg._core.records import Array, Mask
from layg._design import rough
from layg._design.climbs import Peak
from layg._design.known import Known, points_of, unforeseen
from layg._design.moves import best_fast, first_steps, stepped
from layg._design.search import Lead, Search, Source
from layg._model.model import Model

_START_ROUNDS = 8  # each looks twice as far for a point where the model works
_GUIDED_RADIUS, _UNGUIDED_RADIUS = 4.0, 2.0  # in first steps: a start is seldom further off
# The rest is needed to learn the peaks. But that is in vain while only one climb has reached them.
_SHARES_OF_BUDGET = (0.65, 0.9)
_MOST_DRAWS = 50_000  # from the priors, to find starts that a joint prior allows
_MOST_CALLS_PER_PARAMETER = 1000  # ends a search that has no budget
# Climbs that must reach the best fit: one more for each two that do not, up to the second.
_CONFIRMATIONS = (3, 6)
_MOST_NOVELTY = 0.25  # the chance of a new height at which the search may stop
_CLIMBS_PER_DESIGN = 6  # by then the good starts are used up
_LOOSE = 1.0  # in ln L: a parameter that costs less over half a first step may be on a plateau
_SCAN = 4  # values tried along such a parameter


class NoStart(ModelError):
    """The posterior is zero, or the model fails, at every start that was tried."""


def first_search(known: Known) -> Search:
    """It climbs from the user's start whatever the store holds, and then from any higher point."""
    if known.store_alone:
        return Search(agenda=(Lead("highest"),))
    sources = ("start", *["priors"] * bool(_whole(known).any()), "highest")
    return Search(agenda=tuple(map(Lead, sources)))


def searched(model: Model, *, explore: bool) -> Mask:
    """Shape (d,): the slow parameters whose whole prior is searched."""
    return np.array([not p.fast and (explore or p.start is None) for p in model.parameters])


def spread(model: Model, count: int, skip: int = 0) -> Array:
    """Points spread evenly over the unit cube (count, d), at the middle for fast parameters.

    They do not depend on the seed, so that a later run finds them in the store.
    """
    from scipy.stats import qmc

    units = np.full((count, len(model.names)), 0.5)
    halton = qmc.Halton(len(model.slow), rng=np.random.default_rng(0))
    units[:, model.slow] = halton.random(skip + count)[skip:]
    return units


def _start(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    """The user's start. Other slots take the steps that a climb from it would begin with."""
    model, start, whole = known.model, known.model.prior.start, _whole(known).any()
    if lead.wanted:
        given = not searched(model, explore=False)[model.slow].all()
        if not (given and known.heights(start[None])[0] > -np.inf):
            return search
        radius = _UNGUIDED_RADIUS if whole else _GUIDED_RADIUS
        return search.climbing(rough.begin(known, "", start, radius, rng))
    points = start[None]
    if known.slots > 1 and not whole and known.are_new(points)[0]:
        steps = np.diag(first_steps(model, start)[model.slow])
        points = np.vstack([start, stepped(model, start, steps)])
        spare = known.batch_size(len(points)) - len(points)
        points = np.vstack([points, model.prior.draw_near_start(spare, rng)])
    return search.following(lead._replace(wanted=unforeseen(points, "start")))


def _given(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    """A point where another model has a peak."""
    point = lead.wanted[0].point
    if not known.heights(point[None])[0] > -np.inf:
        return search
    return search.climbing(rough.begin(known, "", point, _GUIDED_RADIUS, rng))


def _highest(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    """The highest known point, if no climb has got near it. While there is none, look further."""
    if search.busy:
        return search.postponing(lead)
    model, whole = known.model, _whole(known).any()
    best = max((own.value for own in search.peaks), default=-np.inf)
    higher = known.scores.values.max(initial=-np.inf) > best + _alike(len(model.slow))
    if (higher or not search.peaks) and (point := _highest_known(known, rng)) is not None:
        radius = _UNGUIDED_RADIUS if whole else _GUIDED_RADIUS
        return search.climbing(rough.begin(known, "", point, radius, rng))
    if search.peaks:
        return search
    if lead.attempt == _START_ROUNDS:
        raise NoStart
    points = model.prior.draw_near_start(4000, rng, 2.0 ** (lead.attempt - 1))
    points = points[model.log_prior(points) > -np.inf][: known.batch_size(2 + 2 * lead.attempt)]
    return search.following(Lead("highest", unforeseen(points, "start"), attempt=lead.attempt + 1))


def _priors(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    """Points spread over the priors, until the best fit is reached often enough to believe."""
    model, n = known.model, len(known.model.slow)
    if np.isnan(search.limit):
        allowed = min(known.calls_left, _MOST_CALLS_PER_PARAMETER * n)
        starts = np.empty((0, len(model.names)))
        search = replace(search, limit=known.trials.spent + allowed, starts=starts)
    hits, settled = _confirmations(search, known)
    spent = (
        known.trials.spent >= _SHARES_OF_BUDGET[hits < 2] * search.limit or known.calls_left <= 0
    )
    spreading = any(own.source == "spread" for own in search.leads)
    if not (settled or spent):
        row = _next_start(search, known)
        finished = max(len(search.used) - len(search.climbs), 0)
        # A spread of which the model can use nothing is followed by only a few more.
        barren = row is None and lead.attempt < _START_ROUNDS
        due = barren or finished >= _CLIMBS_PER_DESIGN * lead.attempt
        if due and not spreading and len(points := _allowed_spread(known, len(search.starts))):
            search = search.following(Lead("spread", unforeseen(points, "search")))
            return search.postponing(lead._replace(attempt=lead.attempt + 1))
        if row is not None:
            search = replace(search, used=(*search.used, row)).postponing(lead)
            return _from_priors(search, search.starts[row], known, rng)
    if settled:  # climbs that one slot would never have begun are not waited for
        best = max(own.value for own in search.peaks)
        climbs = tuple(own for own in search.climbs if own.value > best or not own.source)
        search = replace(search, climbs=climbs)
    if search.busy:
        return search.postponing(lead)
    if not settled and hits < 2 and search.ends:
        text = f"only {hits} of {len(search.ends)} climbs reached the highest peak that was found"
        return replace(search, unsettled=text)
    return search


def _allowed_spread(known: Known, skip: int) -> Array:
    """The next points that any joint prior allows, after so many of those. The start is first."""
    model, rounds = known.model, round((17 + 4 * len(known.model.slow)) / known.slots)
    drawn = end = skip + max(rounds, 1) * known.slots
    while True:
        points = model.prior.transform(spread(model, drawn))
        points = np.vstack([model.prior.start, np.where(_whole(known), points, model.prior.start)])
        points = points[model.log_prior(points) > -np.inf]
        if len(points) >= end or drawn > _MOST_DRAWS:
            return np.asarray(points[skip:end])
        drawn *= 4


def _spread(search: Search, lead: Lead, known: Known, _: np.random.Generator) -> Search:
    points = points_of(lead.wanted)
    values = np.nan_to_num(known.heights(points), nan=-np.inf, neginf=-np.inf)
    return replace(
        search, starts=np.vstack([search.starts, points]), values=np.append(search.values, values)
    )


def _from_priors(search: Search, start: Array, known: Known, rng: np.random.Generator) -> Search:
    climb = rough.begin(known, "plateau", start, _UNGUIDED_RADIUS, rng, guided=False)
    return search.climbing(climb)


def _confirmations(search: Search, known: Known) -> tuple[int, bool]:
    """How many climbs have reached the best fit, and whether those are enough."""
    if not len(ends := np.array(search.ends)):
        return 0, False
    best, n = max(search.peaks, key=lambda peak: peak.value), len(known.model.slow)
    floor = best.value - _alike(n)
    others = [own.value for own in search.peaks if own.value > floor and _differ(known, best, own)]
    hits = int(((ends > floor) & ~np.isin(ends, others)).sum())
    # The share of heights that were seen once is the chance that the next is new (Good 1953).
    once = ((np.abs(np.subtract.outer(ends, ends)) < _alike(n)).sum(axis=1) == 1).mean()
    due = min(_CONFIRMATIONS[0] + (len(ends) - hits) // 2, _CONFIRMATIONS[1])
    return hits, hits >= due and once <= _MOST_NOVELTY


def _alike(n: int) -> float:
    """How far apart in height two climbs can end on one peak: twice the gain that they leave."""
    return 2 + n / 2


def _differ(known: Known, peak: Peak, other: Peak) -> bool:
    """Whether two peaks are as high only by chance. Images, or points on a plateau, predict alike.

    Such peaks miss the data in different ways, so the mean of their predictions fits far better.
    """
    first, second = known.output(peak.point), known.output(other.point)
    if first is None or second is None or peak is other:
        return False
    outputs = np.array([first, second, (first + second) / 2])
    *own, between = known.model.score(outputs, np.tile(peak.point, (len(outputs), 1)))
    return bool(between > np.mean(own) + _alike(len(known.model.slow)))


def _next_start(search: Search, known: Known) -> int | None:
    """The best at first, and then a good one that is far from wherever climbs have been."""
    model, starts, values = known.model, search.starts, search.values
    free = [row for row in np.argsort(-values) if values[row] > -np.inf and row not in search.used]
    good = np.array(free[: max(3, len(starts) // 3)])
    visited = [*starts[list(search.used)], *(peak.point for peak in search.peaks)]
    if not (free and visited):
        return int(good[0]) if free else None
    scales, forward = first_steps(model, model.prior.start, guided=False), model.coordinates.forward
    offsets = (forward(starts[good])[:, None] - forward(np.array(visited))) / scales
    gaps = np.linalg.norm(offsets[:, :, _whole(known)], axis=2).min(axis=1)
    return int(good[(gaps / (3 + np.arange(len(good))) ** 0.3).argmax()])


def _plateau(search: Search, lead: Lead, known: Known, rng: np.random.Generator) -> Search:
    """Other values of each parameter that a new peak leaves loose.

    A climb ends wherever a parameter has run onto a plateau, on which no slope leads back. So each
    is nudged; the loose ones are scanned; and what did better is tried all at once.
    """
    assert lead.peak
    peak, n, tried = lead.peak, len(known.model.slow), points_of(lead.wanted)
    if lead.attempt == 0:  # a height that was reached before needs no second look
        alike = sum(abs(other.value - peak.value) < _alike(n) for other in search.peaks)
        points = _nudged(known, peak) if alike == 1 and known.calls_left > 0 else tried
    elif lead.attempt == 1:
        points = _scanned(known, peak, tried, rng)
    elif lead.attempt == 2:
        points = _combined(known, peak, tried)
    else:
        others = tuple(own for own in search.peaks if not np.array_equal(own.point, peak.point))
        best = tried[np.nanargmax(known.heights(tried))]
        return _from_priors(replace(search, peaks=others), best, known, rng)
    if not len(points):
        return replace(search, ends=(*search.ends, peak.value))
    return search.following(Lead("plateau", unforeseen(points, "search"), peak, lead.attempt + 1))


def _nudged(known: Known, peak: Peak) -> Array:
    """Half a first step along each searched parameter, toward the middle of its prior."""
    model = known.model
    coordinates = model.coordinates.around(peak.point[None])
    centre = coordinates.forward(peak.point[None])
    steps = first_steps(model, peak.point, guided=False)
    middle = np.clip(coordinates.forward(model.prior.start[None]), *coordinates.bounds)
    nudged = coordinates.inside(centre + np.diag(np.where(middle > centre, steps, -steps)[0] / 2))
    return np.asarray(np.where(np.eye(len(steps), dtype=bool), nudged, peak.point)[_whole(known)])


def _scanned(known: Known, peak: Peak, nudged: Array, rng: np.random.Generator) -> Array:
    loose = np.flatnonzero(_whole(known))[peak.value - known.heights(nudged) < _LOOSE]
    d = len(peak.point)
    levels = known.model.prior.transform((np.arange(_SCAN)[:, None] + rng.random(d)) / _SCAN)
    return np.where(np.eye(d, dtype=bool)[loose, None], levels, peak.point).reshape(-1, d)


def _combined(known: Known, peak: Peak, scanned: Array) -> Array:
    """Each improvement alone, and then all at once. None if there is no improvement."""
    values = np.nan_to_num(known.heights(scanned), nan=-np.inf, neginf=-np.inf).reshape(-1, _SCAN)
    best = scanned[np.arange(len(values)) * _SCAN + values.argmax(axis=1)]
    better, joint = best[values.max(axis=1) > peak.value + 1], peak.point
    for point in better:
        joint = np.where(point != peak.point, point, joint)
    return np.vstack([better, joint]) if len(better) else better


def _highest_known(known: Known, rng: np.random.Generator) -> Array | None:
    if not len(scores := known.scores):
        return None
    top = scores.values.argmax()
    output = known.table.outputs[top]
    point, value = best_fast(known.model, output, scores.points[top], scores.values[top], rng)
    return point if value > -np.inf else None


def _whole(known: Known) -> Mask:
    return searched(known.model, explore=known.learning.explore)


SOURCES: dict[str, Source] = {
    "start": _start,
    "priors": _priors,
    "spread": _spread,
    "plateau": _plateau,
    "given": _given,
    "highest": _highest,
}
