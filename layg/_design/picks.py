"""Which particles to evaluate next."""

from collections.abc import Callable

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Candidates, Mask, Rows, keys
from layg._core.registry import create
from layg._core.weights import capped, resample, whole
from layg._design.known import Known
from layg._design.standing import Standing, inner_drop
from layg._proposal.lift import Remoteness
from layg._proposal.particles import Particles
from layg._proposal.population import Population
from layg._surrogate.whitening import whitening

# The mass that may lie beyond the last exact point, along a parameter and along any other line.
_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE = 0.005, 0.03
_OTHER_LINES = 24  # at random: more would cost a call each
_SEEN_DEPTH = 5  # a deeper point says little of the tail that it lies beyond
_FORESEEN = 0.2  # in ln L: a smaller step moves nothing
_MOST_WITNESSES = 200  # a store with more has nearer ones
_CANDIDATES = 200  # samples, among which the acquisition chooses
_BEYOND = 0.25  # of its way from the centre: further, a scout would be too deep to be fitted
_OUTER, _OUTERS = 1.4, 60  # times their distance from the centre, and how many are tried
_ROUNDING = 1e-12
_MINOR = 0.02  # the tails of a mode with less of the posterior cannot matter


def acquire(
    known: Known,
    points: Array,
    weights: Array,
    count: int,
    rng: np.random.Generator,
    beside: Array | None = None,
) -> Array:
    """The particles (q, d) that the acquisition chooses, to be computed `beside` these others."""
    model, surrogate, rows = known.model, known.emulator.surrogate, np.arange(len(points))
    if (count := min(count, len(points))) <= 0:
        return points[:0]
    pending = np.vstack([(points[:0] if beside is None else beside)[:, model.slow], known.pending])
    points = np.vstack([points, model.join(pending, weights @ points[:, model.fast])])
    weights = np.append(weights, np.zeros(len(pending)))
    query = surrogate.query(points.take(model.slow, 1))
    if not np.isfinite(errors := surrogate.errors(query)).all():
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(query.sparsity / np.median(query.sparsity), nan=1, posinf=1)
    if hasattr(query, "correlation"):
        correlation = query.correlation()
    else:
        mean, matrix = whitening(query.points, weights)
        white = (query.points - mean) @ matrix
        squares = np.vecdot(white, white)
        correlation = np.exp((2 * white @ white.T - squares - squares[:, None]) / white.shape[1])
    candidates = Candidates(points, weights, errors, correlation, np.arange(len(rows), len(points)))
    acquisition = create("acquisition", known.learning.acquisition)
    chosen = np.asarray(acquisition.choose(candidates, count, rng))
    if (
        chosen.shape != (count,)
        or chosen.dtype.kind not in "iu"
        or np.isin(rows, chosen).sum() < count
    ):
        raise InputError(
            f"{type(acquisition).__name__}.choose must return {count} distinct rows of "
            f"the candidates that are not pending, but returned {chosen!r:.80}."
        )
    return np.asarray(points[chosen])


def pick_worst(known: Known, standing: Standing, count: int, rng: np.random.Generator) -> Array:
    """Of many samples, a few of those whose errors could move a number the most."""
    stakes = standing.stakes()
    rows = np.unique(resample(stakes, _CANDIDATES, rng))
    rows = rows[known.are_new(standing.columns[rows])]
    weights = standing.weights[rows] / np.minimum(_CANDIDATES * stakes[rows], 1)
    return acquire(known, standing.columns[rows], weights / weights.sum(), count, rng)


