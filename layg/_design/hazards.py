"""Samples whose errors are so large that they could move a number by themselves."""

import math

import numpy as np

from layg._core.records import Array, Rows, keys
from layg._core.saving import saved
from layg._design.track_record import hidden_gains
from layg._surrogate.influence import Influence

_UNRESOLVED = 1e-4  # of the posterior: a chain of 10,000 samples holds one point of so little
_WORST = 40  # samples, among which the acquisition chooses
# So much gain is feared whatever the record. Where a ridge runs out of what is known, far more may
# lie beyond than an exact call at its end can show.
_PLAIN_GAIN = math.expm1(2)


@saved
class Hazards:
    """What is feared of one is a worst case, and a wide posterior always has more of them.

    So the fear is scaled by the share of it that has come true.
    """

    def __init__(self, accuracy: float) -> None:
        self._stakes: dict[bytes, Array] = {}
        # In σ: the shifts that hazards might have made, and did make.
        self._feared = self._found = accuracy

    def worst(self, points: Array, weights: Array, errors: Array, shift: float) -> Rows:
        """Those rows, if the samples' errors in ln L could move a number by so many σ."""
        errors, order = np.minimum(errors, 1e100), np.argsort(-errors)
        errors[order[np.cumsum(weights[order]) < _UNRESOLVED]] = 0
        gains, levers = hidden_gains(Influence(points, weights), points, weights, errors)
        likely = np.maximum(gains * self._found / self._feared, np.minimum(gains, _PLAIN_GAIN))
        if likely @ levers < shift:
            return order[:0]
        pulls = gains * levers
        rows = np.argsort(-pulls)[: min(_WORST, np.count_nonzero(pulls))]
        self._stakes = dict(
            zip(keys(points[rows]), np.transpose([pulls, levers])[rows], strict=True)
        )
        return rows

    def score(self, points: Array, errors: Array) -> None:
        """Take note of the true errors in ln L at these points, if they were among the `worst`."""
        for name, error in zip(keys(points), errors, strict=True):
            if name in self._stakes and not np.isnan(error):
                pull, lever = self._stakes.pop(name)
                self._feared += pull
                self._found += min(lever * abs(np.expm1(min(error, 50))), 3 * pull)
