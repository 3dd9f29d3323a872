"""Which particles to evaluate next."""

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Candidates, keys
from layg._core.registry import create
from layg._core.weights import capped, resample, whole
from layg._design.known import Known
from layg._design.standing import Standing
from layg._proposal.particles import Particles
from layg._proposal.population import Population
from layg._surrogate.whitening import whitening

_CANDIDATES = 200  # samples, among which the acquisition chooses
_BEYOND = 0.25  # of its way from the centre: further, a scout would be too deep to be fitted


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
