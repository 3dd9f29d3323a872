"""The published emulator: a polynomial through the nearest training points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

import layg
from layg import Array, InputError, NeighborIndex, TrainingSet
from layg_backends._compile import unchecked
from layg_backends.emulators._local_kernels import fit_intercepts
from layg_backends.emulators._local_search import answer, harmonic_mean, locate, whiten
from layg_backends.emulators._local_whitening import find_whitening
from layg_backends.indexes.kdtree import KDTree

_Rows: TypeAlias = NDArray[np.int64]
# Maps whitened points (q, n) and k to distances and rows (q, k), or None if there are too few.
_Search: TypeAlias = Callable[[Array, int], tuple[Array, _Rows] | None]

_ROW, _REAL = np.dtype(np.int64), np.dtype(float)
_answer = unchecked(answer)


class LocalPolynomial:
    """Fits a polynomial to each query's nearest neighbours, with weights 1/distance.

    Args:
        degree: 1 or 2.
        neighbors: how many points each fit uses. By default, twice its number of coefficients.
        index: a `NeighborIndex`, or its name. An instance serves this emulator alone.
    """

    offers = frozenset({"neighbors"})

    def __init__(
        self, degree: int = 2, neighbors: int | None = None, index: str | NeighborIndex = "kdtree"
    ) -> None:
        self._degree = _check_degree(degree)
        self._asked = None if neighbors is None else layg.check_count("neighbors", neighbors, 2)
        self._index: NeighborIndex = layg.create("index", index)
        self._tree = self._index if type(self._index) is KDTree else None
        self._size = 0
        self._point_shape: tuple[int, ...] | None = None

    def fit(self, training: TrainingSet, /, keep_whitening: bool = False) -> None:
        """Forget everything, or everything but the whitening, and learn from this set."""
        if not len(training):
            raise InputError("An emulator needs at least one training point.")
        n = training.inputs.shape[1]
        coefficients = math.comb(n + self._degree, n)
        if self._asked is not None and self._asked < coefficients:
            raise InputError(
                f"A polynomial of degree {self._degree} in {n} inputs has {coefficients} "
                f"coefficients, so neighbors must be at least that, but is {self._asked}."
            )
        if keep_whitening and self._size:
            self._check_shape(training.inputs)
        else:
            self._center, self._matrix = find_whitening(training.inputs)
            self._frame = np.array([self._center, *self._matrix], dtype=float)
        self._k, self._point_shape = self._asked or 2 * coefficients, (n,)
        self._hold(training)
        self._index.reset(self._whiten(self._inputs))

    def extend(self, training: TrainingSet, /) -> None:
        """Take in the last set with more points at its end, and keep the whitening."""
        known = self._size
        if len(training) < known:
            raise InputError(f"Cannot extend {known} training points to {len(training)}.")
        if len(training) > known + known // 8:  # then building afresh beats inserting
            self.fit(training, keep_whitening=True)
            return
        self._check_shape(training.inputs)
        self._hold(training)
        for point in self._whiten(self._inputs[known:]):
            self._index.insert(point)

    def query(self, points: Array, /) -> _LocalQuery:
        """Find the neighbours of `points` (q, n). The fit waits for `predict`."""
        points = np.ascontiguousarray(points, float)
        self._check_shape(points)
        if self._tree is None or self._size < self._k:
            return self._locate(points, self._search)
        # The same in one kernel, as Python's share of a single query is large.
        shape = len(points), self._k
        distances, rows, sparsity = np.empty(shape), np.empty(shape, _ROW), np.empty(shape[0])
        locate(*self._tree._searched, points, self._center, self._matrix, distances, rows, sparsity)
        return _LocalQuery(points, sparsity, distances, rows, self, self._search)

    def answer(self, point: Array, most: float, /) -> Array | None:
        """The prediction at one point (n,), if there is one and the sparsity is under `most`."""
        if self._tree is None or self._size < self._k or point.shape != self._point_shape:
            query = self.query(point[None])
            found: Array | None = query.predict()[0] if query.sparsity[0] < most else None
            return None if found is None or np.isnan(found[0]) else found
        inputs, outputs, k, degree = self._inputs, self._outputs, self._k, self._degree
        point, found = np.ascontiguousarray(point, _REAL), np.empty(outputs.shape[1])
        sound = _answer(
            *self._tree._searched, inputs, outputs, self._frame, point, k, degree, most, found
        )
        return found if sound else None

    def leave_out(self, rows: _Rows, /) -> _LocalQuery:
        """Query these training points, each as if it alone were not in the set."""
        rows = self._check_rows(rows)
        search = partial(self._search_without, lambda found: found == rows[:, None], 1)
        return self._locate(self._inputs[rows], search)

    def hold_out(self, rows: _Rows, /) -> _LocalQuery:
        """Query these training points as if none of them were in the set."""
        rows = self._check_rows(rows)
        held = np.zeros(self._size, bool)
        held[rows] = True
        search = partial(self._search_without, held.__getitem__, int(held.sum()))
        return self._locate(self._inputs[rows], search)

    def _hold(self, training: TrainingSet) -> None:
        if training.outputs.ndim != 2 or len(training.outputs) != len(training):
            raise InputError(
                f"The outputs must have shape ({len(training)}, m), not {training.outputs.shape}."
            )
        self._inputs = np.ascontiguousarray(training.inputs, np.float64)
        self._outputs = np.ascontiguousarray(training.outputs, np.float64)
        self._size = len(training)

    def _whiten(self, points: Array) -> Array:
        whitened = np.empty(points.shape)
        whiten(points, self._center, self._matrix, whitened)
        return whitened

    def _locate(self, points: Array, search: _Search) -> _LocalQuery:
        found = search(self._whiten(points), self._k)
        distances, rows = found or (np.full((len(points), self._k), np.inf), None)
        sparsity = np.empty(len(points))
        harmonic_mean(distances, sparsity)
        return _LocalQuery(points, sparsity, distances, rows, self, search)

    def _search(self, whitened: Array, k: int) -> tuple[Array, _Rows] | None:
        return self._index.nearest(whitened, k) if k <= self._size else None

    def _search_without(
        self, is_absent: Callable[[_Rows], NDArray[np.bool_]], absent: int, whitened: Array, k: int
    ) -> tuple[Array, _Rows] | None:
        """Search as if the rows that `is_absent` marks, `absent` for each point, were not there."""
        if k + absent > self._size:
            return None
        spare = k // 4 + 8
        while True:
            distances, rows = self._index.nearest(whitened, k + min(spare, absent))
            present = ~is_absent(rows)
            if (present.sum(axis=1) >= k).all():
                first = present & (present.cumsum(axis=1) <= k)
                return distances[first].reshape(-1, k), rows[first].reshape(-1, k)
            spare *= 2

    def _check_shape(self, points: Array) -> None:
        if points.shape[1:] != self._point_shape:
            self._check_fitted()
            n = len(self._center)
            raise InputError(f"The points must have shape (q, {n}), not {points.shape}.")

    def _check_rows(self, rows: _Rows) -> _Rows:
        self._check_fitted()
        rows = np.asarray(rows, np.int64)
        if rows.ndim != 1 or ((rows < 0) | (rows >= self._size)).any():
            raise InputError(f"The rows must be a list of numbers from 0 to {self._size - 1}.")
        return rows

    def _check_fitted(self) -> None:
        if not self._size:
            raise InputError("The emulator has no training set: call fit first.")


@dataclass(slots=True, eq=False)
class _LocalQuery:
    """Points (q, n) with their k neighbours. Valid until the emulator next learns."""

    points: Array
    sparsity: Array
    distances: Array
    _rows: _Rows | None
    _emulator: LocalPolynomial
    _search: _Search

    def offset_sum(self) -> Array:
        """Shape (q, n): the sum of the whitened offsets from each point to its neighbours."""
        if self._rows is None:
            return np.full(self.points.shape, np.inf)
        offsets = self._emulator._inputs[self._rows] - self.points[:, None]
        total: Array = offsets.sum(axis=1) @ self._emulator._matrix.T
        return total

    def predict(self, degree: int | None = None) -> Array:
        """Shape (q, m), at the emulator's degree or this one. NaN where a fit is degenerate."""
        emulator, points = self._emulator, self.points
        degree = emulator._degree if degree is None else _check_degree(degree)
        distances, rows = self.distances, self._rows
        if degree > emulator._degree:  # it has more coefficients, so it needs more neighbours
            k = max(emulator._k, 2 * math.comb(points.shape[1] + degree, degree))
            distances, rows = self._search(emulator._whiten(points), k) or (distances, None)
        inputs, outputs = emulator._inputs, emulator._outputs
        predictions = np.empty((len(points), outputs.shape[1]))
        if rows is None:
            predictions.fill(np.nan)
        else:
            matrix = emulator._matrix
            fit_intercepts(inputs, outputs, matrix, points, distances, rows, degree, predictions)
        return predictions


def _check_degree(degree: int) -> int:
    if isinstance(degree, bool) or degree not in (1, 2):
        raise InputError(f"degree must be 1 or 2, but is {degree!r}.")
    return int(degree)
