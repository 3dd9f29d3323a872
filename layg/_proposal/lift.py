"""How much more often than the posterior the particles visit a place.

They sample it times Q^-0.7, where Q is the share of it that lies lower than the point. So in any
dimension half of them serve the bulk, and a quarter lie beyond the 99% contour. A thin ridge can
be high and still reach far, and the widths then rest on it, so distance lifts a point too.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from layg._core.records import Array

_POWER = 0.7
_MOST = 8.0  # in ln(density), so that a remote plateau cannot take all the particles
_KNOTS = 16
_NEAR, _FAR = 2.5, 4.5  # in σ along a parameter: where distance begins to count, and counts fully


@dataclass(frozen=True, eq=False)
class Remoteness:
    mean: Array
    sds: Array

    @classmethod
    def of(cls, points: Array, weights: Array) -> Self:
        mean = np.average(points, axis=0, weights=weights)
        sds = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
        return cls(mean, np.where(sds > 0, sds, np.inf))

    def __call__(self, points: Array) -> Array:
        """Shape (q,): ln of about how much more than most each point adds to a width's error."""
        return _stakes((np.abs(points - self.mean) / self.sds).max(axis=1))

    def along(self, points: Array) -> Array:
        """Shape (q, d): the same for each parameter's width."""
        return _stakes(np.abs(points - self.mean) / self.sds)


def _stakes(distances: Array) -> Array:
    return np.asarray(6 * np.log(np.fmin(distances, _FAR).clip(_NEAR) / _NEAR))


@dataclass(frozen=True, eq=False)
class Lift:
    heights: Array = field(default_factory=lambda: np.zeros(1))
    lifts: Array = field(default_factory=lambda: np.zeros(1))
    remoteness: Remoteness | None = None

    @classmethod
    def fit(cls, points: Array, values: Array, weights: Array) -> Self:
        """To weighted samples of the posterior, in the order of their rising values."""
        knots = np.linspace(0, len(values) - 1, _KNOTS).astype(int)
        deeper = (np.cumsum(weights) - weights / 2) / weights.sum()
        return cls(values[knots], -_POWER * np.log(deeper[knots]), Remoteness.of(points, weights))

    def __call__(self, points: Array, values: Array) -> Array:
        """Shape (q,): ln of the factor."""
        beyond = _POWER * np.maximum(self.heights[0] - values, 0)
        lifts = np.minimum(np.interp(values, self.heights, self.lifts) + beyond, _MOST)
        return np.asarray(np.maximum(lifts, self.remoteness(points)) if self.remoteness else lifts)
