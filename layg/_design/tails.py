"""Where exact points must lie, so that little of the posterior is beyond them all.

A fit cannot know of a step or a failing region on a side where it has no point.
"""

from collections.abc import Iterator

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._design.known import Known
from layg._design.standing import inner_drop
from layg._proposal.lift import Remoteness
from layg._proposal.particles import Particles
from layg._surrogate.whitening import whitening

# The mass that may lie beyond the last exact point, along a parameter and along any other line.
_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE = 0.005, 0.03
_OTHER_LINES = 24  # at random: more would cost a call each
_SEEN_DEPTH = 5  # a deeper point says little of the tail that it lies beyond
_FORESEEN = 0.2  # in ln L: a smaller step moves nothing
_MOST_WITNESSES = 200  # a store with more has nearer ones
_ROUNDING = 1e-12
_MINOR = 0.02  # the tails of a mode with less of the posterior cannot matter
_DEEPEST_CORNER = 0.9  # of the drop within which a point is in the posterior, as few are Gaussian
_OVERSHOOT = 1.1  # of a corner, past each mark, which the particles' scatter will move


class Tails:
    """Those of some weighted particles (q, n) in which no point is `seen` yet.

    `lenience` multiplies the mass that may stay unseen.
    """

    def __init__(
        self, particles: Array, weights: Array, seen: Array, lenience: float = 1.0
    ) -> None:
        n = particles.shape[1]
        mean, matrix = whitening(particles, weights)
        # The lines are the same each time, so that a tail stays seen.
        others = matrix @ np.random.default_rng(0).normal(size=(n, _OTHER_LINES))
        lines = np.hstack([np.eye(n), others, -np.eye(n), -others])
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
        self._mean, self._lines, self._marks = mean, lines[:, unseen], marks[unseen]
        self._particles, self._weights, self._whiten = particles, weights, matrix

    def covering(self, points: Array) -> Rows:
        """Few of these points (q, n) that between them reach every tail that any does."""
        reaches = (points - self._mean) @ self._lines >= self._marks
        rows, left = [], reaches.any(axis=0)
        while left.any():
            rows.append(int(reaches[:, left].sum(axis=1).argmax()))
            left &= ~reaches[rows[-1]]
        return np.array(rows, dtype=int)

    def corners(self, columns: Array, drop: float) -> Array:
        """Points that each reach several tails, and at which a Gaussian falls by at most `drop`.

        Particles seldom do, as they lie in random directions. The points are given as the values
        (k, c) that these `columns` (q, c) of the particles are expected to have there.
        """
        offsets, centre = self._particles - self._mean, self._weights @ columns
        regression = (offsets @ self._whiten).T * self._weights
        lines, marks = (regression @ offsets @ self._lines).T, self._marks
        found, left = list[Array](), marks > 0
        while left.any():
            first, *later = _steps_to_a_corner(lines[left], marks[left], 2 * drop)
            found += later
            left &= lines @ (first, *later)[-1] < marks
        white = np.reshape(found, (-1, len(regression)))
        return np.asarray(centre + white @ (regression @ (columns - centre)))


def _steps_to_a_corner(lines: Array, marks: Array, most: float) -> Iterator[Array]:
    """The points (n,) nearest to the origin that pass the marks (k,) of ever more lines (k, n).

    The first passes the furthest mark. Each step then takes in the line that adds least to the
    square of the distance, until that would be over the `most`.
    """
    point, free = np.zeros(lines.shape[1]), lines
    line = int((marks / np.linalg.norm(lines, axis=1)).argmax())
    while True:
        step = free[line] / (free[line] @ free[line])
        point = point + (_OVERSHOOT * marks[line] - lines[line] @ point) * step
        yield point
        free = free - np.outer(free @ free[line], step)  # so the marks that are passed stay so
        with np.errstate(all="ignore"):
            costs = (_OVERSHOOT * marks - lines @ point) ** 2 / np.vecdot(free, free)
        costs[lines @ point >= marks] = np.inf
        if not point @ point + costs[line := int(costs.argmin())] < most:
            return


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
        tails = Tails(located[:, slow], weights / share, exact[:, slow], lenience / share**0.5)
        corners = tails.corners(located, _DEEPEST_CORNER * inner_drop(known))
        if len(corners):
            corners = known.table.rounding(coordinates.inside(corners))
            high = known.emulator.height(corners) > top - inner_drop(known)
            points = np.vstack([points, corners[high]])
        batch.append(points[tails.covering(coordinates.forward(points)[:, slow])])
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
