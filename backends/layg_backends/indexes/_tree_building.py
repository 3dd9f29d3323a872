"""Kernels that build and grow the k-d tree, which is five arrays.

- `nodes` (2L - 1, 3): for each node, its LINK, the AXIS that it cuts, and its SIZE in points. A
  link c >= 0 names the two children, c and c + 1. A link c < 0 names a leaf's bucket, ~c.
- `cuts` (2L - 1,): where each node cuts its axis.
- `boxes` (2L - 1, 2, n+): the lowest and highest corner of each node's points, padded with zeros
  to whole vectors.
- `buckets` (L, n, BUCKET): the points of each leaf, axis by axis, for vector instructions.
- `numbers` (L, BUCKET): the number of each of those points.
"""

import numpy as np
from numba import int64
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import kernel, reads, writes

BUCKET = 128
LINK, AXIS, SIZE = range(3)
MOST_LEVELS = 256  # four times the depth of any balanced tree that fits in memory

_TREE = (writes(2, int64), writes(1), writes(3), writes(3), writes(2, int64))


@kernel()
def _partition(keys: Array, order: NDArray[np.int64], low: int, high: int, middle: int) -> None:
    """Reorder both arrays from low to high, so that no key before `middle` exceeds one after."""
    state = 1
    while low < high:
        # A scrambled pivot, and scans that stop at equal keys: linear on sorted input and ties.
        state = state * 48271 % 2147483647
        pivot = keys[low + state % (high - low + 1)]
        i, j = low, high
        while i <= j:
            while keys[i] < pivot:
                i += 1
            while keys[j] > pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                order[i], order[j] = order[j], order[i]
                i += 1
                j -= 1
        if j < middle:
            low = i
        if middle < i:
            high = j


@kernel((*_TREE, reads(2), reads(1, int64), int64, reads(1, int64), reads(1, int64)))
def build(
    nodes: NDArray[np.int64],
    cuts: Array,
    boxes: Array,
    buckets: Array,
    numbers: NDArray[np.int64],
    points: Array,
    labels: NDArray[np.int64],
    root: int,
    free_pairs: NDArray[np.int64],
    free_buckets: NDArray[np.int64],
) -> None:
    """Make `root` a balanced tree of `points` (N, n), whose numbers are `labels` (N,).

    It spreads them evenly over `free_buckets` (l,), and uses the children `free_pairs` (l - 1,).
    """
    count, n = points.shape
    leaves = len(free_buckets)
    order = np.empty(count, np.int64)
    for i in range(count):
        order[i] = i
    keys = np.empty(count)
    pending = [(root, 0, leaves)]
    while pending:
        node, first_leaf, last_leaf = pending.pop()
        start, stop = first_leaf * count // leaves, last_leaf * count // leaves
        nodes[node, SIZE] = stop - start
        for a in range(n):
            boxes[node, 0, a], boxes[node, 1, a] = np.inf, -np.inf
        for i in range(start, stop):
            for a in range(n):
                boxes[node, 0, a] = min(boxes[node, 0, a], points[order[i], a])
                boxes[node, 1, a] = max(boxes[node, 1, a], points[order[i], a])

        if last_leaf - first_leaf == 1:
            bucket = free_buckets[first_leaf]
            nodes[node, LINK] = ~bucket
            for i in range(start, stop):
                numbers[bucket, i - start] = labels[order[i]]
                for a in range(n):
                    buckets[bucket, a, i - start] = points[order[i], a]
            continue

        axis = 0
        for a in range(n):
            if boxes[node, 1, a] - boxes[node, 0, a] > boxes[node, 1, axis] - boxes[node, 0, axis]:
                axis = a
        for i in range(start, stop):
            keys[i] = points[order[i], axis]
        middle_leaf = (first_leaf + last_leaf) // 2
        middle = middle_leaf * count // leaves
        _partition(keys, order, start, stop - 1, middle)
        child = free_pairs[middle_leaf - 1]
        nodes[node, LINK], nodes[node, AXIS], cuts[node] = child, axis, keys[middle]
        pending.append((child + 1, middle_leaf, last_leaf))
        pending.append((child, first_leaf, middle_leaf))


@kernel((*_TREE, reads(1), int64, writes(1, int64)))
def descend(
    nodes: NDArray[np.int64],
    cuts: Array,
    boxes: Array,
    buckets: Array,
    numbers: NDArray[np.int64],
    point: Array,
    number: int,
    path: NDArray[np.int64],
) -> int:
    """Put `point` (n,) in its leaf and return 0, unless that is full.

    Then return the leaf's level, with the nodes from the root to it at the start of `path`.
    """
    node = 0
    for level in range(len(path)):
        path[level] = node
        for a in range(len(point)):
            boxes[node, 0, a] = min(boxes[node, 0, a], point[a])
            boxes[node, 1, a] = max(boxes[node, 1, a], point[a])
        link = nodes[node, LINK]
        if link < 0:
            break
        nodes[node, SIZE] += 1
        node = link + (point[nodes[node, AXIS]] >= cuts[node])
    slot = nodes[node, SIZE]
    if slot == buckets.shape[2]:
        return level + 1
    nodes[node, SIZE] += 1
    numbers[~link, slot] = number
    for a in range(len(point)):
        buckets[~link, a, slot] = point[a]
    return 0
