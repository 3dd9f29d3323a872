"""An emulator: a cubic spline through scattered points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from layg import Array, TrainingSet


@dataclass(frozen=True)
class Answer:
    """A `layg.Query` whose predictions are made at once."""

    points: Array
    sparsity: Array
    outputs: Array

    def predict(self) -> Array:
        return self.outputs.copy()


class Spline:
    """A plane plus a term |x - x_i|³ for each training point. A fit costs N³."""

    def fit(self, training: TrainingSet, /) -> None:
        self._training = training
        spread = training.inputs.std(axis=0)
        self._center, self._scale = training.inputs.mean(axis=0), np.where(spread > 0, spread, 1)
        self._nodes = (training.inputs - self._center) / self._scale

        # The last rows make the weights of the cubes orthogonal to the plane.
        size, terms = len(training), self._terms(training.inputs)[1]
        constraints = np.pad(terms[:, size:].T, [(0, 0), (0, terms.shape[1] - size)])
        inverse = np.linalg.pinv(np.vstack([terms, constraints]), hermitian=True)[:, :size]
        self._weights, self._diagonal = inverse @ training.outputs, np.diag(inverse)
        self._determined = size > len(constraints) + 1

    def extend(self, training: TrainingSet, /) -> None:
        self.fit(training)

    def query(self, points: Array, /) -> Answer:
        distances, terms = self._terms(points)
        return self._answer(points, distances, terms @ self._weights)

    def leave_out(self, rows: NDArray[np.int64], /) -> Answer:
        points = self._training.inputs[rows]
        distances = self._terms(points)[0]
        distances[np.arange(len(rows)), rows] = np.inf
        # Without point i, the error there is weight_i / inverse_ii (Rippa 1999).
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = self._weights[rows] / self._diagonal[rows, None]
        return self._answer(points, distances, self._training.outputs[rows] - errors)

    def _terms(self, points: Array) -> tuple[Array, Array]:
        """The distances (q, N) to the training points, and the spline's terms (q, N + 1 + n)."""
        scaled = (points - self._center) / self._scale
        distances = cdist(scaled, self._nodes)
        return distances, np.column_stack([distances**3, np.ones(len(points)), scaled])

    def _answer(self, points: Array, distances: Array, outputs: Array) -> Answer:
        sound = np.isfinite(outputs).all(axis=1) & self._determined
        sparsity = np.where(sound, distances.min(axis=1), np.inf)
        return Answer(points, sparsity, np.where(sound[:, None], outputs, np.nan))
