"""Finds the peak of a cheap function that lies against walls, beyond which it is -inf.

Nothing is known of a wall but on which side a point lies. Each step fits a quadratic to points on
the open side, and maximises it within planes that touch the walls, which are found by bisection.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from layg._core.records import Array, Mask

Height: TypeAlias = Callable[[Array], Array]

_ITERATIONS = 40
_WIDEST, _NARROWEST = 0.5, 0.03  # in σ: the spread of the points that the quadratic is fitted to
_SMALL_GAIN = 2e-4
_TILT = 1e-4  # the angle between the rays that find a plane: they seldom straddle a corner
_PRECISION = 1e-9  # of a ray's length, which leaves a plane's slope good to 1e-5
_DRAWS = 200


class Foothold(NamedTuple):
    """The highest point (d,) that was found, and one further `inside` the walls."""

    point: Array
    value: float
    inside: Array
    draws: Array
    """(k, d): those of a Gaussian of the peak's curvature that lie on the open side."""
    walled: bool
    """Whether a wall holds it back."""
    settled: bool
    """Whether no higher point is left nearby."""


def follow(
    height: Height, point: Array, scales: Array, longest: Array, rng: np.random.Generator
) -> Foothold:
    """From a point (d,) of finite height. No width is taken for more than `longest` (d,)."""
    value, d = float(height(point[None])[0]), len(point)
    basis, spread, inside = np.diag(np.minimum(scales, longest)), _WIDEST, point
    walled = settled = False
    for _ in range(_ITERATIONS):
        offsets, heights = _cloud(height, point, inside, spread * basis, (d + 1) * (d + 2) + 8, rng)
        if len(offsets) <= (d + 1) * (d + 2) // 2:
            basis = basis / 4
            continue
        cloud = point + offsets @ (spread * basis)
        inside = _middle(height, cloud)
        slopes, hessian = _quadratic(offsets, heights - value)
        slopes, hessian = slopes / spread, hessian / spread**2

        # In the new basis the quadratic is a ball, so the way to its peak is the slope itself.
        turn, suited = _whiten(hessian, basis / longest)
        basis, slopes = turn @ basis, turn @ slopes
        start = np.linalg.solve(basis.T, point - inside)

        def at(steps: Array, origin: Array = inside, basis: Array = basis) -> Array:
            return np.asarray(origin + steps @ basis)

        ends, hope, walled = _cut(lambda steps: height(at(steps)) > -np.inf, start, start + slopes)
        shares = np.array([1, 0.5, 0.2, 0.05])[:, None, None]
        trials = np.vstack([at(start + shares * (ends - start)).reshape(-1, d), cloud])
        values = np.append(height(trials[: -len(cloud)]), heights)
        gain = max(values.max() - value, 0)
        if gain:
            point, value = trials[values.argmax()], float(values.max())
        if suited and gain < _SMALL_GAIN and spread == _NARROWEST:
            settled = hope < 10 * _SMALL_GAIN
            if settled:
                break
        if suited:
            spread = float(np.clip(min(np.sqrt(gain), 2 * spread), _NARROWEST, _WIDEST))
    draws = point + _cloud(height, point, inside, basis, _DRAWS, rng)[0] @ basis
    return Foothold(point, value, inside, np.vstack([draws, inside, point]), walled, settled)


