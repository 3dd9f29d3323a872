"""Tells a step in the theory from a bend that the emulator had too few points to foresee."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._design.known import Known, foreseen
from layg._exact.table import FAILED, UNKNOWN
from layg._exact.trial import Wanted
from layg._proposal.population import Population
from layg._surrogate.whitening import whitening

# An error in ln L of this size, and this many times what the other points make usual for its place.
_ABRUPT, _OUTLYING = 0.2, 12
_AMONG = 50  # points: with more, the largest that a smooth theory shows grows as their root
_MOST_SUSPECTS = 3  # with more, the theory is rough whatever a trial of each would show
# The way to a suspect is cut in three, again and again. The fit's misses at the ends of some third
# differ by half the suspect's error or more if it has a ramp in place of a step. On a smooth theory
# that difference falls to a third at each cut.
_MOST_CUTS, _SMOOTH = 4, 0.3
_ASIDE = 0.01  # of the way: how far a cut is moved if its trials were given up


@saved
class _Cut(NamedTuple):
    """A stretch of the way from the suspect at this `place` in the training set."""

    place: int
    error: float
    ends: Array
    """Shape (2, d), in the prior's coordinates."""
    misses: Array
    """The fit's, at those ends, as measured by their effect at the suspect."""
    jump: float = np.inf
    """Between them."""
    number: int = 1


@saved
@dataclass(frozen=True, eq=False)
class StepTest:
    """A suspect is an exact point in the posterior that is far from what all the others predict."""

    tried: tuple[int, ...] = ()
    """The suspects' rows of the table."""
    cuts: tuple[_Cut, ...] = ()
    """Those still to be made, one after another, while the emulator holds still."""
    found: bool = False


def abrupt(test: StepTest, known: Known, particles: Population) -> bool:
    """Whether the theory shows signs of a step."""
    return test.found or bool(len(_suspects(test, known, particles)))


def accuse(test: StepTest, known: Known, particles: Population) -> StepTest:
    """With a cut between each new suspect and its neighbour."""
    places, rows = _suspects(test, known, particles), known.emulator.surrogate.rows
    if test.found or not len(places) or len(test.tried) + len(places) > _MOST_SUSPECTS:
        return test
    errors = known.emulator.surrogate.left_out_errors(places)[0]
    cuts = (_first_cut(known, *own, particles) for own in zip(places.tolist(), errors, strict=True))
    return StepTest((*test.tried, *rows[places].tolist()), tuple(cuts))


def bisect(
    test: StepTest, known: Known, particles: Population
) -> tuple[StepTest, tuple[Wanted, ...]]:
    """The trials for the next cut. None once the fit's misses vary gently, or a step is found."""
    coordinates = known.model.coordinates.around(particles.points)
    while test.cuts:
        cut, *later = test.cuts
        located = np.linspace(cut.ends[0], cut.ends[1], 4)
        wanted = foreseen(known.emulator, points := coordinates.inside(located[1:3]), "step")
        if known.would_call(wanted):
            return test, wanted
        rows, onward = known.rows(points), cut._replace(number=cut.number + 1)
        if (rows == UNKNOWN).any():
            moved = cut.ends + _ASIDE * (cut.ends[::-1] - cut.ends)
            onward, rough = onward._replace(ends=moved), False
        elif (rows == FAILED).any():
            rough = True
        else:
            misses = np.array([cut.misses[0], *_misses(known, cut.place, rows), cut.misses[1]])
            third = int(np.argmax(jumps := np.abs(np.diff(misses))))
            if jumps[third] < _SMOOTH * cut.error:
                test = replace(test, cuts=tuple(later))
                continue
            kept, rough = slice(third, third + 2), jumps[third] > cut.jump / 2
            onward = onward._replace(ends=located[kept], misses=misses[kept], jump=jumps[third])
        if rough or cut.number == _MOST_CUTS:
            return StepTest(test.tried, found=True), ()
        test = replace(test, cuts=(onward, *later))
    return test, ()


def _misses(known: Known, place: int, rows: Rows) -> Array:
    """The fit's at these rows of the table, as they would move ln L at the suspect."""
    fitted, table = known.emulator.surrogate, known.table
    shifts = fitted.query(table.inputs[rows]).predict() - table.outputs[rows]
    suspect = fitted.training.take(np.full(1 + len(rows), place))
    values = suspect.eta(suspect.inputs, suspect.outputs + np.vstack([0 * shifts[0], shifts]))
    return np.asarray(values[1:] - values[0])


def _suspects(test: StepTest, known: Known, particles: Population) -> Rows:
    """Their places in the training set."""
    rows = known.emulator.surrogate.rows
    places = np.flatnonzero(known.scores.values[rows] > particles.level(0.005))[-1000:]
    if not len(places):
        return places
    errors, sparsity = known.emulator.surrogate.left_out_errors(places)
    with np.errstate(all="ignore"):
        ratios, outlying = errors / sparsity, _OUTLYING * max(1, len(places) / _AMONG) ** 0.5
        odd = (errors > _ABRUPT) & (ratios > outlying * np.nanmedian(ratios))
    return np.asarray(places[odd & ~np.isin(rows[places], test.tried)])


def _first_cut(known: Known, place: int, error: float, particles: Population) -> _Cut:
    """The whole way from the suspect to its neighbour in the posterior.

    The fit need not pass through either: it may have put the suspect's error down to noise.
    """
    scores, slow, row = known.scores, known.model.slow, known.emulator.surrogate.rows[place]
    coordinates = known.model.coordinates.around(particles.points)
    located = coordinates.forward(scores.points)
    matrix = whitening(coordinates.forward(particles.points)[:, slow], particles.weights)[1]
    gaps = np.linalg.norm((located - located[row])[:, slow] @ matrix, axis=1)
    others = np.flatnonzero((gaps > 0) & (scores.depths <= max(1, scores.depths[row])))
    rows = np.array([row, others[gaps[others].argmin()]])
    return _Cut(place, error, located[rows], _misses(known, place, rows))
