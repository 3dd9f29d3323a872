"""Thins a proposal's draws by a sketch of the posterior, so that most that pass are accepted.

A draw from q is kept with the chance a(x). Those that are kept have the density q a, which is known
up to a constant. So a Metropolis-Hastings step is exact, however wrong the sketch is.
"""

import numpy as np

from layg._core.records import Array
from layg._proposal.lift import Remoteness
from layg._proposal.sketch import Sketch

_CLIPPED = 0.004  # of the posterior may be proposed too seldom, as even a = 1 is too little there
_FAR_FLUNG, _FEW = 1.06, 10  # a Gaussian's mean stake is 1.02; and a number of parameters
_MOST_DRAWS = 12  # for each that is kept, as they take time too
_DOUBTFUL = 2.0  # in ln(chance), above the usual: more needs the sketch to know the place
_FLOOR = 0.04  # of the usual chance, so that places which the sketch underrates are still reached


class Sieve:
    """`ratios` (q,) are ln(sketch / q) at `points` (q, d), which are draws from q."""

    def __init__(self, sketch: Sketch, points: Array, ratios: Array) -> None:
        self._sketch, points, ratios = sketch, points[np.argsort(ratios)], np.sort(ratios)
        ratios = np.minimum(ratios, ratios[-1 - len(ratios) // 1000])
        weights = np.exp(ratios - ratios[-1]) + 1e-300
        self._usual = ratios[-1] + np.log(weights.mean())
        # A chain that lingers far out costs the variance more than its share of the mass.
        along = np.exp(Remoteness.of(points, weights).along(points))
        stakes, usual = along.max(axis=1), np.average(along, axis=0, weights=weights)
        self.far_flung = bool(usual.max() > _FAR_FLUNG) and len(usual) <= _FEW
        """Whether a width rests on a long tail that more fits could follow."""
        beyond = stakes.sum() - np.cumsum(stakes)
        covered = (np.cumsum(stakes * weights) + weights * beyond) / (stakes @ weights)
        self.misfit = float(ratios[np.searchsorted(covered, 1 - _CLIPPED)] - self._usual)
        """ln of the draws that it would need for each that it keeps."""
        # The worse the proposal fits, the more of its faults have escaped these few draws.
        self._range = min(max(self.misfit, 2 * self.misfit - 0.3, 0), np.log(_MOST_DRAWS))
        self.share = float(np.exp(-self._range))
        """About how many of the draws it keeps."""

    def log_chances(self, points: Array, log_density: Array) -> Array:
        """Shape (q,): ln a, given ln q. Where the sketch is rough, it has less of a say."""
        found, errors = self._sketch(points)
        floors = np.log(np.clip(errors, _FLOOR, 1))
        ratios = np.where(errors < 1, np.maximum(found - log_density - self._usual, floors), 0)
        if (high := ratios > _DOUBTFUL).any():
            ratios[high] = np.where(self._sketch.reaches(points[high]), ratios[high], _DOUBTFUL)
        return np.asarray(np.minimum(ratios - self._range, 0))
