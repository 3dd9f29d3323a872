"""The shape of a weighted set of points."""

import numpy as np

from layg._core.records import Array


def whitening(points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean (n,), and a matrix (n, n) that takes offsets from it to unit covariance."""
    mean = weights @ points
    scales = np.sqrt(weights @ (points - mean) ** 2) + np.spacing(np.abs(mean))
    scaled = (points - mean) / scales
    variances, axes = np.linalg.eigh(scaled.T @ (weights[:, None] * scaled))
    return mean, axes / np.sqrt(np.maximum(variances, 1e-12)) / scales[:, None]
