"""Kernels of the local polynomial emulator."""

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes

# A term with less than this share of its square left is a combination of the earlier terms.
_DEPENDENT = 1e-22
# A fit that would magnify noise in the outputs by more than this is degenerate.
_MOST_GAIN = 1e5
# Whitened coordinates stop here, so that squared distances cannot overflow.
_EDGE = 1e100


@kernel((reads(2), reads(1), reads(2), writes(2)))
def whiten(points: Array, center: Array, matrix: Array, whitened: Array) -> None:
    """Fill `whitened` (q, n) with `matrix` (n, n) times each of `points` less `center`."""
    for q in range(len(points)):
        for a in range(len(center)):
            total = 0.0
            for b in range(len(center)):
                total += matrix[a, b] * (points[q, b] - center[b])
            whitened[q, a] = total if abs(total) < _EDGE else _EDGE


@kernel((reads(2), writes(1)))
def harmonic_mean(distances: Array, means: Array) -> None:
    """Fill `means` (q,) with k / Σ(1/d) over each row of `distances` (q, k)."""
    k = distances.shape[1]
    for q in range(len(distances)):
        total = 0.0
        for i in range(k):
            total += 1 / distances[q, i]
        means[q] = k / total


@kernel()
def _remove(terms: Array, source: int, target: int, inverse_square: float) -> None:
    """Take from one row of `terms` its part along another."""
    s, t = uint64(source), uint64(target)
    overlap = 0.0
    for i in range(terms.shape[1]):
        overlap += terms[s, i] * terms[t, i]
    overlap *= inverse_square
    for i in range(terms.shape[1]):
        terms[t, i] -= overlap * terms[s, i]


@kernel()
def _square(terms: Array, row: int) -> float:
    total = 0.0
    for i in range(terms.shape[1]):
        total += terms[uint64(row), i] ** 2
    return total


@kernel()
def _orthogonalize(terms: Array, inverse_squares: Array) -> None:
    """Leave in the last row of `terms` (p, k) only what the other rows cannot make.

    Modified Gram-Schmidt, whose error grows with the condition number and not with its square.
    """
    last = len(terms) - 1
    for row in range(last):
        inverse_squares[row] = _square(terms, row)
    for row in range(last):
        square = _square(terms, row)
        inverse_squares[row] = 1 / square if square > _DEPENDENT * inverse_squares[row] else 0.0
        for later in range(row + 1, last + 1):
            _remove(terms, row, later, inverse_squares[row])
    # Going back through the rows removes what rounding has left (Björck and Paige, 1992).
    for row in range(last - 1, -1, -1):
        _remove(terms, row, last, inverse_squares[row])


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
    terms, inverse_squares = np.empty((last + 1, k)), np.empty(last)
    raw, offsets = np.empty((n, k)), np.empty((n, k))
    scales, weights = np.empty(k), np.empty(k)
    for q in range(len(points)):
        nearest = uint64(neighbors[q, 0])
        if distances[q, 0] == 0:
            for j in range(m):
                predictions[q, j] = outputs[nearest, j]
            continue

        # Subtracting before whitening keeps close points' offsets exact.
        for i in range(k):
            for a in range(n):
                raw[a, i] = inputs[uint64(neighbors[q, i]), a] - points[q, a]
        radius = distances[q, k - 1]
        for i in range(k):
            scales[i] = terms[last, i] = np.sqrt(radius / distances[q, i])
        for a in range(n):
            for i in range(k):
                offsets[a, i] = 0.0
            for b in range(n):
                factor = matrix[a, b] / radius
                for i in range(k):
                    offsets[a, i] += factor * raw[b, i]
            for i in range(k):
                terms[a, i] = scales[i] * offsets[a, i]
        if degree == 2:
            row = uint64(n)
            for a in range(n):
                for b in range(a + 1):
                    for i in range(k):
                        terms[row, i] = terms[a, i] * offsets[b, i]
                    row += uint64(1)

        constant = _square(terms, last)
        _orthogonalize(terms, inverse_squares)
        total = gain = 0.0
        for i in range(k):
            weights[i] = scales[i] * terms[last, i]
            total += weights[i]
            gain += abs(weights[i])
        if not (_square(terms, last) > _DEPENDENT * constant and gain < _MOST_GAIN * total):
            for j in range(m):
                predictions[q, j] = np.nan
            continue

        # Summing differences from the nearest output keeps a large offset out of the rounding.
        for j in range(m):
            predictions[q, j] = 0.0
        for i in range(1, k):
            weight, other = weights[i] / total, uint64(neighbors[q, i])
            for j in range(m):
                predictions[q, j] += weight * (outputs[other, j] - outputs[nearest, j])
        for j in range(m):
            predictions[q, j] += outputs[nearest, j]
