"""The parameters of a model taken together: their prior, and the guess at their posterior."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.parameters import Derived, Parameter
from layg._core.records import Array
from layg._model.limits import check_slow

_ONE_SIGMA = (0.158655, 0.841345)


def check_parameters(
    parameters: Iterable[Parameter], derived: Iterable[Derived]
) -> tuple[tuple[Parameter, ...], tuple[Derived, ...]]:
    """Both as tuples, once they are known to make a model."""
    for name, items, kind in (("parameters", parameters, Parameter), ("derived", derived, Derived)):
        if not isinstance(items, Iterable):
            raise InputError(f"{name} must be a list of layg.{kind.__name__}, but is {items!r}.")
    parameters, derived = tuple(parameters), tuple(derived)
    strays: list[object] = [item for item in parameters if not isinstance(item, Parameter)]
    if strays := strays + [item for item in derived if not isinstance(item, Derived)]:
        raise InputError(
            f"parameters must hold layg.Parameter, and derived layg.Derived, not {strays[0]!r}."
        )
    names = Counter([item.name for item in parameters] + [item.name for item in derived])
    if repeated := [name for name, count in names.items() if count > 1]:
        raise InputError(f"The parameter name {repeated[0]!r} is used more than once.")
    if all(parameter.fast for parameter in parameters):
        raise InputError("There is no slow parameter. At least one must have fast=False.")
    check_slow(sum(not parameter.fast for parameter in parameters))
    return parameters, derived


class Prior:
    """The product of the parameters' priors, for points of shape (q, d)."""

    def __init__(self, parameters: tuple[Parameter, ...]) -> None:
        self._parameters = parameters
        self.low, self.high = np.array([parameter.bounds for parameter in parameters]).T.copy()
        # Finite ends refuse infinity too, in the same comparison.
        self._least, self._most = np.nan_to_num([self.low, self.high])

        # SciPy takes tens of microseconds for a density, so the two common ones are done here.
        self._constant = 0.0
        self._mean, self._precision = np.zeros((2, len(parameters)))
        self._others = []
        for column, parameter in enumerate(parameters):
            family = getattr(getattr(parameter.prior, "dist", None), "name", None)
            if parameter.uniform or family == "uniform":
                self._constant -= math.log(self.high[column] - self.low[column])
            elif family == "norm":
                self._mean[column] = parameter.prior.mean()
                self._precision[column] = 1 / parameter.prior.var()
                self._constant += 0.5 * math.log(self._precision[column] / (2 * math.pi))
            else:
                self._others.append((column, _quick_density(parameter.prior)))

        self._rows = np.transpose([self._least, self._most, self._mean, self._precision]).tolist()
        flat = [parameter.uniform for parameter in parameters]
        self._corner, self._sides = np.where(flat, [self.low, self.high - self.low], 0.0)
        self._shaped = [(column, p) for column, p in enumerate(parameters) if not p.uniform]

        lower, median, upper = self.transform(
            np.outer([_ONE_SIGMA[0], 0.5, _ONE_SIGMA[1]], np.ones(len(parameters)))
        )
        self.spread: Array = (upper - lower) / 2
        self.start = np.array(
            [m if p.start is None else p.start for p, m in zip(parameters, median, strict=True)],
            dtype=float,
        )
        self.width: Array = np.minimum([p.width or math.inf for p in parameters], self.spread)

    def log_density(self, points: Array) -> Array:
        """Normalised, and -inf outside the bounds."""
        inside = (points >= self._least) & (points <= self._most)
        if np.count_nonzero(inside) < inside.size:
            values, rows = np.full(len(points), -np.inf), inside.all(axis=1)
            if rows.any():
                values[rows] = self.log_density(points[rows])
            return values
        density = self._constant - 0.5 * np.square(points - self._mean).dot(self._precision)
        with np.errstate(all="ignore"):
            for column, log_density in self._others:
                density += log_density(points[:, column])
        # A density that is infinite at an end of its range would hold a chain there for ever.
        return np.where(density < np.inf, density, -np.inf)

    def log_density_at(self, point: Array) -> float:
        """The same for one point (d,), in a tenth of the time."""
        if self._others:
            return float(self.log_density(point[None])[0])
        density = self._constant
        for value, (least, most, mean, precision) in zip(point.tolist(), self._rows, strict=False):
            if not least <= value <= most:
                return -math.inf
            if precision:
                density -= 0.5 * precision * (value - mean) * (value - mean)
        return density

    def transform(self, units: Array) -> Array:
        """Map the unit cube to the prior."""
        from scipy.special import ndtri

        points: Array = self._corner + self._sides * units
        for column, parameter in self._shaped:
            if self._precision[column]:
                offsets = ndtri(units[:, column]) / math.sqrt(self._precision[column])
                points[:, column] = self._mean[column] + offsets
            else:
                points[:, column] = parameter.prior.ppf(units[:, column])
        return points

    def draw_near_start(self, count: int, rng: np.random.Generator, scale: float = 1.0) -> Array:
        """Draws about `scale` widths from the start, or from the prior where none is given."""
        points = self.transform(rng.random((count, len(self.start))))
        near = self.reflect(self.start + scale * self.width * rng.standard_normal(points.shape))
        return np.where([p.start is not None for p in self._parameters], near, points)

    def reflect(self, points: Array) -> Array:
        """Mirror points in the bounds that they have crossed."""
        points = np.where(points < self.low, 2 * self.low - points, points)
        points = np.where(points > self.high, 2 * self.high - points, points)
        return np.clip(points, self.low, self.high)


def _quick_density(prior: Any) -> Callable[[Array], Array]:
    """`logpdf` for points inside the bounds, without SciPy's checks, which take 20 times as long.

    That uses the methods by which SciPy's distributions are defined, so it is tried out first.
    """
    plain: Callable[[Array], Array] = prior.logpdf
    try:
        shapes, location, scale = prior.dist._parse_args(*prior.args, **prior.kwds)
        shapes = [np.atleast_1d(shape) for shape in shapes]

        def quick(values: Array) -> Array:
            return np.asarray(
                prior.dist._logpdf((values - location) / scale, *shapes) - np.log(scale)
            )

        trial = prior.ppf([0.01, 0.3, 0.6, 0.99])
        return quick if np.allclose(quick(trial), plain(trial), rtol=1e-12, atol=0) else plain
    except Exception:  # a distribution of the user's own, or a SciPy that has changed
        return plain
