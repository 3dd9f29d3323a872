"""Random fields with the correlation of an emulator's errors."""

import itertools

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from layg._core.records import Array
from layg._surrogate.whitening import whitening

_LEFT_OUT = 1e-3  # of a point's variance, where the factor is cut short
_LADDER = 2.0 ** np.arange(5)  # correlation lengths, in spacings of the training points
_RIDGES = (0.01, 0.1, 1.0, 10.0)  # from nearly all trend to nearly all scatter
_TINY = np.finfo(float).tiny


def draw_fields(correlation: Array, count: int, rng: np.random.Generator) -> Array:
    """Shape (M, count): Gaussian fields with this correlation (M, M)."""
    # Pivoting stops at the matrix's rank, which is low for a smooth field.
    # Single precision is ample for a factor that is cut so short.
    matrix = correlation.T.astype(np.float32)
    factor, order, rank, _ = lapack.spstrf(matrix, tol=_LEFT_OUT, lower=1, overwrite_a=1)
    fields = np.empty((len(correlation), count))
    normal = rng.standard_normal((rank, count), dtype=np.float32)
    fields[order - 1] = np.tril(factor[:, :rank]) @ normal
    return fields


def measure_field(
    points: Array, weights: Array, inputs: Array, known: Array, errors: Array
) -> tuple[Array, Array]:
    """Split errors (N, m), seen at the `known` ones (N, n) of the training `inputs`, in two.

    Returns their smooth trend (M, m) at the weighted `points` (M, n), and the correlation (M, M)
    of the rest. A fit that misses the same curvature everywhere has such a trend.
    """
    centre, matrix = whitening(points, weights / weights.sum())
    points, inputs, known = ((each - centre) @ matrix for each in (points, inputs, known))
    gaps = KDTree(inputs).query(points[:: 1 + len(points) // 200])[0]
    lengths = max(float(np.median(gaps)), 1e-6) * _LADDER
    scales = np.sqrt(np.mean(errors**2, axis=0)) + _TINY
    # N combinations of the outputs hold all that N points can show, however many outputs there are.
    left, sizes, right = np.linalg.svd(errors / scales, full_matrices=False)
    trend, rest = _smooth(points, known, left * sizes, lengths)
    return trend @ (right * scales), _correlation(points, known, rest, np.append(lengths, np.inf))


def _smooth(points: Array, known: Array, errors: Array, lengths: Array) -> tuple[Array, Array]:
    """Kernel ridge regression, chosen by leave-one-out: its values at `points`, and its misses."""
    squares, best = cdist(known, known, "sqeuclidean"), np.inf
    for length, ridge in itertools.product(lengths, _RIDGES):
        inverse = np.linalg.inv(_gaussian(squares, length) + ridge * np.eye(len(known)))
        coefficients = inverse @ errors
        misses = coefficients / inverse.diagonal()[:, None]
        if (cost := np.linalg.norm(misses, axis=1).sum()) < best:
            best, chosen = cost, (length, coefficients, misses)
    length, coefficients, misses = chosen
    return _gaussian(cdist(points, known, "sqeuclidean"), length) @ coefficients, misses


def _correlation(points: Array, known: Array, errors: Array, lengths: Array) -> Array:
    """A sum of Gaussians of the distance, fitted to the products of pairs of errors.

    No error can be seen to vary faster than the shortest length, so what is left over goes there.
    """
    directions = errors / (np.linalg.norm(errors, axis=1, keepdims=True) + _TINY)
    pairs, shares = np.triu_indices(len(known), 1), np.zeros(len(lengths))
    if len(known) > 2:
        design = _gaussian(cdist(known, known, "sqeuclidean")[pairs][:, None], lengths)
        shares = nnls(design, (directions @ directions.T)[pairs])[0]
    shares /= max(1.0, shares.sum())
    shares[0] += 1 - shares.sum()

    squares = cdist(points, points, "sqeuclidean").astype(np.float32)
    correlation = np.zeros(squares.shape)
    for share, length in zip(shares.tolist(), lengths.tolist(), strict=True):
        if share > 0:
            correlation += share * _gaussian(squares, length)
    return correlation


def _gaussian(squares: Array, length: Array | float) -> Array:
    # The floor keeps out subnormal numbers, which are slow.
    return np.asarray(np.exp(np.maximum(squares * (-0.5 / length**2), -30)))