def _cloud(
    height: Height, point: Array, inside: Array, basis: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Up to `count` offsets from the point, in the rows of `basis`, with their finite heights."""
    d = len(point)
    offsets, heights = np.empty((0, d)), np.empty(0)
    for attempt in range(16):
        if len(offsets) >= count:
            break
        trials = rng.standard_normal((count, d))
        # Few draws fall in a sharp corner, and those few show where it opens.
        if attempt > 1 and len(offsets):
            sums = offsets[rng.integers(len(offsets), size=(2, count))].sum(axis=0)
            trials = 0.6 * sums + trials * 0.7 ** rng.integers(2, 10, (count, 1))
        elif attempt > 1 and (inward := np.linalg.solve(basis.T, inside - point)).any():
            trials = inward / np.linalg.norm(inward) + trials * 0.7**attempt
        values = height(point + trials @ basis)
        offsets = np.vstack([offsets, trials[values > -np.inf]])
        heights = np.append(heights, values[values > -np.inf])
    return offsets[:count], heights[:count]


def _middle(height: Height, cloud: Array) -> Array:
    """The mean, unless a wall bulges into the cloud."""
    mean = cloud.mean(axis=0, keepdims=True)
    return np.asarray(mean[0] if height(mean)[0] > -np.inf else cloud[0])


def _quadratic(offsets: Array, heights: Array) -> tuple[Array, Array]:
    """The slopes (d,) and the Hessian (d, d) at the origin, by least squares."""
    d = offsets.shape[1]
    first, second = np.triu_indices(d)
    terms = np.column_stack(
        [np.ones(len(offsets)), offsets, offsets[:, first] * offsets[:, second]]
    )
    coefficients = np.linalg.lstsq(terms, heights.clip(-1e100, 1e100))[0]
    half = np.zeros((d, d))
    half[first, second] = coefficients[d + 1 :]
    return coefficients[1 : d + 1], half + half.T


def _whiten(hessian: Array, lengths: Array) -> tuple[Array, bool]:
    """The change of basis that makes each curvature one, and whether that change is small.

    `lengths` is the old basis, in units of the longest steps allowed.
    """
    curvatures, axes = np.linalg.eigh(-hessian)
    precision = (axes * np.abs(curvatures)) @ axes.T + lengths @ lengths.T
    sizes, axes = np.linalg.eigh(precision)
    changes = np.clip(np.maximum(sizes, 1e-300) ** -0.5, 0.02, 6)
    return (axes * changes).T, bool((np.abs(np.log(changes)) < 1.2).all())


def _cut(is_open: Callable[[Array], Mask], start: Array, peak: Array) -> tuple[Array, float, bool]:
    """Open points (k, d) ever nearer to the `peak` of a unit ball. The origin is open.

    Also the most that could be gained over `start`, and whether a wall is in the way.
    """
    d, goal = len(peak), peak
    planes, ends = np.empty((0, d)), []

    def gain(point: Array) -> float:
        return float((point - start) @ (peak - (point + start) / 2))

    for _ in range(8 + 4 * d):
        if is_open(goal[None])[0]:
            ends.append(goal)
            break
        ends.append(end := goal * _reach(is_open, goal[None], 0, 1)[0])
        if (
            gain(goal) - max(map(gain, ends)) < max(_SMALL_GAIN / 4, 0.1 * gain(goal))
            or not end.any()
        ):
            break
        # A plane a·x = 1 is reached at 1 / (a·ray) along a ray, so tilted rays give its slopes.
        tilt = _TILT * np.linalg.norm(end)
        slopes = (1 / _reach(is_open, end + tilt * np.eye(d), 0.9, 1.1) - 1) / tilt
        plane = slopes + end * (1 - slopes @ end) / (end @ end)
        planes = np.vstack([planes, plane * (1 + 100 * _PRECISION)])
        goal = _nearest_within(planes, peak)
    return np.array(ends), gain(goal), ends[0] is not peak


def _reach(is_open: Callable[[Array], Mask], rays: Array, low: float, high: float) -> Array:
    """The multiple (q,) of each ray (q, d) at which it is last open, between these two."""
    count, d = rays.shape
    parts = max(2, 16 // count)  # a call costs more than a few points do
    lows, width = np.full(count, float(low)), high - low
    while width > _PRECISION * max(lows.max(), _PRECISION):
        width /= parts
        multiples = lows[:, None] + width * np.arange(1, parts)
        found = is_open((multiples[:, :, None] * rays[:, None]).reshape(-1, d))
        lows += width * found.reshape(count, -1).cumprod(axis=1).sum(axis=1)
    return lows


def _nearest_within(planes: Array, point: Array) -> Array:
    """The x nearest to the point with planes @ x ≤ 1 (Lawson and Hanson's least distance)."""
    from scipy.optimize import nnls

    norms, size = np.linalg.norm(planes, axis=1), np.linalg.norm(point)
    matrix = np.vstack([-planes.T, (planes @ point - 1) / size]) / norms
    target = np.append(np.zeros(len(point)), 1)
    residual = matrix @ nnls(matrix, target, maxiter=100 * len(planes))[0] - target
    return np.asarray(point - size * residual[:-1] / residual[-1])
