"""The mean of a quantity over each query's nearest calibration points."""

import numba
import numpy as np

from layg import Array
from layg_backends._compile import kernel, reads, writes


@kernel(numba.void(reads(2), reads(2), reads(1), numba.int64, numba.int64, writes(1)))
def nearby_mean(
    queries: Array, columns: Array, values: Array, skip: int, count: int, out: Array
) -> None:
    """Average `values` (N,) over the `count` points that come after the `skip` nearest.

    The points are the `columns` (n, N). They are few, so a scan beats a tree.
    """
    total = skip + count
    squares, nearest, found = np.empty(len(values)), np.empty(total), np.empty(total)
    for i in range(len(queries)):
        squares[:], nearest[:], found[:] = 0.0, np.inf, np.inf
        for axis in range(queries.shape[1]):
            for j in range(len(values)):
                squares[j] += (queries[i, axis] - columns[axis, j]) ** 2
        for j in range(len(values)):
            if squares[j] < nearest[-1]:
                place = total - 1
                while place > 0 and nearest[place - 1] > squares[j]:
                    nearest[place], found[place] = nearest[place - 1], found[place - 1]
                    place -= 1
                nearest[place], found[place] = squares[j], values[j]
        out[i] = found[skip:].sum() / count
