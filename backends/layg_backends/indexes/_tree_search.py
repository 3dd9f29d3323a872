"""Kernels that search the k-d tree, whose arrays `_tree_building` describes.

A heap of the k best would mispredict a branch at every level. Instead, all points under a limit
join an unordered list of candidates, and counting, which vectorises, lowers the limit.
All distances here are squared.
"""

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes
from layg_backends.indexes._tree_building import BUCKET, LINK, MOST_LEVELS, SIZE

_FARTHEST = 1e308  # stands for any distance that overflows, so that k points are always found


@kernel()
def _count_under(values: Array, count: int, limit: float) -> int:
    under = 0
    for i in range(count):
        under += values[i] < limit
    return under


@kernel()
def _sort(
    values: Array, slots: NDArray[np.int64], count: int, best: Array, best_slots: NDArray[np.int64]
) -> None:
    """Put the k least of the first `count` candidates in `best` and `best_slots` (k,), in order."""
    k = len(best)
    for i in range(k):
        best_slots[i] = -1
    for i in range(count):
        rank = _count_under(values, count, values[i])
        while rank < k and best_slots[rank] >= 0:  # a tie
            rank += 1
        if rank < k:
            best[rank], best_slots[rank] = values[i], slots[i]


@kernel()
def _thin(
    values: Array,
    slots: NDArray[np.int64],
    count: int,
    limit: float,
    best: Array,
    best_slots: NDArray[np.int64],
) -> tuple[int, float]:
    """Keep the nearest k candidates, or a few more. Return their count and the new limit."""
    k = len(best)
    low, high = 0.0, limit
    if high > _FARTHEST:
        high = 0.0
        for i in range(count):
            high = max(high, values[i])
    for _ in range(12):
        limit = 0.25 * low + 0.75 * high if low == 0 else 0.5 * (low + high)
        under = _count_under(values, count, limit)
        if under < k:
            low = limit
        elif under > k + k // 8:
            high = limit
        else:
            kept = uint64(0)
            for i in range(count):
                value = values[i]
                values[kept], slots[kept] = value, slots[i]
                kept += uint64(value < limit)
            return under, limit
    # Bisection cannot part ties, and is slow across many orders of magnitude.
    _sort(values, slots, count, best, best_slots)
    for i in range(k):
        values[i], slots[i] = best[i], best_slots[i]
    return k, best[k - 1]


@kernel(
    (reads(2, int64), reads(3), reads(3), reads(2, int64), reads(2), writes(2), writes(2, int64))
)
def search(
    nodes: NDArray[np.int64],
    boxes: Array,
    buckets: Array,
    numbers: NDArray[np.int64],
    points: Array,
    distances: Array,
    found: NDArray[np.int64],
) -> bool:
    """Fill `distances` and `found` (q, k) for `points` (q, n). False if a point is not finite."""
    n, k = points.shape[1], distances.shape[1]
    enough = k + k // 2 + 8
    values, slots = np.empty(enough + BUCKET), np.empty(enough + BUCKET, np.int64)
    gaps, pending = np.empty(MOST_LEVELS), np.empty(MOST_LEVELS, np.int64)
    squares = np.empty(BUCKET)
    for q in range(len(points)):
        for a in range(n):
            if not abs(points[q, a]) < np.inf:
                return False
        best, best_slots = distances[q], found[q]
        count, limit = 0, np.inf
        gaps[0], pending[0], top = 0.0, 0, 1
        while top:
            top -= 1
            if gaps[uint64(top)] >= limit:
                continue
            node = uint64(pending[uint64(top)])
            link = nodes[node, LINK]
            if link >= 0:
                left, right = uint64(link), uint64(link + 1)
                to_left = to_right = 0.0
                for a in range(n):
                    x = points[q, a]
                    to_left += (x - min(max(x, boxes[left, 0, a]), boxes[left, 1, a])) ** 2
                    to_right += (x - min(max(x, boxes[right, 0, a]), boxes[right, 1, a])) ** 2
                nearer = int64(to_right < to_left)
                far = min(max(to_left, to_right), _FARTHEST)
                gaps[uint64(top)], pending[uint64(top)] = far, link + 1 - nearer
                top += far < limit
                near = min(min(to_left, to_right), _FARTHEST)
                gaps[uint64(top)], pending[uint64(top)] = near, link + nearer
                top += near < limit
                continue

            bucket = uint64(~link)
            for j in range(BUCKET):
                squares[j] = 0.0
            for a in range(n):
                x = points[q, a]
                for j in range(BUCKET):
                    squares[j] += (buckets[bucket, a, j] - x) ** 2
            for j in range(nodes[node, SIZE]):
                square = min(squares[j], _FARTHEST)
                values[uint64(count)], slots[uint64(count)] = square, ~link * BUCKET + j
                count += square < limit
            if count >= enough:
                count, limit = _thin(values, slots, count, limit, best, best_slots)

        _sort(values, slots, count, best, best_slots)
        for i in range(k):
            best[i] = np.sqrt(best[i]) if best[i] < _FARTHEST else np.inf
            best_slots[i] = numbers[best_slots[i] // BUCKET, best_slots[i] % BUCKET]
    return True
