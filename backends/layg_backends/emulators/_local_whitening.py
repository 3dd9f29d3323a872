"""The change of basis in which the local polynomial emulator measures distance."""

import numpy as np

from layg import Array

# A direction narrower than this, with each input scaled to its range, holds only rounding.
_FLAT = 1e-13


def find_whitening(inputs: Array) -> tuple[Array, Array]:
    """A center (n,) and a matrix (n, n) that give `inputs` (N, n) the unit covariance.

    Distances are those of the covariance's Cholesky factor. A singular value decomposition gets
    them without squaring the condition number, and shows the directions in which the points
    do not spread. Those are left unstretched.
    """
    count, n = inputs.shape
    shifted = inputs - inputs[0]  # an input that never varies becomes exactly zero
    mean = shifted.mean(axis=0)
    ranges = np.ptp(shifted, axis=0)
    scales = np.where(ranges > 0, ranges, np.where(inputs[0] != 0, np.abs(inputs[0]), 1.0))
    shifted -= mean
    shifted /= scales
    _, singular, axes = np.linalg.svd(np.linalg.qr(shifted, mode="r"))
    spreads = np.pad(singular, (0, n - len(singular))) / np.sqrt(max(count - 1, 1))
    spreads[spreads < _FLAT] = 1.0
    return inputs[0] + mean, np.ascontiguousarray(axes / spreads[:, None] / scales)
