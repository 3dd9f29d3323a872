"""How k data points scatter about a model's predictions.

The predictions, `means`, have shape (q, k). `scales` (q,) multiply the errors.
"""

import math
from typing import TypeAlias

import numpy as np

from layg._core.records import Array
from layg._model.data.errors import Correlated, Errors

FAMILIES = ("normal", "lognormal", "student", "poisson")
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Normal:
    def __init__(self, values: Array, errors: Errors) -> None:
        self.values, self.errors, self._size = values, errors, len(values)

    def log_likelihood(self, means: Array, scales: Array) -> Array:
        constant = self._size * _LOG_ROOT_TWO_PI
        return -0.5 * self.chi2(means, scales) - self._log_volume(scales) - constant

    def pointwise(self, means: Array, scales: Array) -> Array:
        """Shape (q, k): ln of each point's density, given all the others."""
        residuals, sds = self.errors.given_others(self._white(means, scales))
        return np.asarray(-0.5 * residuals**2 - np.log(np.outer(scales, sds)) - _LOG_ROOT_TWO_PI)

    def residuals(self, means: Array, scales: Array) -> Array:
        """Shape (q, k): the data less the model, each in its own error."""
        return self._offsets(means) / np.outer(scales, self.errors.sds)

    def chi2(self, means: Array, scales: Array) -> Array:
        white = self.errors.whiten(self._offsets(means))
        return np.asarray(np.vecdot(white, white) / scales**2)

    def discrepancies(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        """Shape (2, q): -2 ln L less its least, for the data and for data drawn from the model."""
        return np.array([self.chi2(means, scales), rng.chisquare(self._size, len(means))])

    def draw(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        return means + scales[:, None] * self.errors.colour(self._noise(means.shape, rng))

    def _offsets(self, means: Array) -> Array:
        return self.values - means

    def _white(self, means: Array, scales: Array) -> Array:
        return self.errors.whiten(self._offsets(means)) / scales[:, None]

    def _log_volume(self, scales: Array) -> Array:
        return np.asarray(self.errors.log_volume + self._size * np.log(scales))

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_normal(shape)


class LogNormal(Normal):
    """The model gives the median, and the errors are those of the logarithms."""

    def __init__(self, values: Array, errors: Errors) -> None:
        super().__init__(values, errors)
        self._logs = np.log(values)

    def log_likelihood(self, means: Array, scales: Array) -> Array:
        values = super().log_likelihood(means, scales) - self._logs.sum()
        return np.where((means > 0).all(axis=1), values, -np.inf)

    def pointwise(self, means: Array, scales: Array) -> Array:
        return super().pointwise(means, scales) - self._logs

    def draw(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        return means * np.exp(super().draw(np.zeros(means.shape), scales, rng))

    def _offsets(self, means: Array) -> Array:
        return self._logs - np.log(means)


class Student(Normal):
    """Each point has a Student-t of its own, whose scale is its error."""

    def __init__(self, values: Array, errors: Errors, dof: float) -> None:
        super().__init__(values, errors)
        self._dof = dof

    def log_likelihood(self, means: Array, scales: Array) -> Array:
        drop = self._discrepancy(self._white(means, scales)) / 2
        return self._log_peak - drop - self._log_volume(scales)

    def pointwise(self, means: Array, scales: Array) -> Array:
        densities = _log_student(self._white(means, scales) ** 2, self._dof)
        return densities - np.log(np.outer(scales, self.errors.sds))

    def discrepancies(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        whites = self._white(means, scales), self._noise(means.shape, rng)
        return np.array([self._discrepancy(white) for white in whites])

    @property
    def _log_peak(self) -> float:
        return self._size * _log_student_peak(self._dof, 1)

    def _discrepancy(self, white: Array) -> Array:
        return np.asarray((self._dof + 1) * np.log1p(white**2 / self._dof).sum(axis=1))

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return rng.standard_t(self._dof, shape)


class JointStudent(Student):
    """One multivariate Student-t for all the points, as for a covariance that was estimated."""

    def pointwise(self, means: Array, scales: Array) -> Array:
        residuals, sds = self.errors.given_others(white := self._white(means, scales))
        dof, others = self._dof + self._size - 1, np.vecdot(white, white)[:, None] - residuals**2
        widening = (self._dof + others) / dof
        densities = _log_student(residuals**2 / widening, dof) - np.log(widening) / 2
        return np.asarray(densities - np.log(np.outer(scales, sds)))

    @property
    def _log_peak(self) -> float:
        return _log_student_peak(self._dof, self._size)

    def _discrepancy(self, white: Array) -> Array:
        return np.asarray((self._dof + self._size) * np.log1p(np.vecdot(white, white) / self._dof))

    def _noise(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        spreads = np.sqrt(self._dof / rng.chisquare(self._dof, (shape[0], 1)))
        return rng.standard_normal(shape) * spreads


class Poisson:
    """Its χ² is the deviance. It has no errors to scale.

    A mean below zero counts as zero. An emulator goes straight on where a rate stops at zero, and
    to refuse those points would cut the posterior off where no exact call could show it.
    """

    def __init__(self, values: Array) -> None:
        from scipy.special import gammaln

        self.values, self._log_factorials = values, gammaln(values + 1)

    def log_likelihood(self, means: Array, scales: Array) -> Array:
        return np.asarray(self.pointwise(means, scales).sum(axis=1))

    def pointwise(self, means: Array, _: Array) -> Array:
        from scipy.special import xlogy

        means = np.maximum(means, 0)
        return np.asarray(xlogy(self.values, means) - means - self._log_factorials)

    def residuals(self, means: Array, _: Array) -> Array:
        return np.asarray(np.sign(self.values - means) * np.sqrt(_deviances(self.values, means)))

    def chi2(self, means: Array, _: Array) -> Array:
        return np.asarray(_deviances(self.values, means).sum(axis=1))

    def discrepancies(self, means: Array, scales: Array, rng: np.random.Generator) -> Array:
        drawn = _deviances(self.draw(means, scales, rng), means).sum(axis=1)
        return np.array([self.chi2(means, scales), drawn])

    def draw(self, means: Array, _: Array, rng: np.random.Generator) -> Array:
        return np.asarray(rng.poisson(np.fmax(means, 0)), dtype=float)


Family: TypeAlias = Normal | Poisson


def family_of(name: str, values: Array, errors: Errors | None, dof: float | None) -> Family:
    """Only counts have no `errors`, and only a Student-t has `dof`."""
    if not errors:
        return Poisson(values)
    if dof:
        return (JointStudent if isinstance(errors, Correlated) else Student)(values, errors, dof)
    return (LogNormal if name == "lognormal" else Normal)(values, errors)


def _log_student_peak(dof: float, size: int) -> float:
    from scipy.special import betaln

    # Γ((ν + k)/2) / Γ(ν/2), in a form that keeps its digits at a large ν.
    ratio = math.lgamma(size / 2) - float(betaln(dof / 2, size / 2))
    return ratio - size / 2 * math.log(dof * math.pi)


def _log_student(squares: Array, dof: float) -> Array:
    return np.asarray(_log_student_peak(dof, 1) - (dof + 1) / 2 * np.log1p(squares / dof))


def _deviances(counts: Array, means: Array) -> Array:
    from scipy.special import kl_div

    return np.asarray(2 * np.maximum(kl_div(counts, np.maximum(means, 0)), 0))
