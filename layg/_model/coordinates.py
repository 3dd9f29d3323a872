"""Coordinates that suit the prior: logarithmic over decades, and with an angle's seam moved."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from layg._core.parameters import Parameter
from layg._core.records import Array
from layg._core.saving import saved

_LEVELS = (0.001, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999)
_LOPSIDED = 0.15  # a bounded prior with its median this near to one end spans decades
_HEAVY = 6  # the 99.8% range over the 68% one, which is 3.1 for a normal
_SHUNNED = 0.15  # the 0.1% quantile over the 2% one, which is 0.05 if the density is level there
_MOST_DECADES = 1e100  # keeps sinh finite


@saved
class Coordinates:
    """Maps each column of points (q, d) to t = arcsinh((x - origin) / knee), or leaves it alone.

    So t is a logarithm far from the origin, and stays finite and smooth at it. A periodic column
    runs for one period from its seam, which begins at the lower bound.
    """

    def __init__(self, parameters: Sequence[Parameter] | Array) -> None:
        if not isinstance(parameters, np.ndarray):
            parameters = np.array([(*_bend(p), p.periodic, *p.bounds) for p in parameters])
        self.table: Array = parameters.reshape(-1, 5)
        """For each parameter: the origin, the knee, whether it is periodic, and its two ends."""
        self._bent, self._round = map(np.flatnonzero, self.table.T[1:3])
        self._origins, self._knees = self.table[self._bent, :2].T
        self.ends = self.table.T[3:].copy()
        self._seams, highs = self.ends[:, self._round]
        self._periods = highs - self._seams

    @property
    def bounds(self) -> Array:
        """Shape (2, d): the ends of the prior, in these coordinates."""
        bounds = self.forward(self.ends)
        bounds[:, self._round] = self._seams, self._seams + self._periods
        return bounds

    def forward(self, points: Array) -> Array:
        located, bent, round_ = points.copy(), self._bent, self._round
        if len(bent):
            located[:, bent] = np.arcsinh((points[:, bent] - self._origins) / self._knees)
        if len(round_):
            located[:, round_] = self._seams + (points[:, round_] - self._seams) % self._periods
        return located

    def backward(self, located: Array) -> Array:
        """What lies outside `bounds` comes back outside the prior."""
        points, bent, round_ = located.copy(), self._bent, self._round
        if len(bent):
            points[:, bent] = self._origins + self._knees * np.sinh(
                located[:, bent].clip(-300, 300)
            )
        if len(round_):
            low, turns = self.ends[0, round_], (located[:, round_] - self._seams) / self._periods
            wrapped = low + (located[:, round_] - low) % self._periods
            points[:, round_] = np.where((turns >= 0) & (turns <= 1), wrapped, low - self._periods)
        return points

    def inside(self, located: Array) -> Array:
        """`backward`, for points within `bounds` that rounding must not push out."""
        return np.asarray(self.backward(located.clip(*self.bounds)).clip(*self.ends))

    def slopes(self, points: Array) -> Array:
        """Shape (q, d): dx/dt."""
        slopes = np.ones(points.shape)
        slopes[:, self._bent] = np.hypot(points[:, self._bent] - self._origins, self._knees)
        return slopes

    def log_volume(self, points: Array) -> Array:
        """Shape (q,): what turns ln(density) in the parameters into that in these coordinates."""
        if not len(self._bent):
            return np.zeros(len(points))
        return np.asarray(
            np.log(np.hypot(points[:, self._bent] - self._origins, self._knees)).sum(1)
        )

    def around(self, points: Array) -> Self:
        """The same, with each seam in the middle of the widest gap between these points."""
        if not (len(self._round) and len(points)):
            return self
        moved, angles = copy.copy(self), np.sort(points[:, self._round], axis=0)
        gaps = np.diff(angles, axis=0, append=angles[:1] + self._periods)
        moved._seams = np.take_along_axis(angles + gaps / 2, gaps.argmax(axis=0)[None], 0)[0]
        return moved


def _bend(parameter: Parameter) -> tuple[float, float]:
    """The origin and the knee. The knee is zero for a prior that needs no such map."""
    if parameter.uniform or parameter.periodic:
        return 0.0, 0.0
    (low, high), quantiles = parameter.bounds, parameter.prior.ppf(_LEVELS)
    lowest, lower, below, median, above, upper, highest = quantiles
    if np.isinf(low) and np.isinf(high):
        heavy = highest - lowest > _HEAVY * (above - below)
        return (median, (above - below) / 2) if heavy else (0.0, 0.0)
    rising = median - low < high - median
    end, nearest, near, far = (
        (low, lowest, lower, upper) if rising else (high, highest, upper, lower)
    )
    if abs(median - end) > _LOPSIDED * (high - low):
        return 0.0, 0.0
    if np.isfinite(high - low) and 0 < end / median < 0.5:  # as for a log-uniform prior
        return 0.0, abs(end)
    knee = abs(near - end)
    if abs(nearest - end) > _SHUNNED * knee:  # as for a log-normal: no posterior reaches the end
        knee = abs(nearest - end) * _SHUNNED
    return end, max(knee, abs(far - end) / _MOST_DECADES)
