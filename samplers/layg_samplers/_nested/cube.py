"""The likelihood on the unit cube, in a form that nested sampling can climb."""

import numpy as np

from layg import Array, ModelError, Posterior

_FLOOR = -1e30
_TILT = 1e-10
_EDGE = 2.0**-53  # an unbounded prior is infinite at 0 and 1
_SEARCHES, _SEARCH_SIZE = 50, 20


class Cube:
    """Gives each point a height, which is ln L with no two points tied.

    Nested sampling counts volumes by ordering points, so a plateau gives a wrong evidence. Every
    plateau is therefore tilted, very slightly, toward known points of finite likelihood. A region
    of zero likelihood becomes a slope far below all else, so that its volume is measured like any
    other, however large it is. Every rank must build it.
    """

    def __init__(self, posterior: Posterior, rng: np.random.Generator) -> None:
        self.posterior, self.dimension = posterior, len(posterior.parameters)
        self.calls = 0
        lower, upper = posterior.prior_transform(np.outer([0.25, 0.75], np.ones(self.dimension)))
        self._scales = upper - lower
        leads = posterior.team.rank == 0
        self.anchors: Array = posterior.team.allgather(self._find(rng) if leads else np.empty(0))[0]
        """Shape (k, d): a point of finite likelihood in each known mode."""

    def points(self, units: Array) -> Array:
        return self.posterior.prior_transform(np.minimum(np.maximum(units, _EDGE), 1 - _EDGE))

    def heights(self, units: Array) -> Array:
        """Shape (q,), for points (q, d) of the cube."""
        self.calls += len(units)
        points = self.points(units)
        values = np.maximum(self.posterior.log_likelihood(points), _FLOOR)
        tilts = np.where(values > _FLOOR, _TILT, 1.0) * self._remoteness(points)
        return np.asarray(values - tilts * (1 + abs(values)))

    def log_likelihood(self, points: Array, heights: Array) -> Array:
        """The values behind these heights."""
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
                points = self.points(rng.random((_SEARCH_SIZE, self.dimension)))
                if (finite := posterior.log_likelihood(points) > _FLOOR).any():
                    return np.asarray(points[finite][:1])
            raise
