"""The place and shape of the region that a training set is meant to cover."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from layg import Array, TrainingSet

MOST_EXPONENT = 8.0  # beyond it a warp goes on as a line, so that no remote point overflows


def relevance(depths: Array) -> Array:
    """A weight for each point: near 1 inside the region, and falling fast outside it."""
    return np.asarray(1 / (1 + depths**2) ** 2)


@dataclass(frozen=True, eq=False)
class Warp:
    """A monotonic map of each input, along which the theory may be more nearly linear."""

    knees: Array
    """Shape (n,): an input with a positive knee counts by its logarithm, for sizes above that."""
    rates: Array | None = None
    """Shape (n,): then it counts as exp(rate × its offset from the pivot). Of a logarithm, that
    is a power. It also lets a theory level off toward one end of a range."""
    pivots: Array | float = 0.0

    def __call__(self, points: Array) -> Array:
        if (logs := self.knees > 0).any():
            points = np.where(logs, np.arcsinh(points / np.where(logs, self.knees, 1)), points)
        if self.rates is None:
            return points
        offsets = points - self.pivots
        return np.asarray(offsets * exprel(np.minimum(self.rates * offsets, MOST_EXPONENT)))


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates in which the relevant points have a mean square distance of 1 from the origin."""

    center: Array
    matrix: Array
    warp: Warp | None = None

    def __call__(self, points: Array) -> Array:
        return ((self.warp(points) if self.warp else points) - self.center) @ self.matrix


def frame_of(training: TrainingSet, *, whiten: bool, warp: Warp | None = None) -> Frame:
    """A frame along the inputs' own axes, or else a whitened one."""
    inputs = warp(training.inputs) if warp else training.inputs
    weights = relevance(training.depths - training.depths.min())
    weights /= weights.sum()
    n = inputs.shape[1]
    center = inputs[0] + weights @ (inputs - inputs[0])
    offsets = inputs - center
    scales = np.sqrt(weights @ offsets**2)
    # An input that has never varied has no scale. A tiny one makes any change of it look far.
    scales = np.where(scales > 0, scales, 1e-9 * np.maximum(np.abs(center), 1e-100))
    if not whiten:
        return Frame(center, np.diag(1 / scales / np.sqrt(n)), warp)
    offsets /= scales
    variances, axes = np.linalg.eigh(offsets.T @ (weights[:, None] * offsets))
    return Frame(center, axes / np.sqrt(np.maximum(variances, 1e-10) * n) / scales[:, None], warp)


def possible_knees(training: TrainingSet) -> Array:
    """`Warp.knees` for the inputs that keep one sign and vary by a good part of their size."""
    sizes = training.inputs * np.sign(training.inputs[0])
    near = sizes[training.depths <= training.depths.min() + 1]
    varied = (sizes > 0).all(axis=0) & (near.max(axis=0) > 1.5 * near.min(axis=0))
    return np.where(varied, near.min(axis=0) / 100, 0.0)
