"""Quick likelihoods whose posteriors are known in closed form.

Each has `means` and `sds` (d,), `log_evidence`, and `draw(count, rng)` for exact samples. The
priors are uniform, and cut off less than 1e-10 of the likelihood, which integrates to one.
"""

import math
import numbers
from abc import ABC, abstractmethod

import numpy as np
import scipy.fft

from layg import Array, InputError, Parameter, check_count

__all__ = ["Banana", "FastSlow", "Gaussian", "TwoModes"]

# The theory departs from a straight line by about this fraction over one standard deviation.
_BEND = 0.2
_OFFSET = 0.5


class _Toy(ABC):
    """Hides a density behind a theory that is invertible, but no polynomial.

    An emulator then has real errors to make, while the posterior stays known.
    """

    def __init__(self, parameters: list[Parameter], means: Array, sds: Array) -> None:
        self.parameters = tuple(parameters)
        self.means, self.sds = means, sds
        self.log_evidence = -sum(math.log(p.bounds[1] - p.bounds[0]) for p in parameters)
        slow = sum(not parameter.fast for parameter in parameters)
        rotation = scipy.fft.dct(np.eye(slow), norm="ortho")
        self._centre = means[:slow]
        self._mix: Array = _BEND * rotation / sds[:slow, None]
        self._unmix: Array = rotation.T * sds[:slow] / _BEND

    def theory(self, slow: Array, /) -> Array:
        """The slow parameters (n,) to as many outputs, each of which depends on them all."""
        return np.sinh((slow - self._centre) @ self._mix + _OFFSET)

    def score(self, outputs: Array, fast: Array, /) -> Array:
        """ln L for outputs (q, n) and fast parameters (q, d - n)."""
        slow = (np.arcsinh(outputs) - _OFFSET) @ self._unmix + self._centre
        return self._log_density(np.concatenate([slow, fast], axis=1))

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(np.asarray(output)[None], np.asarray(fast)[None])[0])

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Independent samples of the posterior, shape (count, d)."""

    @abstractmethod
    def _log_density(self, points: Array) -> Array:
        """The normalised density at points (q, d)."""


class _Normal(_Toy):
    """A normal distribution with unequal scales, whose starts and widths are rough guesses."""

    def __init__(self, names: list[str], correlation: Array, slow: int) -> None:
        order = np.arange(len(names))
        means, sds = (1 + order).astype(np.float64), np.array([1.0, 0.3, 2.0, 0.1])[order % 4]
        starts, widths = means + sds * np.cos(2 * order), sds * 1.5 ** np.sin(1 + order)
        parameters = [
            Parameter(
                name,
                (float(means[i] - 8 * sds[i]), float(means[i] + 10 * sds[i])),
                start=float(starts[i]),
                width=float(widths[i]),
                fast=i >= slow,
            )
            for i, name in enumerate(names)
        ]
        super().__init__(parameters, means, sds)
        self.covariance: Array = correlation * np.outer(sds, sds)
        self._factor = np.linalg.cholesky(self.covariance)
        self._whiten = np.linalg.inv(self._factor).T
        self._log_peak = -np.log(np.diag(self._factor) * math.sqrt(2 * math.pi)).sum()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.means + rng.standard_normal((count, len(self.means))) @ self._factor.T

    def _log_density(self, points: Array) -> Array:
        white = (points - self.means) @ self._whiten
        density: Array = self._log_peak - 0.5 * np.vecdot(white, white)
        return density


class Gaussian(_Normal):
    """A normal distribution in which x_i and x_j are correlated by `correlation`^|i - j|."""

    def __init__(self, dimension: int = 4, correlation: float = 0.7) -> None:
        dimension = check_count("dimension", dimension)
        if not (isinstance(correlation, numbers.Real) and abs(correlation) < 1):
            raise InputError(f"correlation must lie between -1 and 1, but is {correlation!r}.")
        names = [f"x{i}" for i in range(dimension)]
        super().__init__(names, _chain(dimension, correlation), slow=dimension)


class FastSlow(_Normal):
    """A normal distribution in 6 slow and 14 fast parameters, correlated across the split."""

    def __init__(self) -> None:
        # Each fast parameter follows one slow one, and has correlated scatter of its own.
        slow = _chain(6, 0.6)
        follow = 0.6 * np.eye(6)[np.arange(14) % 6] * (-1.0) ** np.arange(14)[:, None]
        fast = follow @ slow @ follow.T + (1 - 0.6**2) * _chain(14, 0.3)
        correlation = np.block([[slow, slow @ follow.T], [follow @ slow, fast]])
        names = [f"slow{i}" for i in range(6)] + [f"fast{i}" for i in range(14)]
        super().__init__(names, correlation, slow=6)


class Banana(_Toy):
    """A curved ridge: x ~ N(0, 1), and y ~ N((x² - 1) / 2, 0.5²) given x."""

    _CURVE = 0.5
    _THICKNESS = 0.5

    def __init__(self) -> None:
        parameters = [
            Parameter("x", (-7.0, 7.0), start=0.5, width=0.7),
            Parameter("y", (-5.0, 27.0), start=0.5, width=1.2),
        ]
        spread = math.sqrt(self._THICKNESS**2 + 2 * self._CURVE**2)  # Var[x²] = 2
        super().__init__(parameters, np.zeros(2), np.array([1.0, spread]))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        x, across = rng.standard_normal((2, count))
        return np.column_stack([x, self._CURVE * (x**2 - 1) + self._THICKNESS * across])

    def _log_density(self, points: Array) -> Array:
        x, y = points.T
        across = (y - self._CURVE * (x**2 - 1)) / self._THICKNESS
        density: Array = -0.5 * (x**2 + across**2) - math.log(2 * math.pi * self._THICKNESS)
        return density


class TwoModes(_Toy):
    """Two round peaks, far apart, with no start to point at either.

    They have `mode_weights` (2,), `mode_centres` (2, 2) and `mode_sds` (2,). The heavier one is
    at negative x.
    """

    def __init__(self) -> None:
        self.mode_weights = np.array([0.7, 0.3])
        self.mode_centres = np.array([[-3.0, -2.0], [3.0, 2.5]])
        self.mode_sds = np.array([0.6, 0.5])
        means = self.mode_weights @ self.mode_centres
        spreads = (self.mode_centres - means) ** 2 + self.mode_sds[:, None] ** 2
        parameters = [Parameter("x", (-8.0, 8.0)), Parameter("y", (-8.0, 8.0))]
        super().__init__(parameters, means, np.sqrt(self.mode_weights @ spreads))
        self._log_peaks = np.log(self.mode_weights / (2 * math.pi * self.mode_sds**2))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        modes = rng.choice(2, size=count, p=self.mode_weights)
        scatter = self.mode_sds[modes, None] * rng.standard_normal((count, 2))
        points: Array = self.mode_centres[modes] + scatter
        return points

    def _log_density(self, points: Array) -> Array:
        offsets = points[:, None] - self.mode_centres
        each = self._log_peaks - 0.5 * np.vecdot(offsets, offsets) / self.mode_sds**2
        density: Array = np.logaddexp(each[:, 0], each[:, 1])
        return density


def _chain(size: int, correlation: float) -> Array:
    """The correlation matrix whose entry (i, j) is correlation^|i - j|."""
    order = np.arange(size)
    matrix: Array = float(correlation) ** np.abs(order[:, None] - order)
    return matrix
