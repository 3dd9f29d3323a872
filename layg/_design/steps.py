"""Tells a step in the theory from a bend that the emulator had too few points to foresee."""

import numpy as np

from layg._core.records import Array, Rows
from layg._design.context import Context, Plan
from layg._proposal.population import Population
from layg._surrogate.whitening import whitening

# An error in ln L of this size, and this many times what the other points make usual for its place.
_ABRUPT, _OUTLYING = 0.2, 12
_MOST_SUSPECTS = 3  # with more, the theory is rough whatever a trial of each would show
# The way to a suspect is cut in three, again and again. The fit's misses at the ends of some third
# differ by half the suspect's error or more if it has a ramp in place of a step. On a smooth theory
# that difference falls to a third at each cut.
_MOST_CUTS, _SMOOTH = 4, 0.3


class StepFinder:
    """A suspect is an exact point in the posterior that is far from what all the others predict."""

    def __init__(self, context: Context) -> None:
        self._context, self._surrogate = context, context.surrogate
        self._cleared: set[int] = set()
        self._found = False

    def abrupt(self, particles: Population) -> bool:
        """Whether the theory shows signs of a step."""
        return self._found or bool(len(self._suspects(particles)))

    def examine(self, particles: Population) -> Plan[None]:
        """Try points between each suspect and its neighbour."""
        places = self._suspects(particles)
        if self._found or not len(places) or len(self._cleared) + len(places) > _MOST_SUSPECTS:
            return
        for place, error in zip(places.tolist(), self._left_out(places)[0], strict=True):
            self._cleared.add(int(self._surrogate.rows[place]))
            if not (yield from self._is_smooth(place, error, particles)):
                self._found = True
                return

    def _is_smooth(self, place: int, error: float, particles: Population) -> Plan[bool]:
        """Whether the fit's misses vary gently, as measured by their effect at the suspect."""
        context, surrogate, table = self._context, self._surrogate, self._context.table
        suspect = surrogate.training.take(np.full(3, place))
        coordinates = context.coordinates.around(particles.points)
        ends, misses = self._way(int(surrogate.rows[place]), particles), np.zeros(2)
        jump = np.inf
        for _ in range(_MOST_CUTS):
            located = np.linspace(ends[0], ends[1], 4)
            slow = (points := coordinates.inside(located[1:3])).take(context.slow, 1)
            yield from context.evaluate(points)
            if ((rows := table.find(slow)) < 0).any():
                return False
            shifts = surrogate.query(slow).predict() - table.outputs[rows]
            level, *moved = suspect.eta(
                suspect.inputs, suspect.outputs + np.vstack([0 * shifts[0], shifts])
            )
            misses = np.array([misses[0], *(moved - level), misses[1]])
            third = int(np.argmax(jumps := np.abs(np.diff(misses))))
            if jumps[third] < _SMOOTH * error:
                return True
            if jumps[third] > jump / 2:
                return False
            jump, ends, misses = jumps[third], located[third : third + 2], misses[third : third + 2]
        return False

    def _suspects(self, particles: Population) -> Rows:
        """Their places in the training set."""
        rows, values = self._surrogate.rows, self._context.scores.values
        level = particles.level(0.005)
        places = np.flatnonzero(values[rows] > level)[-1000:]
        if not len(places):
            return places
        errors, sparsity = self._left_out(places)
        with np.errstate(all="ignore"):
            ratios = errors / sparsity
            odd = (errors > _ABRUPT) & (ratios > _OUTLYING * np.nanmedian(ratios))
        return np.asarray(places[odd & ~np.isin(rows[places], list(self._cleared))])

    def _left_out(self, places: Rows) -> tuple[Array, Array]:
        """The size of each one's error in ln L when it is left out, and its sparsity."""
        training = self._surrogate.training.take(places)
        query = self._surrogate.emulator.leave_out(places)
        exact = training.eta(training.inputs, training.outputs)
        errors = np.abs(training.eta(training.inputs, query.predict()) - exact)
        return np.nan_to_num(errors, nan=np.inf), query.sparsity

    def _way(self, row: int, particles: Population) -> Array:
        """Shape (2, d): this row and its neighbour in the posterior, in the prior's coordinates."""
        context, scores = self._context, self._context.scores
        coordinates = context.coordinates.around(particles.points)
        located, slow = coordinates.forward(scores.points), context.slow
        matrix = whitening(coordinates.forward(particles.points)[:, slow], particles.weights)[1]
        gaps = np.linalg.norm((located - located[row])[:, slow] @ matrix, axis=1)
        others = np.flatnonzero((gaps > 0) & (scores.depths() <= max(1, scores.depths()[row])))
        nearest = others[gaps[others].argmin()]
        return np.asarray(located[[row, nearest]])
