"""How an error in ln L at one place moves the numbers that people publish."""

import numpy as np

from layg._core.records import Array

STATISTICS = ("mean", "width", "lower", "upper")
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


def audit_size(error: float, sizes: Array, accuracy: float) -> float:
    """About how many points would show that an r.m.s. `error` in ln L moves nothing too far.

    The largest of the measured shifts, with its margin, is about 3 standard errors.
    """
    return float(((2 + 0.3 * np.log(sizes.size)) * error * sizes.max() / accuracy) ** 2)
