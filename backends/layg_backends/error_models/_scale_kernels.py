"""The scale of the error at each query, from its nearest calibration points."""

import numba
import numpy as np

from layg import Array
from layg_backends._compile import kernel, reads, writes

_REGIONAL_SHARE = 0.3
_SEARCH = reads(2), reads(2), reads(1), numba.int64, numba.int64


@kernel(numba.void(*_SEARCH, writes(1)))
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


@kernel(numba.void(*_SEARCH, numba.float64, numba.boolean, writes(1)))
def nearby_scale(
    queries: Array,
    columns: Array,
    values: Array,
    skip: int,
    count: int,
    regional: float,
    steepens: bool,
    out: Array,
) -> None:
    """`nearby_mean`, drawn toward `regional`, and multiplied by 1 + |query|² if it `steepens`."""
    nearby_mean(queries, columns, values, skip, count, out)
    for i in range(len(queries)):
        steepness = 1.0
        for axis in range(queries.shape[1] if steepens else 0):
            steepness += queries[i, axis] ** 2
        out[i] = steepness * ((1 - _REGIONAL_SHARE) * out[i] + _REGIONAL_SHARE * regional + 1e-300)


@kernel(
    numba.void(reads(2), reads(1), reads(1), *_SEARCH[:4], numba.float64, numba.boolean, writes(1))
)
def variances(
    points: Array,
    sparsity: Array,
    center: Array,
    matrix: Array,
    columns: Array,
    values: Array,
    count: int,
    regional: float,
    steepens: bool,
    out: Array,
) -> None:
    """`nearby_scale` at points (q, n) outside the frame, times their squared `sparsity`."""
    located = np.zeros(points.shape)
    for i in range(len(points)):
        for a in range(len(center)):
            for b in range(len(center)):
                located[i, b] += (points[i, a] - center[a]) * matrix[a, b]
    nearby_scale(located, columns, values, 0, count, regional, steepens, out)
    for i in range(len(points)):
        out[i] *= sparsity[i] ** 2
