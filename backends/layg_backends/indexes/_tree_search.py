"""Kernels that search the k-d tree, whose arrays `_tree_building` describes.

A heap of the k best would mispredict a branch at every level. Instead, all points under a limit
join an unordered list of candidates, and counting, which vectorises, lowers the limit.
Distances are squared until the end. An unsigned index spares Numba's test for a negative one.
"""

import numpy as np
from numba import int64, uint64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes
from layg_backends._lanes import (
    LANES,
    below,
    count_bits,
    greater,
    lesser,
    load,
    prefetch,
    spread,
    square,
    store,
    total,
)
from layg_backends.indexes._tree_building import BUCKET, LINK, MOST_LEVELS, SIZE

TREE = (reads(2, int64), reads(3), reads(3), reads(2, int64))

_FARTHEST = 1e308  # stands for any distance that overflows, so that k points are always found
_RUN = 64  # points that are scanned together, one for each bit of an integer


@kernel(forceinline=True)
def _to_box(point: Array, boxes: Array, node: int) -> float:
    squares, a = spread(0.0), 0
    while True:
        x = load(point, (a,))
        closest = lesser(greater(x, load(boxes, (node, 0, a))), load(boxes, (node, 1, a)))
        squares, a = squares + square(x - closest), a + LANES
        if a == len(point):
            return min(float(total(squares)), _FARTHEST)


@kernel(forceinline=True)
def _scan(point: Array, buckets: Array, bucket: int, start: int, limit: float, out: Array) -> int:
    """Put the distances to one run of points in `out`, and set a bit for each under `limit`."""
    inside = 0
    for j in range(0, _RUN, 4 * LANES):
        sums = (spread(0.0), spread(0.0), spread(0.0), spread(0.0))
        for a in range(buckets.shape[1]):
            x = spread(point[a])
            sums = (
                sums[0] + square(x - load(buckets, (bucket, a, start + j))),
                sums[1] + square(x - load(buckets, (bucket, a, start + j + LANES))),
                sums[2] + square(x - load(buckets, (bucket, a, start + j + 2 * LANES))),
                sums[3] + square(x - load(buckets, (bucket, a, start + j + 3 * LANES))),
            )
        for part in range(4):
            finite = lesser(sums[part], spread(_FARTHEST))
            store(out, (j + part * LANES,), finite)
            inside |= below(finite, spread(limit)) << (j + part * LANES)
    return inside


@kernel(forceinline=True)
def _count_under(values: Array, count: int, limit: float) -> int:
    """`values` must be infinite from `count` to the end of that vector."""
    under = 0
    for i in range(0, count, LANES):
        under += count_bits(below(load(values, (i,)), spread(limit)))
    return under


@kernel()
def _sort(
    values: Array, slots: NDArray[np.int64], count: int, best: Array, best_slots: NDArray[np.int64]
) -> None:
    """Put the k least of the first `count` candidates in `best` and `best_slots` (k,), in order."""
    k = len(best)
    store(values, (count,), spread(np.inf))
    for i in range(k):
        best_slots[i] = -1
    for i in range(count):
        rank = _count_under(values, count, values[i])
        while rank < k and best_slots[uint64(rank)] >= 0:  # a tie
            rank += 1
        if rank < k:
            best[uint64(rank)], best_slots[uint64(rank)] = values[i], slots[i]


@kernel(forceinline=True)
def _find_limit(values: Array, count: int, limit: float, k: int) -> float:
    """A limit with k of the candidates under it, or a few more. Zero if bisection finds none."""
    store(values, (count,), spread(np.inf))
    low, high = 0.0, limit
    if high > _FARTHEST:
        high = 0.0
        for i in range(count):
            high = max(high, values[i])
    for _ in range(12):
        limit = 0.5 * (low + high) if low > 0 else 0.8 * high
        under = _count_under(values, count, limit)
        if under < k:
            low = limit
        elif under > k + k // 8:
            high = limit
        else:
            return limit
    return 0.0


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
    limit = _find_limit(values, count, limit, k)
    if limit > 0:
        kept = 0
        for i in range(count):
            value = values[i]
            values[uint64(kept)], slots[uint64(kept)] = value, slots[i]
            kept += value < limit
        return kept, limit
    # Bisection cannot part ties, and is slow across many orders of magnitude.
    _sort(values, slots, count, best, best_slots)
    for i in range(k):
        values[i], slots[i] = best[i], best_slots[i]
    return k, best[k - 1]


@kernel((*TREE, reads(2), writes(2), writes(2, int64)))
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
    values, slots = np.empty(enough + BUCKET + LANES), np.empty(enough + BUCKET, np.int64)
    gaps, pending = np.empty(MOST_LEVELS), np.empty(MOST_LEVELS, np.int64)
    run, point = np.empty(_RUN), np.empty(boxes.shape[2])
    for q in range(len(points)):
        for a in range(len(point)):
            point[a] = points[q, a] if a < n else 0.0
            if not abs(point[a]) < np.inf:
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
                prefetch(nodes, (link, 0))
                left, right = _to_box(point, boxes, link), _to_box(point, boxes, link + 1)
                far, near, nearer = max(left, right), min(left, right), int64(right < left)
                gaps[uint64(top)], pending[uint64(top)] = far, link + 1 - nearer
                top += far < limit
                gaps[uint64(top)], pending[uint64(top)] = near, link + nearer
                top += near < limit
                continue

            size = nodes[node, SIZE]
            for start in range(0, size, _RUN):
                inside = _scan(point, buckets, ~link, start, limit, run)
                inside &= ~(-2 << (min(size - start, _RUN) - 1))  # drop the empty slots
                while inside:
                    j = count_bits(~inside & (inside - 1))  # the lowest bit that is set
                    inside &= inside - 1
                    values[uint64(count)] = run[uint64(j)]
                    slots[uint64(count)] = ~link * BUCKET + start + j
                    count += 1
            if count >= enough:
                count, limit = _thin(values, slots, count, limit, best, best_slots)

        if count > k + k // 8:
            count, limit = _thin(values, slots, count, limit, best, best_slots)
        _sort(values, slots, count, best, best_slots)
        for i in range(k):
            best[i] = np.sqrt(best[i]) if best[i] < _FARTHEST else np.inf
            best_slots[i] = numbers.flat[best_slots[i]]
    return True
