"""Keeps the emulator away from where the theory has failed."""

import functools
from typing import Any

import numpy as np

from layg._core.records import Array, Mask

_MARGIN = 3.0  # a failure's edge is seldom within a quarter of the way from a success


class FailureGuard:
    """Suspects any point that is not much nearer to a success than to a failure."""

    def __init__(self, successes: Array, failures: Array) -> None:
        self._successes, self._failures = successes, failures

    def suspects(self, points: Array) -> Mask:
        """Shape (q,), for points (q, n)."""
        scale, trees = self._search
        to_success, to_failure = (tree.query(points / scale)[0] for tree in trees)
        return np.asarray(to_failure < _MARGIN * to_success)

    @functools.cached_property
    def _search(self) -> tuple[Array, list[Any]]:
        from scipy.spatial import KDTree

        spread = np.vstack([self._successes, self._failures]).std(axis=0)
        scale = np.where(spread > 0, spread, 1.0)
        return scale, [KDTree(points / scale) for points in (self._successes, self._failures)]
