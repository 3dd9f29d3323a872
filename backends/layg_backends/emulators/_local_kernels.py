"""Kernels that fit the local polynomial emulator's polynomials."""

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes
from layg_backends._lanes import LANES, load, prefetch, spread, store, total

# A term with less than this share of its square left is a combination of the earlier terms.
_DEPENDENT = 1e-22
# With more than this share left of every term, two passes of the normal equations lose no digit.
_WELL_POSED = 1e-3
# A fit that would magnify noise in the outputs by more than this is degenerate.
_MOST_GAIN = 1e5
# Memory delivers outputs fastest when several rows are read at once, and asked for in advance.
_STREAMS, _AHEAD, _FETCH = 14, 48, 64


@kernel(forceinline=True)
def _dot(terms: Array, row: int, other: int) -> float:
    products = spread(0.0)
    for i in range(0, terms.shape[1], LANES):
        products = products + load(terms, (row, i)) * load(terms, (other, i))
    return float(total(products))


@kernel(forceinline=True)
def _subtract(terms: Array, source: int, target: int, share: float) -> None:
    for i in range(0, terms.shape[1], LANES):
        rest = load(terms, (target, i)) - spread(share) * load(terms, (source, i))
        store(terms, (target, i), rest)


@kernel(forceinline=True)
def _sweep(terms: Array, row: int, first: int, inverse_square: float, overlaps: Array) -> None:
    """Remove `row` from the four rows from `first` on, and find their overlaps with the next."""
    a, b, c, d = first, first + 1, first + 2, first + 3
    sum_a = sum_b = sum_c = sum_d = spread(0.0)
    share_a, share_b = spread(overlaps[a]), spread(overlaps[b])
    share_c, share_d = spread(overlaps[c]), spread(overlaps[d])
    for i in range(0, terms.shape[1], LANES):
        this, following = load(terms, (row, i)) * spread(inverse_square), load(terms, (row + 1, i))
        new_a, new_b = load(terms, (a, i)) - share_a * this, load(terms, (b, i)) - share_b * this
        new_c, new_d = load(terms, (c, i)) - share_c * this, load(terms, (d, i)) - share_d * this
        store(terms, (a, i), new_a)
        store(terms, (b, i), new_b)
        store(terms, (c, i), new_c)
        store(terms, (d, i), new_d)
        sum_a, sum_b = sum_a + new_a * following, sum_b + new_b * following
        sum_c, sum_d = sum_c + new_c * following, sum_d + new_d * following
    overlaps[a], overlaps[b] = total(sum_a), total(sum_b)
    overlaps[c], overlaps[d] = total(sum_c), total(sum_d)


@kernel(forceinline=True)
def _remove(terms: Array, shares: Array, last: int) -> None:
    """From this row, these shares of the rows before it."""
    for i in range(0, terms.shape[1], LANES):
        left = spread(0.0)
        for row in range(last):
            left = left + spread(shares[row]) * load(terms, (row, i))
        store(terms, (last, i), load(terms, (last, i)) - left)


@kernel()
def _orthogonalize(terms: Array, inverse_squares: Array, overlaps: Array) -> None:
    """Leave in the last row of `terms` (p, k) only what the other rows cannot make.

    Modified Gram-Schmidt, whose error grows with the condition number and not with its square.
    """
    last = len(inverse_squares)
    for row in range(last):
        inverse_squares[row] = _dot(terms, row, row)
    for row in range(last + 1):
        overlaps[row] = _dot(terms, 0, row)
    for row in range(last):
        independent = overlaps[row] > _DEPENDENT * inverse_squares[row]
        inverse_squares[row] = inverse = 1 / overlaps[row] if independent else 0.0
        _subtract(terms, row, row + 1, overlaps[row + 1] * inverse)
        overlaps[row + 1] = 0.0
        for first in range(row + 1, last + 1, 4):
            _sweep(terms, row, first, inverse, overlaps)
    # A second pass removes what rounding has left.
    for row in range(last):
        overlaps[row] = _dot(terms, row, last) * inverse_squares[row]
    _remove(terms, overlaps, last)


