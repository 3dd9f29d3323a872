"""Keeps particles and chains off the peaks that a fit invents where it knows nothing."""

from typing import Any

import numpy as np

from layg._core.records import Array, Mask
from layg._model.coordinates import Coordinates
from layg._surrogate.whitening import whitening

WILD = 10.0  # with a larger error in ln L, a prediction says nothing
_DROP = 50.0  # below the peak, so that no volume outside can add up to anything


class TrustRegion:
    """The slow points whose error is under `wild`, and whose nearest neighbour is not `refuted`.

    `relevant` (k, n) are the training points in the posterior, and `peak` its highest exact value.
    Outside, ln(posterior) is held under a low bell, which leads any sampler back.
    """

    def __init__(
        self, coordinates: Coordinates, relevant: Array, refuted: Array, peak: float, wild: float
    ) -> None:
        from scipy.spatial import KDTree

        self._coordinates, self._peak, self._wild = coordinates.around(relevant), peak, wild
        located = self._coordinates.forward(relevant)
        self._mean, self._matrix = whitening(located, np.full(len(located), 1 / len(located)))
        self._count = len(relevant)
        self._tree: Any = None
        if len(refuted):
            self._tree = KDTree(self._locate(np.vstack([relevant, refuted])))

    def excludes(self, points: Array, errors: Array) -> Mask:
        outside = ~(errors < self._wild)
        if self._tree:
            outside |= self._tree.query(np.nan_to_num(self._locate(points)))[1] >= self._count
        return outside

    def holds(self, points: Array, error: float) -> bool:
        """The opposite, for a batch of one."""
        if not error < self._wild:
            return False
        return not (self._tree and self.excludes(points, np.zeros(1))[0])

    def lowered(self, points: Array, values: Array) -> Array:
        """ln(posterior) for points outside, from the emulated values."""
        white = self._locate(points)
        return np.asarray(np.minimum(values, self._peak - _DROP - 0.5 * np.vecdot(white, white)))

    def _locate(self, points: Array) -> Array:
        return np.asarray((self._coordinates.forward(points) - self._mean) @ self._matrix)
