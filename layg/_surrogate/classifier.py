"""Learns where the theory fails, so that the emulator does not paper over it."""

import numpy as np

from layg._core.records import Array, Mask
from layg._surrogate.guard import FailureGuard
from layg._surrogate.whitening import whitening

_MOST_POINTS = 250  # of each kind, as the fit's cost grows with their cube


class FailureClassifier:
    """A support vector machine that separates successes (N, n) from failures (F, n).

    It prefers a plane, then a quadric, then small patches. `region` (k, n) sets its scales.
    """

    def __init__(self, successes: Array, failures: Array, region: Array) -> None:
        from scipy.optimize import nnls
        from scipy.spatial import KDTree

        self._guard = FailureGuard(successes, failures)
        self._mean, matrix = whitening(region, np.full(len(region), 1 / len(region)))
        self._matrix = matrix / np.sqrt(len(matrix))
        kinds = [self._locate(points) for points in (successes, failures)]
        for own, other in ((0, 1), (1, 0)):
            if len(kinds[own]) > _MOST_POINTS:  # those far from the other kind decide nothing
                gaps = KDTree(kinds[other]).query(kinds[own])[0]
                kinds[own] = kinds[own][np.argsort(gaps)[:_MOST_POINTS]]
        points = np.vstack(kinds)
        labels = np.repeat([1.0, -1.0], [len(kind) for kind in kinds])

        # The dual problem, min ½aᵀQa - Σa for a ≥ 0, is a non-negative least-squares one.
        matrix = _kernel(points, points) * np.outer(labels, labels)
        factor = np.linalg.cholesky(matrix + np.diag(1e-7 + 1e-12 * matrix.diagonal()))
        right = np.linalg.solve(factor, np.ones(len(points)))
        amounts = nnls(factor.T, right, maxiter=30 * len(points))[0]
        self._support, self._amounts = points[amounts > 0], (amounts * labels)[amounts > 0]

    def margin(self, points: Array) -> Array:
        """Shape (q,): positive on the side where the theory works."""
        return np.asarray(_kernel(self._locate(points), self._support) @ self._amounts)

    def __call__(self, points: Array) -> Mask:
        """Whether the theory is expected to fail. It never is, far from any failure."""
        fails = self.margin(points) < 0
        if fails.any():
            fails[fails] = self._guard.suspects(points[fails])
        return fails

    def _locate(self, points: Array) -> Array:
        # Remote points are drawn in along their rays, or they would swamp the polynomial terms.
        white = (points - self._mean) @ self._matrix
        radii = np.maximum(np.linalg.norm(white, axis=1, keepdims=True) / 4, 1)
        return np.asarray(white * (1 + np.log(radii)) / radii)


def _kernel(first: Array, second: Array) -> Array:
    products = first @ second.T
    squares = np.vecdot(first, first)[:, None] + np.vecdot(second, second) - 2 * products
    return np.asarray(10 + products + 0.01 * products**2 + 0.003 * np.exp(-2 * squares))