@kernel(forceinline=True)
def _overlaps(terms: Array, row: int, first: int, gram: Array) -> None:
    """Those of two rows from `row` on with four from `first` on."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for i in range(0, terms.shape[1], LANES):
        upper, lower = load(terms, (row, i)), load(terms, (row + 1, i))
        w, x = load(terms, (first, i)), load(terms, (first + 1, i))
        y, z = load(terms, (first + 2, i)), load(terms, (first + 3, i))
        a, b, c, d = a + upper * w, b + upper * x, c + upper * y, d + upper * z
        e, f, g, h = e + lower * w, f + lower * x, g + lower * y, h + lower * z
    gram[row, first], gram[row, first + 1] = total(a), total(b)
    gram[row, first + 2], gram[row, first + 3] = total(c), total(d)
    gram[row + 1, first], gram[row + 1, first + 1] = total(e), total(f)
    gram[row + 1, first + 2], gram[row + 1, first + 3] = total(g), total(h)


@kernel(forceinline=True)
def _substitute(upper: Array, values: Array) -> None:
    """Solve a triangular system in place. Its diagonal is held as reciprocals."""
    for row in range(len(values) - 1, -1, -1):
        value = values[uint64(row)] = values[uint64(row)] * upper[uint64(row), uint64(row)]
        for other in range(row):
            values[uint64(other)] -= value * upper[uint64(other), uint64(row)]


@kernel()
def _project(
    terms: Array, shares: Array, gram: Array, outputs: Array, wanted: NDArray[np.int64]
) -> bool:
    """`_orthogonalize` by the normal equations, which is quicker.

    If those are not well posed, it leaves `terms` as it was, and returns False.
    Memory would be idle meanwhile, so it is asked for the start of each `wanted` row of `outputs`.
    """
    last, turn, fetched = len(shares), 0, 0
    for row in range(0, last, 2):
        for first in range(row - row % 4, last + 1, 4):
            _overlaps(terms, row, first, gram)
            if fetched + _FETCH <= outputs.shape[1]:
                for j in range(0, _FETCH, LANES):
                    prefetch(outputs, (wanted[turn], fetched + j))
                turn += 1
                if turn == len(wanted):
                    turn, fetched = 0, fetched + _FETCH
    for row in range(last):
        shares[row] = gram[row, row]
    for row in range(last):
        if not gram[row, row] > _WELL_POSED * shares[row]:
            return False
        shares[row] = inverse = 1 / gram[row, row]
        for other in range(row + 1, last):
            share = spread(gram[uint64(row), uint64(other)] * inverse)
            for j in range(other - other % LANES, last + 1, LANES):
                store(gram, (other, j), load(gram, (other, j)) - share * load(gram, (row, j)))
    for row in range(last):
        gram[row, row], shares[row] = shares[row], gram[row, last]
    _substitute(gram, shares)
    _remove(terms, shares, last)
    # A second pass removes what rounding has left.
    for row in range(last):
        shares[row] = _dot(terms, row, last)
    for row in range(last):
        part = shares[uint64(row)] * gram[uint64(row), uint64(row)]
        for other in range(row + 1, last):
            shares[uint64(other)] -= part * gram[uint64(row), uint64(other)]
    _substitute(gram, shares)
    _remove(terms, shares, last)
    return True


@kernel()
def _combine(outputs: Array, rows: NDArray[np.int64], weights: Array, result: Array) -> None:
    """Fill `result` (m,) with the weighted sum of these `rows` (k,) of `outputs` (N, m).

    The weights sum to 1. Taking differences from the first row keeps an offset out of the rounding.
    """
    k, m, first = len(rows), len(result), rows[0]
    whole = m - m % LANES
    for j in range(whole):
        result[j] = 0.0
    for start in range(0, k, _STREAMS):
        for j in range(0, whole, LANES):
            base, change = load(outputs, (first, j)), load(result, (j,))
            for i in range(start, min(start + _STREAMS, k)):
                prefetch(outputs, (rows[i], j + _AHEAD))
                change = change + spread(weights[i]) * (load(outputs, (rows[i], j)) - base)
            store(result, (j,), change)
    for j in range(whole):
        result[j] += outputs[first, j]
    for j in range(whole, m):
        rest = 0.0
        for i in range(k):
            rest += weights[i] * (outputs[rows[i], j] - outputs[first, j])
        result[j] = outputs[first, j] + rest


@kernel((reads(2), reads(2), reads(2), reads(2), reads(2), reads(2, int64), int64, writes(2)))
def fit_intercepts(
    inputs: Array,
    outputs: Array,
    matrix: Array,
    points: Array,
    distances: Array,
    neighbors: NDArray[np.int64],
    degree: int,
    predictions: Array,
) -> None:
    """Fill `predictions` (q, m) from a polynomial centred on each of `points` (q, n).

    Least squares with weights 1/d scales row i of the design by s_i = 1/sqrt(d_i). If r is the
    part of the constant's column that the other columns cannot make, the intercept is
    Σ s_i r_i y_i / Σ s_i r_i. So k weights serve all m outputs.
    """
    n, m, k = inputs.shape[1], outputs.shape[1], neighbors.shape[1]
    last = n if degree == 1 else n + n * (n + 1) // 2
    width = k + -k % LANES  # the padding stays zero
    size, side = (last + 2 * n + 6) * width, last + 4 + -(last + 4) % LANES
    space = np.zeros(size + (last + 3) * side + LANES)
    start = -space.ctypes.data // 8 % LANES  # vectors that straddle cache lines are slow
    rows = space[start : start + size].reshape(-1, width)
    gram = space[start + size : start + len(space) - LANES].reshape(-1, side)
    terms, raw, offsets = rows[: last + 4], rows[last + 4 :], rows[last + 4 + n :]
    scales, weights = rows[-2], rows[-1]
    inverse_squares, overlaps = gram[-1, :last], gram[-2, : last + 4]
    for q in range(len(points)):
        if distances[q, 0] == 0:
            for j in range(m):
                predictions[q, j] = outputs[neighbors[q, 0], j]
            continue

        # Subtracting before whitening keeps close points' offsets exact.
        for i in range(k):
            prefetch(inputs, (neighbors[q, i], 0))
        for i in range(k):
            prefetch(outputs, (neighbors[q, i], 0))
            for a in range(n):
                raw[a, i] = inputs[neighbors[q, i], a] - points[q, a]
        radius = distances[q, k - 1]
        for i in range(k):
            scales[i] = np.sqrt(radius / distances[q, i])
        for i in range(0, width, LANES):
            scale, row = load(scales, (i,)), n
            store(terms, (last, i), scale)
            for a in range(n):
                offset = spread(0.0)
                for b in range(n):
                    offset = offset + spread(matrix[a, b]) * load(raw, (b, i))
                offset = offset * spread(1 / radius)
                store(offsets, (a, i), offset)
                store(terms, (a, i), scale * offset)
                for b in range(a + 1 if degree == 2 else 0):
                    store(terms, (row, i), scale * offset * load(offsets, (b, i)))
                    row += 1

        constant = _dot(terms, last, last)
        if not _project(terms, inverse_squares, gram, outputs, neighbors[q]):
            _orthogonalize(terms, inverse_squares, overlaps)
        norm = gain = 0.0
        for i in range(k):
            weights[i] = scales[i] * terms[last, i]
            norm += weights[i]
            gain += abs(weights[i])
        if _dot(terms, last, last) > _DEPENDENT * constant and gain < _MOST_GAIN * norm:
            for i in range(k):
                weights[i] /= norm
            _combine(outputs, neighbors[q], weights, predictions[q])
        else:
            for j in range(m):
                predictions[q, j] = np.nan
