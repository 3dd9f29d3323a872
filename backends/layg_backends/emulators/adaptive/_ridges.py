"""For many inputs: each output as a plane, plus bends along a few directions of its own.

A full quadratic in n inputs needs n²/2 points. An output that bends along r directions, or that
depends on only r inputs, needs about (r + 2) n. This is projection pursuit (Friedman and Stuetzle
1981), with all outputs fitted side by side.
"""

import numpy as np

from layg import Array, TrainingSet
from layg_backends._region import frame_of
from layg_backends.emulators.adaptive._process import plane

_POWERS = np.arange(2, 6)  # of each bend's polynomial
_ITERATIONS = 14
_SLACK = 3.0  # the depth at which a point counts for half
_BLOCK_NUMBERS = 1 << 22


class Ridges:
    """It begins with no bend. `held_out` (N, m) predicts each training point from the others."""

    held_out: Array

    def __init__(self, training: TrainingSet) -> None:
        self.frame = frame_of(training, whiten=True)
        self._points = self._locate(training.inputs)
        self._weights = 1 / np.sqrt(1 + (training.depths / _SLACK) ** 4)
        self._outputs = training.outputs
        self._basis, factor = np.linalg.qr(plane(self._points) * self._weights[:, None])
        self._unmix = np.linalg.pinv(factor)
        self._directions: Array = np.empty((training.outputs.shape[1], 0, training.inputs.shape[1]))
        self._coefficients: Array = np.empty((*self._directions.shape[:2], len(_POWERS)))
        self._slopes = self._unmix @ self._basis.T @ (self._weights[:, None] * self._outputs)

    @property
    def bends(self) -> int:
        return int(self._directions.shape[1])

    def add_bend(self) -> None:
        """Give each output one more direction, and fit them all again."""
        (count, n), m = self._points.shape, len(self._directions)
        residuals = self._weights[:, None] * (self._outputs - self._predict(self._points))
        targets = self._project((self._weights[:, None] * self._outputs).T[:, :, None])[:, :, 0]
        directions = np.concatenate(
            [self._directions, self._first_guess(residuals)[:, None]], axis=1
        )
        coefficients = np.empty((*directions.shape[:2], len(_POWERS)))
        leverages = np.empty((m, count))
        step = max(1, _BLOCK_NUMBERS // (count * n * directions.shape[1]))
        for first in range(0, m, step):
            part = slice(first, first + step)
            directions[part], coefficients[part], leverages[part] = self._fit(
                directions[part], targets[part]
            )
        self._directions, self._coefficients = directions, coefficients
        flat = self._outputs - self._bends(self._points)
        self._slopes = self._unmix @ self._basis.T @ (self._weights[:, None] * flat)
        free = np.maximum(1 - leverages.T - (self._basis**2).sum(axis=1, keepdims=True), 1e-6)
        self.held_out = self._outputs - (self._outputs - self._predict(self._points)) / free

    def predict(self, inputs: Array) -> Array:
        return self._predict(self._locate(inputs))

    def sparsity(self, inputs: Array) -> Array:
        """What the first term that is left out would grow as."""
        return np.asarray((1 + (self.frame(inputs) ** 2).sum(axis=1)) ** 2)

    def _locate(self, inputs: Array) -> Array:
        return np.asarray(self.frame(inputs) * np.sqrt(inputs.shape[1]))

    def _predict(self, points: Array) -> Array:
        return np.asarray(plane(points) @ self._slopes + self._bends(points))

    def _bends(self, points: Array) -> Array:
        total = np.zeros((len(points), len(self._directions)))
        for directions, coefficients in zip(
            self._directions.swapaxes(0, 1), self._coefficients.swapaxes(0, 1), strict=True
        ):
            along = points @ directions.T
            total += along**2 * np.polynomial.polynomial.polyval(
                along, coefficients.T, tensor=False
            )
        return total

    def _project(self, columns: Array) -> Array:
        """Weighted columns (b, N, p), less what a plane explains."""
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def _first_guess(self, residuals: Array) -> Array:
        """Shape (m, n): the main axis of the least quadratic that explains each residual."""
        points, n = self._points * np.sqrt(self._weights)[:, None], self._points.shape[1]
        kernel = self._project(self._project(((points @ points.T) ** 2)[None]).mT)[0]
        amounts = np.linalg.solve(
            kernel + 0.02 * np.trace(kernel) / len(kernel) * np.eye(len(kernel)), residuals
        )
        guesses = np.empty((residuals.shape[1], n))
        for row, own in enumerate(amounts.T):
            curvatures, axes = np.linalg.eigh((points.T * own) @ points)
            guesses[row] = axes[:, np.abs(curvatures).argmax()]
        return guesses

    def _fit(self, directions: Array, targets: Array) -> tuple[Array, Array, Array]:
        """Gauss-Newton steps for directions (b, r, n). Also the coefficients, and the leverages."""
        (count, n), (size, rank, _) = self._points.shape, directions.shape
        for turn in range(_ITERATIONS + 1):
            # A high degree would fit the misses of a direction that is still wrong.
            powers = _POWERS[: 1 + max(0, turn - _ITERATIONS // 2)]
            along = (directions @ self._points.T).mT[..., None]
            lower = (
                np.cumprod(np.broadcast_to(along, (size, count, rank, len(powers))), axis=3)
                * self._weights[:, None, None]
            )
            terms = self._project((lower * along).reshape(size, count, -1))
            coefficients = _solve(terms, targets[..., None], 1e-12).reshape(size, rank, -1)
            misses = targets[..., None] - terms @ coefficients.reshape(size, -1, 1)
            slopes = (lower * (coefficients * powers)[:, None]).sum(axis=3)
            jacobian = np.concatenate(
                [
                    self._project(
                        (slopes[..., None] * self._points[:, None]).reshape(size, count, -1)
                    ),
                    terms,
                ],
                axis=2,
            )
            if turn == _ITERATIONS:
                break
            steps = _solve(jacobian, misses, 0.1 * 0.3**turn)[:, : rank * n].reshape(
                directions.shape
            )
            directions = directions + steps / np.maximum(
                1, 1.5 * np.linalg.norm(steps, axis=2, keepdims=True)
            )
            directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        whitened = np.linalg.inv(np.linalg.cholesky(_gram(jacobian, 1e-8))) @ jacobian.mT
        return directions, coefficients, (whitened**2).sum(axis=1)


def _gram(columns: Array, damping: float) -> Array:
    gram = columns.mT @ columns
    return np.asarray(gram + (damping * gram + 1e-200) * np.eye(gram.shape[1]))


def _solve(columns: Array, targets: Array, damping: float) -> Array:
    return np.asarray(np.linalg.solve(_gram(columns, damping), columns.mT @ targets))
