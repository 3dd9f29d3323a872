"""The likelihood on the unit cube, in a form that nested sampling can climb."""

import math

import numpy as np

from layg import Array, ModelError, Posterior

_FLOOR = -1e30
_TILT = 1e-10
_EDGE = 2.0**-53  # an unbounded prior is infinite at 0 and 1
_WIDENING = 2.0
_SEARCHES, _SEARCH_SIZE = 50, 20


class Cube:
    """Gives each point a height, which is ln L with no two points tied.

    Nested sampling counts volumes by ordering points, so a plateau gives a wrong evidence. Every
    plateau is therefore tilted, very slightly, toward known points of finite likelihood. A region
    of zero likelihood becomes a slope far below all else, so that its volume is measured like any
    other, however large it is.

    A parameter that only its prior constrains would fill the cube from face to face, and ellipsoids
    would cut off its tails. So the cube covers a wider version of each prior that is not uniform,
    and the height makes up the difference. Every rank must build it.
    """

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.dimension = posterior, len(posterior.parameters)
        self.calls = 0
        self._widened = np.flatnonzero([not p.uniform for p in posterior.parameters])
        lower, upper = posterior.prior_transform(np.outer([0.25, 0.75], np.ones(self.dimension)))
        self._scales = upper - lower
        leads = posterior.team.rank == 0
        self.anchors: Array = posterior.team.allgather(self._find(rng) if leads else np.empty(0))[0]
        """Shape (k, d): a point of finite likelihood in each known mode."""

    def place(self, units: Array) -> tuple[Array, Array]:
        """The parameters (q, d) at points of the cube, and ln(the prior's density there) (q,)."""
        from scipy.special import ndtr, ndtri

        units, log_density = _inside(units), np.zeros(len(units))
        if len(self._widened):
            deviates = ndtri(units[:, self._widened])
            units[:, self._widened] = _inside(ndtr(_WIDENING * deviates))
            log_density += (math.log(_WIDENING) - (_WIDENING**2 - 1) / 2 * deviates**2).sum(axis=1)
        return self.posterior.prior_transform(units), log_density

    def heights(self, units: Array) -> Array:
        """Shape (q,), for points (q, d) of the cube."""
        self.calls += len(units)
        points, log_density = self.place(units)
        values = np.maximum(self.posterior.log_likelihood(points) + log_density, _FLOOR)
        tilts = np.where(values > _FLOOR, _TILT, 1.0) * self._remoteness(points)
        return np.asarray(values - tilts * (1 + abs(values)))

    def level(self, points: Array, heights: Array) -> Array:
        """The heights without their tilt: the logarithm of what integrates to the evidence."""
        values = heights + _TILT * self._remoteness(points) * (1 + abs(heights))
        return np.where(heights > _FLOOR, values, -np.inf)

    def _remoteness(self, points: Array) -> Array:
        """Rises from 0 at the nearest anchor toward 1."""
        offsets = (points[:, None] - self.anchors) / self._scales
        distances = np.sqrt(np.vecdot(offsets, offsets).min(axis=1))
        return np.asarray(distances / (1 + distances))

    def _find(self, rng: np.random.Generator) -> Array:
        posterior = self.posterior
        if posterior.pilot:
            return posterior.starts(len(posterior.pilot), rng)
        try:
            return posterior.starts(1, rng)
        except ModelError:
            for _ in range(_SEARCHES):
                points = self.place(rng.random((_SEARCH_SIZE, self.dimension)))[0]
                if (finite := posterior.log_likelihood(points) > _FLOOR).any():
                    return np.asarray(points[finite][:1])
            raise


def _inside(units: Array) -> Array:
    return np.minimum(np.maximum(units, _EDGE), 1 - _EDGE)
