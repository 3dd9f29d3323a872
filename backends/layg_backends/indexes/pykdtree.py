"""pykdtree's tree, which has no insertion, with a buffer for the newest points."""

import math

import numpy as np
from numpy.typing import NDArray
from pykdtree.kdtree import KDTree
from scipy.spatial.distance import cdist

from layg import Array
from layg_backends.indexes._checks import as_finite_points, bad_count


class PyKDTree:
    """The nearest points by Euclidean distance, from pykdtree.

    New points wait in a buffer that is searched in full. When it fills, the tree is rebuilt.
    """

    def __init__(self) -> None:
        self._size = 0
        self._dimension: int | None = None

    def reset(self, points: Array, /) -> None:
        """Hold a copy of these points (N, n) and no others. N may be zero."""
        points = as_finite_points(points)
        self._size, self._dimension = points.shape
        self._in_tree = self._size
        # A buffer of about sqrt(N) balances the cost of searching it against that of rebuilding.
        room = np.empty((32 + 2 * math.isqrt(self._size), self._dimension))
        self._points = np.concatenate([points, room])  # pykdtree shares the array that it is given
        self._tree = KDTree(self._points[: self._size]) if self._size else None

    def insert(self, point: Array, /) -> None:
        """Add a copy of one point (n,)."""
        points = as_finite_points(np.asarray(point)[None], self._dimension)
        if not self._size:
            self.reset(points)
            return
        self._points[self._size] = points[0]
        self._size += 1
        if self._size == len(self._points):
            self.reset(self._points)

    def nearest(self, points: Array, k: int, /) -> tuple[Array, NDArray[np.int64]]:
        """Distances and numbers, each (q, k), nearest first. `ValueError` if k exceeds N."""
        # pykdtree answers too large a k, or a NaN, with a false number and a finite distance.
        if self._tree is None or not 0 < k <= self._size:
            raise bad_count(k, self._size)
        points = as_finite_points(points, self._dimension)
        shape = len(points), min(k, self._in_tree)
        distances, numbers = self._tree.query(points, shape[1])
        distances, numbers = distances.reshape(shape), numbers.reshape(shape).astype(np.int64)
        # It does so too when a distance overflows. Those points are all equally, infinitely far.
        for row in np.flatnonzero(numbers[:, -1] >= self._in_tree):
            lost = numbers[row] >= self._in_tree
            numbers[row, lost] = np.setdiff1d(np.arange(shape[1]), numbers[row])[: lost.sum()]
            distances[row, lost] = np.inf
        if self._size == self._in_tree:
            return distances, numbers

        waiting = np.arange(self._in_tree, self._size)
        distances = np.hstack([distances, cdist(points, self._points[waiting])])
        numbers = np.hstack([numbers, np.broadcast_to(waiting, (len(points), len(waiting)))])
        order = np.argsort(distances, axis=1, kind="stable")[:, :k]
        return np.take_along_axis(distances, order, 1), np.take_along_axis(numbers, order, 1)
