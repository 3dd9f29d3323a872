"""The covariance of the theory's departure from a plane.

With u = a·b for scaled points a and b, and three distances r_k² = Σᵢ w_ki (aᵢ - bᵢ)², it is

    c₂u² + c₃u³ + c₄u⁴ + s₁ exp(-r₁²/2) + s₂ exp(-r₂²/2) + c_r (1 + r₃) exp(-r₃)
        + c_a Σᵢ 1 / (1 + (aᵢ - bᵢ)²/ℓ²).

The first three terms are polynomials of degree 2, 3 and 4 over the whole region. The rest are
local: two smooth, one rough, and one that is a sum of functions of one input each. Each distance
has its own weights, so a theory that is a sum of parts with different inputs is learned as such.
`shape` holds (c₂, c₃, c₄, s₁, s₂, c_r, c_a, 1/ℓ²), and then the weights (3, n).
"""

import math

import numba
import numpy as np

from layg import Array
from layg_backends._compile import kernel, reads, writes

AMPLITUDES = 8
"""The entries of `shape` before the weights."""
_LN_2 = math.log(2)


@kernel(forceinline=True)
def _series(t: float) -> float:
    """exp(t) for |t| < 0.71, in a form that vectorises, as a call of the library's would not."""
    y = 1 / 39916800 + t * (1 / 479001600 + t * (1 / 6227020800 + t / 87178291200))
    y = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880 + t * (1 / 3628800 + t * y))))
    return 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * y)))))


@kernel(forceinline=True)
def _decay(x: float) -> float:
    """exp(-x) to within 10⁻¹⁴."""
    y = _series(-min(x, 45.0) / 64)
    for _ in range(6):
        y *= y
    return y


