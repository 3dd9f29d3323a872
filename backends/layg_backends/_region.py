"""The place and shape of the region that a training set is meant to cover."""

from dataclasses import dataclass

import numpy as np

from layg import Array, TrainingSet


def relevance(depths: Array) -> Array:
    """A weight for each point: near 1 inside the region, and falling fast outside it."""
    return np.asarray(1 / (1 + depths**2) ** 2)


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates in which the relevant points have a mean square distance of 1 from the origin."""

    center: Array
    matrix: Array

    def __call__(self, points: Array) -> Array:
        return (points - self.center) @ self.matrix


def frames(training: TrainingSet) -> tuple[Frame, Frame]:
    """A frame along the inputs' own axes, and a whitened one."""
    inputs, weights = training.inputs, relevance(training.depths - training.depths.min())
    weights /= weights.sum()
    n = inputs.shape[1]
    center = inputs[0] + weights @ (inputs - inputs[0])
    offsets = inputs - center
    scales = np.sqrt(weights @ offsets**2)
    # An input that has never varied has no scale. A tiny one makes any change of it look far.
    scales = np.where(scales > 0, scales, 1e-9 * np.maximum(np.abs(center), 1e-100))
    offsets /= scales
    variances, axes = np.linalg.eigh(offsets.T @ (weights[:, None] * offsets))
    whitening = axes / np.sqrt(np.maximum(variances, 1e-10) * n) / scales[:, None]
    return Frame(center, np.diag(1 / scales / np.sqrt(n))), Frame(center, whitening)
