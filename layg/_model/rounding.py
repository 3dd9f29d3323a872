"""The points that a theory really sees, if it is given its parameters with few digits."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from layg._core.errors import InputError
from layg._core.parameters import Parameter
from layg._core.records import Array, Samples
from layg._core.weights import resample

# The r.m.s. move by rounding, in σ. It is that of steps of 0.7σ, which widen a posterior by 2%.
_COARSE = 0.2
_DRAWS = 400  # they measure that to 5%
_MEDIAN_SIZE = 0.6  # of a normal variable times a uniform one, over its r.m.s., or a little more


def rounded(value: float, form: str) -> float:
    """Zero has no sign, or it would be two points."""
    return float(format(value, form)) + 0.0


class Rounding:
    """`formats` has one for each parameter that is rounded. With none, points stay as they are."""

    def __init__(self, parameters: Sequence[Parameter], formats: Mapping[str, str]) -> None:
        self._parameters, self._formats = parameters, formats
        self._all = [
            (i, _Grid(p, formats[p.name])) for i, p in enumerate(parameters) if p.name in formats
        ]
        slow = [parameter.name for parameter in parameters if not parameter.fast]
        self._slow = [(slow.index(grid.name), grid) for _, grid in self._all]

    def __bool__(self) -> bool:
        return bool(self._all)

    def __call__(self, points: Array) -> Array:
        """Points (q, d), or one (d,), as they are written. None is moved out of its prior."""
        return _written(points, self._all)

    def slow(self, points: Array) -> Array:
        """The same for the slow parameters alone: (q, n) or (n,)."""
        return _written(points, self._slow)

    def along(self, column: int, values: Array) -> Array:
        """The same for values (q,) of one parameter."""
        return _written(values[:, None], [(0, grid) for i, grid in self._all if i == column])[:, 0]

    def highest_near(self, peak: Array, draws: Array, height: Callable[[Array], Array]) -> Array:
        """The best point (d,) that can be written. On a ridge, that is often not the nearest.

        The `draws` (k, d) are rough samples round the `peak`.
        """
        shares = np.geomspace(_COARSE / 10, 1, len(draws))[:, None]
        trials = self(np.vstack([peak, peak + shares * (draws - peak)]))
        return np.asarray(trials[np.nan_to_num(height(trials), nan=-np.inf).argmax()])

    def problems(self, samples: Samples, emulated: Callable[[Array], Array] | None) -> list[str]:
        """Why a format is too coarse for this posterior, if one is.

        The samples' covariance hides a narrow mode or a curved ridge, which ln(posterior) shows.
        """
        if not self:
            return []
        points = samples.points[resample(samples.weights, _DRAWS)]
        scales = points.std(axis=0) + np.finfo(float).tiny
        scaled = (points - points.mean(axis=0)) / scales
        precision = np.linalg.pinv(scaled.T @ scaled / _DRAWS, hermitian=True)
        moves = {}
        with np.errstate(all="ignore"):
            for column, grid in self._all:
                written = _written(points, [(column, grid)])
                offsets = (written - points)[:, column] / scales[column]
                move = math.sqrt(np.mean(offsets**2) * precision[column, column])
                if emulated:
                    changes = np.abs(emulated(written) - emulated(points))
                    move = max(move, float(np.median(np.nan_to_num(changes))) / _MEDIAN_SIZE)
                moves[grid.name] = move
        if (total := math.hypot(*moves.values())) <= _COARSE:
            return []
        worst = max(moves, key=moves.__getitem__)
        return [
            f"The format of {worst} ({self._formats[worst]}) is too coarse for this posterior: "
            f"rounding moves a sample by about {total:.2g}σ. Give it more digits."
        ]


class _Grid:
    """The values of one parameter that its format can write, and its prior allows."""

    def __init__(self, parameter: Parameter, form: str) -> None:
        self.name, self._form = parameter.name, form
        self._low, self._high = (_allowed_end(parameter, side) for side in (0, 1))

    def nearest(self, value: float) -> float:
        written = outside = rounded(value, self._form)
        if self._low <= written <= self._high or not self._low <= value <= self._high:
            return written
        while written == outside:  # the value lies within half a step, so this ends on the next
            value += value - outside
            written = rounded(value, self._form)
        if not self._low <= written <= self._high:
            raise InputError(
                f"The format of {self.name} ({self._form}) is too coarse to write any value "
                "inside its prior. Give it more digits."
            )
        return written


def _allowed_end(parameter: Parameter, side: int) -> float:
    """A bound, or the number next to it if the density there is zero or infinite."""
    end, other = parameter.bounds[side], parameter.bounds[1 - side]
    with np.errstate(all="ignore"):
        closed = parameter.uniform or math.isinf(end) or np.isfinite(parameter.prior.logpdf(end))
    return end if closed else math.nextafter(end, other)


def _written(points: Array, grids: list[tuple[int, _Grid]]) -> Array:
    if not grids:
        return points
    rows = np.array(points, dtype=float, ndmin=2, order="C")
    for column, grid in grids:
        rows[:, column] = [grid.nearest(value) for value in rows[:, column].tolist()]
    return rows.reshape(points.shape)
