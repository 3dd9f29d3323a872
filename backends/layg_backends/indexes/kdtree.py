"""A k-d tree that takes insertions, and rebuilds what grows too deep."""

import math

import numpy as np
from numpy.typing import NDArray

from layg import Array
from layg_backends._lanes import LANES, aligned_zeros
from layg_backends.indexes._checks import as_finite_points, as_points, bad_count, not_finite
from layg_backends.indexes._tree_building import BUCKET, MOST_LEVELS, SIZE, build, descend
from layg_backends.indexes._tree_search import search

_DEPTH_FACTOR = 4


class KDTree:
    """The nearest points by Euclidean distance, from a k-d tree in Numba.

    When the depth reaches four times a balanced tree's, the smallest branch that is as lopsided
    is rebuilt. Rebuilding the whole tree each time would take quadratic time on sorted input.
    """

    def __init__(self) -> None:
        self._size = 0
        self._dimension: int | None = None
        self._path = np.empty(MOST_LEVELS, np.int64)

    def reset(self, points: Array, /) -> None:
        """Hold a copy of these points (N, n) and no others. N may be zero."""
        points = as_finite_points(points)
        self._size, n = points.shape
        self._dimension = n
        self._leaves = leaves = max(1, math.ceil(self._size / BUCKET))
        self._allocate(leaves, n)
        pairs = np.arange(1, 2 * leaves - 1, 2)
        build(*self._arrays(), points, np.arange(self._size), 0, pairs, np.arange(leaves))

    def insert(self, point: Array, /) -> None:
        """Add a copy of one point (n,)."""
        points = as_finite_points(np.asarray(point)[None], self._dimension)
        if not self._size:
            self.reset(points)
            return
        if levels := descend(*self._arrays(), points[0], self._size, self._path):
            self._rebuild(self._branch_to_rebuild(self._path[:levels]), points)
        self._size += 1

    def nearest(self, points: Array, k: int, /) -> tuple[Array, NDArray[np.int64]]:
        """Distances and numbers, each (q, k), nearest first. `ValueError` if k exceeds N."""
        if not 0 < k <= self._size:
            raise bad_count(k, self._size)
        points = as_points(points, self._dimension)
        shape = len(points), k
        distances, found = np.empty(shape), np.empty(shape, np.int64)
        if search(*self._searched, points, distances, found):
            return distances, found
        raise not_finite()

    def _arrays(self) -> tuple[NDArray[np.int64], Array, Array, Array, NDArray[np.int64]]:
        return self._nodes, self._cuts, self._boxes, self._buckets, self._numbers

    def _branch_to_rebuild(self, path: NDArray[np.int64]) -> int:
        """The full leaf at the end of `path`, unless splitting it makes the tree too deep."""
        depths = np.arange(len(path), 0, -1) + 1
        balanced = np.log2(self._nodes[path, SIZE] / BUCKET) + 1
        too_deep = depths >= _DEPTH_FACTOR * balanced
        return int(path[too_deep][-1] if too_deep[0] else path[-1])

    def _rebuild(self, root: int, new: Array) -> None:
        """Balance the branch under `root`, with one more leaf and the `new` point (1, n)."""
        pairs, buckets, points, numbers = [], [], [new], [np.array([self._size])]
        pending = [root]
        while pending:
            link, _, size = self._nodes[pending.pop()].tolist()
            if link >= 0:
                pairs.append(link)
                pending += link, link + 1
            else:
                buckets.append(~link)
                points.append(self._buckets[~link, :, :size].T)
                numbers.append(self._numbers[~link, :size])
        pairs.append(2 * self._leaves - 1)
        buckets.append(self._leaves)
        if self._leaves == len(self._buckets):
            self._grow()
        self._leaves += 1
        contents = as_points(np.concatenate(points)), np.concatenate(numbers)
        build(*self._arrays(), *contents, root, np.array(pairs), np.array(buckets))

    def _allocate(self, leaves: int, n: int) -> None:
        self._nodes = np.zeros((2 * leaves, 3), np.int64)
        self._cuts = np.zeros(2 * leaves)
        self._boxes = aligned_zeros(2 * leaves, 2, n + -n % LANES)
        self._buckets = aligned_zeros(leaves, n, BUCKET)
        self._numbers = np.zeros((leaves, BUCKET), np.int64)
        self._searched = self._nodes, self._boxes, self._buckets, self._numbers

    def _grow(self) -> None:
        full = self._arrays()
        self._allocate(self._leaves + self._leaves // 4 + 1, self._buckets.shape[1])
        for old, new in zip(full, self._arrays(), strict=True):
            new[: len(old)] = old
