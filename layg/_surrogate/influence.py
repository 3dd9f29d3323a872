"""How an error in ln L at one place moves the numbers that people publish."""

import numpy as np

from layg._core.records import Array

STATISTICS = ("mean", "width", "lower", "upper")
MARGIN = 2.0
"""Times the largest standard error of a shift: what all the shifts lie under, nine times in ten."""
_MOST_GAIN = 5.5  # in ln L: beyond it, one point's error would decide everything
_LIMIT = 1.96  # the limits are the ends of the central 95%
_FURTHEST = 6.0  # in σ: a few points cannot measure what lies beyond, in a heavy tail
_GRID = np.linspace(-3.5, 3.5, 29)


class Influence:
    """For the columns of weighted samples (S, c), which may hold NaN where they are undefined.

    If the weights are multiplied by r(x), each statistic moves by the posterior mean of (r - 1) h.
    The moves are in units of the column's σ. That of a limit is found from the mean and the width
    of the column's normal scores, which is right for a smooth r, and far less noisy than counting.
    """

    def __init__(self, columns: Array, weights: Array) -> None:
        from scipy.special import ndtr

        count = columns.shape[1]
        self.means, self.sds = np.zeros(count), np.full(count, np.inf)
        self._quantiles = np.tile(_GRID, (count, 1))
        self._steepness = np.zeros((count, 2))
        for column, values in enumerate(columns.T):
            values, own = values[np.isfinite(values)], weights[np.isfinite(values)]
            if not own.sum() > 0:
                continue
            mean = self.means[column] = values[0] + np.average(values - values[0], weights=own)
            sd = np.sqrt(np.average((values - mean) ** 2, weights=own))
            if sd > 1e-13 * abs(mean):  # a constant has only rounding errors
                self.sds[column] = sd
                quantiles = np.quantile(values, ndtr(_GRID), weights=own, method="inverted_cdf")
                self._quantiles[column] = quantiles
                ends = np.interp(np.add.outer([-_LIMIT, _LIMIT], [-0.5, 0.5]), _GRID, quantiles)
                self._steepness[column] = np.diff(ends)[:, 0] / sd
        self._centres = np.zeros((count, len(STATISTICS)))
        step = -(-len(columns) // 20_000)
        rows, shares = columns[::step], weights[::step] / weights[::step].sum()
        self._centres = np.tensordot(shares, values := self(rows), 1)
        self.sizes: Array = np.sqrt(np.tensordot(shares, (values - self._centres) ** 2, 1))
        """Shape (c, 4): the r.m.s. of each h."""

    def __call__(self, columns: Array) -> Array:
        """h at these points (q, c), with the shape (q, c, 4)."""
        z = self.standard(columns)
        pairs = zip(columns.T, self._quantiles, strict=True)
        normal = np.transpose([np.interp(values, knots, _GRID) for values, knots in pairs])
        limits = normal[..., None] + np.multiply.outer(normal**2 / 2, [-_LIMIT, _LIMIT])
        values = np.dstack([z, z**2 / 2, limits * self._steepness]) - self._centres
        return np.where(np.isfinite(columns)[..., None], values, 0)

    def standard(self, columns: Array) -> Array:
        return np.asarray(
            np.nan_to_num((columns - self.means) / self.sds).clip(-_FURTHEST, _FURTHEST)
        )

    def of_errors(self, columns: Array, errors: Array) -> Array:
        """Shape (q, c, 4): what errors (q, c) in the columns' own values add, at these points."""
        moves = np.nan_to_num(errors / self.sds, posinf=0, neginf=0)
        spread = moves * self.standard(columns)
        return np.dstack([moves, spread, moves - _LIMIT * spread, moves + _LIMIT * spread])

    def of_own_errors(self, errors: Array, count: float) -> Array:
        """Shape (c, 4): the standard errors if each column's values have these errors (c,), in σ.

        They average out over the `count` of points in the fit, but they also widen the column.
        """
        scatter = np.outer(errors, np.sqrt([1, 1, 1 + _LIMIT**2, 1 + _LIMIT**2]) / np.sqrt(count))
        return np.asarray(scatter + np.outer(errors**2 / 2, [0, 1, _LIMIT, _LIMIT]) / MARGIN)


def gain(errors: Array) -> Array:
    """What a weight gains from such an error in ln L, as a share of itself."""
    return np.asarray(np.expm1(np.minimum(errors, _MOST_GAIN)))


def mistakes_in(found: Array, true: Array, sds: Array) -> Array:
    """Shape (q, k): the true derived values less those `found`. NaN where neither is defined.

    One that is wrongly kept or dropped moves a mean about as an error of one of the `sds` does.
    """
    return np.where(np.isfinite(found) == np.isfinite(true), true - found, sds)
