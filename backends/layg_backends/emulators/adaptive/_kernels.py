"""The covariance of the theory's departure from a plane.

With u = a·b and r = |a - b| for scaled points a and b, it is

    c₂u² + c₃u³ + c₄u⁴ + c_s exp(-r²/2ℓ_s²) + c_r (1 + r/ℓ_r) exp(-r/ℓ_r)
        + c_a Σᵢ 1 / (1 + (aᵢ - bᵢ)²/ℓ_a²).

The first three terms are polynomials of degree 2, 3 and 4 over the whole region. The rest are
local: one smooth, one rough, and one that is a sum of functions of one input each. `shape` holds
(c₂, c₃, c₄, c_s, 1/ℓ_s², c_r, 1/ℓ_r, c_a, 1/ℓ_a²).
"""

import math

import numba
import numpy as np

from layg import Array
from layg_backends._compile import kernel, reads, writes

SHAPE_SIZE = 9


@kernel(numba.void(reads(2), reads(2), reads(1), writes(2)))
def covariance(first: Array, second: Array, shape: Array, out: Array) -> None:
    """Between points (q, n) and points given as columns (n, N), into `out` (q, N)."""
    c2, c3, c4, smooth, curvature, rough, decay, additive, sharpness = shape
    count = second.shape[1]
    products, squares, sums = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(first)):
        products[:], squares[:], sums[:] = 0.0, 0.0, 0.0
        for axis in range(first.shape[1]):
            x = first[i, axis]
            for j in range(count):
                products[j] += x * second[axis, j]
                squares[j] += (x - second[axis, j]) ** 2
                sums[j] += 1 / (1 + sharpness * (x - second[axis, j]) ** 2)
        for j in range(count):
            u, r = products[j], decay * math.sqrt(squares[j])
            out[i, j] = (
                u * u * (c2 + u * (c3 + u * c4))
                + smooth * math.exp(-0.5 * curvature * squares[j])
                + rough * (1 + r) * math.exp(-r)
                + additive * sums[j]
            )


@kernel(numba.void(reads(2), reads(1), writes(1)))
def variance(points: Array, shape: Array, out: Array) -> None:
    """The covariance of each point (q, n) with itself."""
    for i in range(len(points)):
        u = 0.0
        for x in points[i]:
            u += x * x
        out[i] = u * u * (shape[0] + u * (shape[1] + u * shape[2]))
        out[i] += shape[3] + shape[5] + shape[7] * points.shape[1]


@kernel(numba.void(reads(2), reads(1), reads(2), reads(2), numba.float64, numba.float64, writes(1)))
def error_variance(
    points: Array,
    shape: Array,
    features: Array,
    plane_error: Array,
    jitter: float,
    noise: float,
    out: Array,
) -> None:
    """`variance`, less what the training points explain, plus the plane's error and the noise.

    `features` (q, N + p) begins with L⁻¹k, and `plane_error` (p, N + p) maps it to the part of the
    plane that is left open. A share `jitter` of the variance always stays.
    """
    variance(points, shape, out)
    for i in range(len(points)):
        explained = 0.0
        for j in range(features.shape[1] - len(plane_error)):
            explained += features[i, j] ** 2
        out[i] = max(out[i] - explained, jitter * out[i]) + noise
        for k in range(len(plane_error)):
            left_open = 0.0
            for j in range(features.shape[1]):
                left_open += features[i, j] * plane_error[k, j]
            out[i] += left_open**2


@kernel(numba.void(reads(2), reads(1), reads(2), writes(1), writes(1)))
def gradient(points: Array, shape: Array, weights: Array, by_shape: Array, by_axis: Array) -> None:
    """The derivatives of Σᵢⱼ weightsᵢⱼ Kᵢⱼ, for symmetric weights (N, N).

    They are taken by the logarithm of each entry of `shape`, and of each axis's scale factor.
    """
    c2, c3, c4, smooth, curvature, rough, decay, additive, sharpness = shape
    by_shape[:], by_axis[:] = 0.0, 0.0
    for i in range(len(points)):
        for j in range(i + 1):
            weight = weights[i, j] * (1.0 if i == j else 2.0)
            u = square = 0.0
            for axis in range(points.shape[1]):
                u += points[i, axis] * points[j, axis]
                square += (points[i, axis] - points[j, axis]) ** 2
            r = decay * math.sqrt(square)
            bump = weight * smooth * math.exp(-0.5 * curvature * square)
            cusp = weight * rough * math.exp(-r)
            by_shape[0] += weight * c2 * u**2
            by_shape[1] += weight * c3 * u**3
            by_shape[2] += weight * c4 * u**4
            by_shape[3] += bump
            by_shape[4] -= 0.5 * bump * curvature * square
            by_shape[5] += cusp * (1 + r)
            by_shape[6] -= cusp * r * r
            along = 2 * weight * u * (2 * c2 + u * (3 * c3 + u * 4 * c4))
            apart = bump * curvature + cusp * decay * decay
            for axis in range(points.shape[1]):
                a, b = points[i, axis], points[j, axis]
                single = 1 / (1 + sharpness * (a - b) ** 2)
                narrowing = weight * additive * single * (1 - single)
                by_shape[7] += weight * additive * single
                by_shape[8] -= narrowing
                by_axis[axis] += along * a * b - apart * (a - b) ** 2 - 2 * narrowing