@kernel(numba.void(reads(2), reads(2), reads(1), writes(2)))
def covariance(first: Array, second: Array, shape: Array, out: Array) -> None:
    """Between points (q, n) and points given as columns (n, N), into `out` (q, N)."""
    c2, c3, c4, smooth, other, rough, additive, sharpness = shape[:AMPLITUDES]
    n, count = second.shape
    products, sums = np.empty(count), np.empty(count)
    one, two, three = np.empty(count), np.empty(count), np.empty(count)
    for i in range(len(first)):
        products[:], sums[:], one[:], two[:], three[:] = 0.0, 0.0, 0.0, 0.0, 0.0
        for axis in range(n):
            x, (w1, w2, w3) = first[i, axis], shape[AMPLITUDES + axis :: n]
            for j in range(count):
                square = (x - second[axis, j]) ** 2
                products[j] += x * second[axis, j]
                one[j] += w1 * square
                two[j] += w2 * square
                three[j] += w3 * square
                sums[j] += 1 / (1 + sharpness * square)
        for j in range(count):
            u, r = products[j], math.sqrt(three[j])
            out[i, j] = (
                u * u * (c2 + u * (c3 + u * c4))
                + smooth * _decay(0.5 * one[j])
                + other * _decay(0.5 * two[j])
                + rough * (1 + r) * _decay(r)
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
        out[i] += shape[3] + shape[4] + shape[5] + shape[6] * points.shape[1]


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


@kernel(numba.void(reads(2), reads(1), reads(2), writes(1), writes(2)))
def gradient(points: Array, shape: Array, weights: Array, by_shape: Array, by_point: Array) -> None:
    """The derivatives of Σᵢⱼ weightsᵢⱼ Kᵢⱼ, for symmetric weights (N, N).

    They are taken by the logarithm of each entry of `shape`, and by the points (N, n).
    """
    c2, c3, c4, smooth, other, rough, additive, sharpness = shape[:AMPLITUDES]
    count, n = points.shape
    columns, sums = points.T.copy(), np.empty((4, count))
    products, one, two, three = sums[0], sums[1], sums[2], sums[3]
    by_shape[:] = 0.0
    for i in range(count):
        sums[:] = 0.0
        for axis in range(n):
            x, (w1, w2, w3) = points[i, axis], shape[AMPLITUDES + axis :: n]
            for j in range(count):
                square = (x - columns[axis, j]) ** 2
                products[j] += x * columns[axis, j]
                one[j] += w1 * square
                two[j] += w2 * square
                three[j] += w3 * square
        # Each sum gives way to the derivative by it: by u, and by -r²/2.
        g0 = g1 = g2 = g3 = g4 = g5 = 0.0
        for j in range(count):
            weight, u, r = weights[i, j], products[j], math.sqrt(three[j])
            products[j] = weight * u * (2 * c2 + u * (3 * c3 + u * 4 * c4))
            one[j] = weight * smooth * _decay(0.5 * one[j])
            two[j] = weight * other * _decay(0.5 * two[j])
            three[j] = weight * rough * _decay(r)
            g0 += weight * c2 * u * u
            g1 += weight * c3 * u * u * u
            g2 += weight * c4 * u * u * u * u
            g3 += one[j]
            g4 += two[j]
            g5 += three[j] * (1 + r)
        for place, total in enumerate((g0, g1, g2, g3, g4, g5)):
            by_shape[place] += total
        for axis in range(n):
            x, (w1, w2, w3) = points[i, axis], shape[AMPLITUDES + axis :: n]
            g0 = g1 = g2 = g3 = g4 = g5 = 0.0
            for j in range(count):
                gap = x - columns[axis, j]
                single = 1 / (1 + sharpness * gap * gap)
                part = weights[i, j] * additive * single
                pull = w1 * one[j] + w2 * two[j] + w3 * three[j] + 2 * sharpness * part * single
                g0 += products[j] * columns[axis, j] - pull * gap
                g1 += one[j] * gap * gap
                g2 += two[j] * gap * gap
                g3 += three[j] * gap * gap
                g4 += part
                g5 += part * (1 - single)
            by_point[i, axis] = 2 * g0
            by_shape[AMPLITUDES + axis] -= 0.5 * w1 * g1
            by_shape[AMPLITUDES + n + axis] -= 0.5 * w2 * g2
            by_shape[AMPLITUDES + 2 * n + axis] -= 0.5 * w3 * g3
            by_shape[6] += g4
            by_shape[7] -= g5


@kernel(
    numba.void(
        reads(2), reads(2), reads(2), reads(2), reads(2), reads(2), reads(1), writes(2), writes(1)
    )
)
def locate(
    points: Array,
    axes: Array,
    matrix: Array,
    columns: Array,
    whiten: Array,
    plane_error: Array,
    numbers: Array,
    features: Array,
    sparsity: Array,
) -> None:
    """The frame, `covariance` and `error_variance` in one call, which suits a lone point.

    `axes` (5, n) holds the warp's knees, rates and pivots, the frame's centre and the stretch.
    `whiten` is the transpose of L⁻¹. `numbers` holds the warp's largest exponent, the jitter, the
    noise, the amplitude, and then the shape.
    """
    n, count = columns.shape
    most, jitter, noise, amplitude = numbers[:4]
    scaled, cross = np.empty(points.shape), np.empty((len(points), count))
    features[:] = 0.0
    for i in range(len(points)):
        features[i, count] = 1.0
        for a in range(n):
            x = math.asinh(points[i, a] / axes[0, a]) if axes[0, a] > 0 else points[i, a]
            x -= axes[2, a]
            exponent = min(axes[1, a] * x, most)
            x *= math.expm1(exponent) / exponent if exponent else 1.0
            for b in range(n):
                features[i, count + 1 + b] += (x - axes[3, a]) * matrix[a, b]
        for a in range(n):
            scaled[i, a] = features[i, count + 1 + a] * axes[4, a]
    covariance(scaled, columns, numbers[4:], cross)
    for i in range(len(points)):
        for j in range(count):
            row, own = whiten[j, j:], features[i, j:count]
            for k in range(len(row)):
                own[k] += cross[i, j] * row[k]
    error_variance(scaled, numbers[4:], features, plane_error, jitter, noise, sparsity)
    for i in range(len(points)):
        sparsity[i] = amplitude * math.sqrt(sparsity[i])


@kernel(numba.void(writes(2), reads(1), reads(1)))
def undo_powers(values: Array, powers: Array, signs: Array) -> None:
    """In place, for values (q, m) whose `powers` (m,) are 1, ½, or 0 for a logarithm."""
    exponents = np.empty(len(powers), np.int64)
    scales = exponents.view(np.float64)  # each is 2 to a whole power, written bit by bit
    for i in range(len(values)):
        for j in range(len(powers)):
            value = values[i, j]
            twos = min(max(value, -700.0), 700.0) / _LN_2
            whole = np.floor(twos + 0.5)
            exponent = np.int64(np.int32(whole if powers[j] == 0 else 0.0))
            exponents[j] = (exponent + 1023) << 52
            grown = _series((twos - whole) * _LN_2) + 0 * value  # NaN stays NaN
            plain = value * (value if powers[j] == 0.5 else 1.0)
            values[i, j] = signs[j] * (grown if powers[j] == 0 else plain)
        for j in range(len(powers)):
            values[i, j] *= scales[j]
