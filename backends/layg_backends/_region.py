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
    knees: Array | None = None
    """Shape (n,): an input with a positive knee counts by its logarithm, for sizes above that."""

    def __call__(self, points: Array) -> Array:
        return (_warp(points, self.knees) - self.center) @ self.matrix


def frame_of(training: TrainingSet, *, whiten: bool, knees: Array | None = None) -> Frame:
    """A frame along the inputs' own axes, or else a whitened one."""
    inputs = _warp(training.inputs, knees)
    weights = relevance(training.depths - training.depths.min())
    weights /= weights.sum()
    n = inputs.shape[1]
    center = inputs[0] + weights @ (inputs - inputs[0])
    offsets = inputs - center
    scales = np.sqrt(weights @ offsets**2)
    # An input that has never varied has no scale. A tiny one makes any change of it look far.
    scales = np.where(scales > 0, scales, 1e-9 * np.maximum(np.abs(center), 1e-100))
    if not whiten:
        return Frame(center, np.diag(1 / scales / np.sqrt(n)), knees)
    offsets /= scales
    variances, axes = np.linalg.eigh(offsets.T @ (weights[:, None] * offsets))
    return Frame(center, axes / np.sqrt(np.maximum(variances, 1e-10) * n) / scales[:, None], knees)


def possible_knees(training: TrainingSet) -> Array:
    """`Frame.knees` for the inputs that keep one sign and vary by a good part of their size."""
    sizes = training.inputs * np.sign(training.inputs[0])
    near = sizes[training.depths <= training.depths.min() + 1]
    varied = (sizes > 0).all(axis=0) & (near.max(axis=0) > 1.5 * near.min(axis=0))
    return np.where(varied, near.min(axis=0) / 100, 0.0)


def _warp(points: Array, knees: Array | None) -> Array:
    if knees is None:
        return points
    return np.where(knees > 0, np.arcsinh(points / np.where(knees > 0, knees, 1)), points)