def draw_at_random(
    known: Known, population: Population, count: int, beside: Array, rng: np.random.Generator
) -> Array:
    """Distinct particles, spread evenly over the heights. Half come with the tails lifted."""
    order = np.argsort(population.heights)
    points, chances = population.points[order], (population.weights + population.attention)[order]
    taken = set(keys(beside))
    free = known.untried(points) & [point not in taken for point in keys(points)]
    if not (count := min(count, int(free.sum()) // 2)):
        return points[:0]
    drawn = whole(np.append(rng.random(), capped(chances[free], count)))[1:] > 0
    return np.asarray(points[free][drawn][:count])


def scouts(known: Known, particles: Particles, count: int) -> Array:
    """Up to so many points beyond the furthest particles, where the posterior may yet spread.

    The particles reach a far tail only once it is learned, which would take a round for each step.
    """
    model, own = known.model, particles.population
    coordinates, labels = model.coordinates.around(own.points), particles.proposal.split(own.points)
    located = coordinates.forward(own.points)
    centres = np.zeros(located.shape)
    for mode in np.unique(labels):
        centres[labels == mode] = np.median(located[labels == mode], axis=0)
    offsets = located - centres
    white = offsets[:, model.slow] @ whitening(offsets[:, model.slow], own.weights)[1]
    rows, gaps = [], np.linalg.norm(white, axis=1)
    for _ in range(count):  # each is the furthest from the centre and from those before it
        rows.append(row := int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(white - white[row], axis=1))
    points = coordinates.inside(located[rows] + _BEYOND * offsets[rows])
    points = model.join(points[:, model.slow], own.points[rows][:, model.fast])
    return np.asarray(points[model.log_prior(points) > -np.inf])


def tail_particles(known: Known, particles: Particles, lenience: float) -> Array:
    """Points in those tails of each mode where no exact point lies."""
    model, slow = known.model, known.model.slow
    population, batch = particles.population, []
    coordinates, top = model.coordinates.around(population.points), population.heights.max()
    seen = known.scores.points[_witnesses(known, top)]
    labels = particles.proposal.split(population.points)
    written = known.table.rounding(population.points)  # or a tail's point may round to a seen one
    for mode in np.unique(labels):
        points, weights = written[labels == mode], population.weights[labels == mode]
        if not ((share := weights.sum()) > _MINOR and len(points) > 4 * len(slow)):
            continue
        # An exact point serves every mode of the fast parameters.
        there = model.join(seen[:, slow], np.median(points[:, model.fast], axis=0))
        own, *others = particles.labels(np.vstack([points[:1], there]))
        exact = coordinates.forward(seen[np.equal(others, own)])
        located = coordinates.forward(points)
        reach = unseen_tails(
            located[:, slow], weights / share, exact[:, slow], lenience / share**0.5
        )
        # A point that lies further out reaches several tails at once.
        centre = np.average(located, axis=0, weights=weights)
        outer = coordinates.inside(centre + _OUTER * (located - centre))
        counts = reach(coordinates.forward(outer)[:, slow]).sum(axis=1)
        outer = known.table.rounding(outer[np.argsort(-counts)[: min(_OUTERS, (counts > 1).sum())]])
        if len(outer):
            outer = outer[known.emulator.height(outer) > top - inner_drop(known)]
        points = np.vstack([points, outer])
        batch.append(points[covering(reach(coordinates.forward(points)[:, slow]))])
    return np.vstack([population.points[:0], *batch])


def _witnesses(known: Known, top: float) -> Mask:
    """Which exact points show that no step lies between them and a peak of this height."""
    fitted = known.emulator.surrogate
    near = known.scores.values > top - _SEEN_DEPTH * (len(known.model.slow) + 3)
    # Stored points were placed for another posterior. A deep one serves if the others foresee it.
    places = np.flatnonzero(~near[fitted.rows] & (fitted.rows < known.stored))[-_MOST_WITNESSES:]
    if len(places):
        near[fitted.rows[places]] = fitted.left_out_errors(places)[0] < _FORESEEN
    return near


def unseen_tails(
    particles: Array, weights: Array, seen: Array, lenience: float = 1.0
) -> Callable[[Array], Mask]:
    """A test of which tails of the particles (q, n) a point reaches, where none is `seen` yet.

    A fit cannot know of a step or a failing region on a side where it has no point. `lenience`
    multiplies the mass that may stay unseen.
    """
    n = particles.shape[1]
    mean, matrix = whitening(particles, weights)
    # The lines are the same each time, so that a tail stays seen.
    lines = np.hstack([np.eye(n), matrix @ np.random.default_rng(0).normal(size=(n, _OTHER_LINES))])
    lines = np.hstack([lines, -lines])
    shares = np.tile(np.repeat([_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE], [n, _OTHER_LINES]), 2)
    along = (particles - mean) @ lines
    # Beyond 3σ along a parameter, a little mass already moves its width.
    stakes = np.exp(np.maximum(Remoteness.of(particles, weights).along(particles) - 1, 0))
    stakes = np.tile(np.hstack([stakes, np.ones((len(stakes), _OTHER_LINES))]), 2)
    masses = weights[:, None] * stakes / lenience
    furthest = ((seen - mean) @ lines).max(axis=0, initial=-np.inf)
    unseen = (masses * (along > furthest)).sum(axis=0) > shares
    # The mass beyond each particle on each line. Going further than is asked keeps a tail seen.
    order = np.argsort(-along, axis=0)
    masses, along = (np.take_along_axis(own, order, axis=0) for own in (masses, along))
    marks = np.where(np.cumsum(masses, axis=0) - masses < shares / 3, along, np.inf).min(axis=0)
    marks -= _ROUNDING * np.ptp(along, axis=0)
    return lambda points: (points - mean) @ lines[:, unseen] >= marks[unseen]


def covering(reaches: Mask) -> Rows:
    """Few of the rows (q, k) that between them reach every column that any does."""
    rows, left = [], reaches.any(axis=0)
    while left.any():
        rows.append(int(reaches[:, left].sum(axis=1).argmax()))
        left &= ~reaches[rows[-1]]
    return np.array(rows, dtype=int)
