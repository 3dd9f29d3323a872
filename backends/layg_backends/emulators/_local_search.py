"""Kernels that find the local polynomial emulator's neighbours."""

import numpy as np
from numba import float64, int64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes
from layg_backends.emulators._local_kernels import fit_intercepts
from layg_backends.indexes._tree_search import TREE, search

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


@kernel((*TREE, reads(2), reads(1), reads(2), writes(2), writes(2, int64), writes(1)))
def locate(
    nodes: NDArray[np.int64],
    boxes: Array,
    buckets: Array,
    numbers: NDArray[np.int64],
    points: Array,
    center: Array,
    matrix: Array,
    distances: Array,
    rows: NDArray[np.int64],
    sparsity: Array,
) -> None:
    """`whiten`, a search of our own tree, and `harmonic_mean`, for the price of one call."""
    whitened = np.empty(points.shape)
    whiten(points, center, matrix, whitened)
    search(nodes, boxes, buckets, numbers, whitened, distances, rows)
    harmonic_mean(distances, sparsity)


@kernel((*TREE, reads(2), reads(2), reads(2), reads(1), int64, int64, float64, writes(1)))
def answer(
    nodes: NDArray[np.int64],
    boxes: Array,
    buckets: Array,
    numbers: NDArray[np.int64],
    inputs: Array,
    outputs: Array,
    frame: Array,
    point: Array,
    k: int,
    degree: int,
    most: float,
    prediction: Array,
) -> bool:
    """`locate` one point (n,), and fit there if the sparsity is under `most`. True if that worked.

    `frame` (n + 1, n) holds the centre, and then the matrix.
    """
    points, predictions = point.reshape(1, -1), prediction.reshape(1, -1)
    distances, rows, sparsity = np.empty((1, k)), np.empty((1, k), np.int64), np.empty(1)
    locate(nodes, boxes, buckets, numbers, points, frame[0], frame[1:], distances, rows, sparsity)
    if not sparsity[0] < most:
        return False
    fit_intercepts(inputs, outputs, frame[1:], points, distances, rows, degree, predictions)
    return bool(abs(prediction[0]) < np.inf)
