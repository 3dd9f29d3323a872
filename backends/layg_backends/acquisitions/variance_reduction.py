"""The default acquisition."""

import numpy as np
from numpy.typing import NDArray

from layg import Candidates

_MOST_ERROR = 1e3  # in medians, so that one wild error leaves the others a say
_FURTHEST, _MOST_LIFT = 6.0, 3.0  # in σ and in ln L: beyond these, one particle would decide
_NUGGET = 1e-4  # the share of its variance that an exact value is taken to leave


class VarianceReduction:
    """Takes in turn the particle whose exact value would most cut the errors of means and widths.

    That is the mean square error of ln L, with more weight far from the mean, and on errors that
    are large enough to hide some of the posterior.
    """

    def choose(
        self, candidates: Candidates, count: int, rng: np.random.Generator, /
    ) -> NDArray[np.int64]:
        tiny, pending = np.finfo(float).tiny, len(candidates.pending)
        offsets = candidates.points - candidates.weights @ candidates.points
        squares = offsets**2 / (candidates.weights @ offsets**2 + tiny)
        weights = candidates.weights * (1 + np.minimum(squares, _FURTHEST**2).max(axis=1) / 2)
        errors = candidates.errors * np.exp(np.minimum(candidates.errors / 2, _MOST_LIFT))
        with np.errstate(over="ignore"):
            errors = errors / (np.median(errors) + tiny)
        errors = np.minimum(errors, _MOST_ERROR)
        covariance = candidates.correlation * np.outer(errors, errors)
        rows = list(candidates.pending)
        for turn in range(pending + count):
            variances = np.maximum(covariance.diagonal(), 0) + (_NUGGET * errors**2 + tiny)
            # Where the errors are at the level of rounding, the matrix need not be a covariance.
            limits = np.outer(np.sqrt(variances), np.sqrt(variances))
            np.clip(covariance, -limits, limits, out=covariance)
            if turn >= pending:
                gains = weights @ covariance**2 / variances
                gains[rows] = -1
                rows.append(gains.argmax())
            row = rows[turn]
            covariance -= np.outer(covariance[row], covariance[row] / variances[row])
        return np.array(rows[pending:], dtype=np.int64)
