"""Finds the peak of a cheap function in a box and a ball, by damped Newton steps.

Differences are taken along the Hessian's own axes, over lengths that suit its curvatures. So it is
untroubled by wildly different scales or by small steps in the function, and it works in batches.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from layg._core.records import Array

_ITERATIONS = 20
_DROP = 0.1  # what the curvature should take off over one difference, twice
_SMALL_GAIN = 0.02
_DAMPINGS = np.append(0, 10.0 ** np.arange(-3, 2.6, 0.5))
_MARGIN = 0.05  # in scales: how near to a bound the map into the box begins to bend
_DRAWS = 200
_MANY = 6  # parameters, past which the mixed differences outnumber all the rest


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array
    value: float
    draw: Callable[[], Array]

    @functools.cached_property
    def draws(self) -> Array:
        """(k, d): from a Gaussian of the peak's curvature, drawn in where it falls faster."""
        return self.draw()


class Region(NamedTuple):
    """The box of `bounds` (2, d), cut to a ball round `centre` where `reach` is finite."""

    centre: Array
    scales: Array
    bounds: Array
    reach: Array

    def fold(self, free: Array) -> Array:
        """Maps all space smoothly onto the region, so that a peak on its edge is a plain one."""
        offsets, limited = free - self.centre, np.isfinite(self.reach)
        if limited.any():
            radii = np.linalg.norm(offsets / self.reach, axis=1, keepdims=True) + 1e-300
            offsets[:, limited] *= np.maximum(1 - _bounce(1 - radii, 0.2), 0) / radii
        points, margins = self.centre + offsets, self._margins
        for sign, ends in zip((1, -1), self.bounds, strict=True):
            near = sign * (points - ends) < margins
            if near.any():
                with np.errstate(invalid="ignore"):
                    points = np.where(
                        near, ends + sign * _bounce(sign * (points - ends), margins), points
                    )
        return np.asarray(points.clip(*self.bounds))

    def unfolded_centre(self) -> Array:
        free, margins = self.centre.copy(), self._margins
        for sign, ends in zip((1, -1), self.bounds, strict=True):
            gaps = np.clip(sign * (self.centre - ends), 0, margins)
            free += sign * (2 * np.sqrt(margins * gaps) - margins - gaps)
        return free

    @property
    def _margins(self) -> Array:
        return np.asarray(_MARGIN * np.minimum(self.scales, self.bounds[1] - self.bounds[0]))


def maximize(
    function: Callable[[Array], Array],
    region: Region,
    rng: np.random.Generator,
    until: Callable[[Array], bool] = lambda _: False,
) -> Optimum:
    """Search from the region's centre, with first steps of about its scales, or `until` a point."""

    def height(free: Array) -> Array:
        return np.asarray(np.nan_to_num(function(region.fold(free)), nan=-np.inf, neginf=-np.inf))

    free, d = region.unfolded_centre(), len(region.centre)
    value, basis = float(height(free[None])[0]), np.diag(0.1 * region.scales)
    longest = np.minimum(
        np.minimum(0.3 * region.reach, 0.15 * np.diff(region.bounds, axis=0)[0]),
        1e6 * region.scales,
    )
    (first, second), aligned = np.triu_indices(d, 1), False
    for _ in range(_ITERATIONS):
        trials = rng.standard_normal((8, d)) @ basis * 4.0 ** np.arange(-1, 3).repeat(2)[:, None]
        settled, foreseen = False, 0.0
        if value > -np.inf:
            up, down = (height(free + np.vstack([basis, -basis])) - value).reshape(2, d)
            # Beside a wall there is a slope only on the open side, which the trials then try.
            walled = ~np.isfinite(up + down)
            up, down = np.where(walled, -_DROP / 2, [up, down])
            hessian = np.diag(up + down)
            if d > 1 and not aligned:
                mixed = height(free + basis[first] + basis[second]) - value - up[first] - up[second]
                mixed[walled[first] | walled[second] | ~np.isfinite(mixed)] = 0
                hessian[first, second] = hessian[second, first] = mixed
            curvatures, axes = np.linalg.eigh(-np.clip(hessian, -1e150, 1e150))
            slopes = np.clip((up - down) / 2, -1e150, 1e150) @ axes
            sizes = np.abs(curvatures) + 1e-9
            steps = slopes / (sizes + _DAMPINGS[:, None] * (np.linalg.norm(slopes) / 30))
            foreseen = float(slopes @ steps[0]) / 2
            steps = np.vstack([steps, np.outer([0.1, 0.3, 0.6, 1.7, 3], steps[0])]) @ axes.T @ basis
            trials = np.vstack([trials, steps])
            changes = np.clip(np.sqrt(max(_DROP, 1e-9 * abs(value)) / sizes), 0.02, 6)
            basis = (axes * changes).T @ (basis * np.where(walled, 0.3, 1)[:, None])
            excess = np.maximum(np.abs(basis / longest).max(axis=1), 1)
            basis /= excess[:, None]
            settled = bool((np.abs(np.log(changes / excess)) < 1.2).all())
        else:
            trials = (
                rng.standard_normal((16 * d, d)) * region.scales * rng.lognormal(0, 1, (16 * d, 1))
            )
        values = height(free + trials)
        gain = values.max() - value if values.max() > value else 0.0
        if gain:
            free, value = free + trials[values.argmax()], float(values.max())
        if (settled and gain < _SMALL_GAIN) or until(region.fold(free[None])[0]):
            break
        # After a step that went as foreseen, the axes are still those of the Hessian.
        aligned = (
            d > _MANY and foreseen > 0 and abs(gain - foreseen) < 0.15 * foreseen + _SMALL_GAIN
        )

    def draw() -> Array:
        return region.fold(
            free + _scatter(lambda offsets: height(free + offsets), value, basis, rng)
        )

    return Optimum(region.fold(free[None])[0], value, draw)


def _scatter(
    height: Callable[[Array], Array], value: float, basis: Array, rng: np.random.Generator
) -> Array:
    """Offsets (k, d) from a peak of this value, which drops alike along each row of `basis`."""
    # Orthogonal draws have just the covariance that is meant.
    d = len(basis)
    normal = rng.standard_normal((_DRAWS + 4 * d, d))
    offsets = np.linalg.qr(normal - normal.mean(axis=0))[0] @ basis * np.sqrt(len(normal) / _DROP)
    strays = np.arange(len(offsets) if value > -np.inf else 0)
    for _ in range(12):
        if not len(strays):
            break
        strays = strays[height(offsets[strays]) < value - 1.5 * d - 6]
        offsets[strays] /= 2
    return np.asarray(offsets)


def _bounce(gaps: Array, margin: Array | float) -> Array:
    """A distance from an edge, made positive: the same beyond the margin, and a parabola within."""
    sizes = np.abs(gaps + margin)
    return np.asarray(np.where(sizes < 2 * margin, sizes**2 / (4 * margin), sizes - margin))
