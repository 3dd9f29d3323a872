"""The errors of k data points, factored once. Residuals have shape (q, k)."""

import functools

import numpy as np

from layg._core.records import Array


class Independent:
    def __init__(self, sds: Array) -> None:
        self.sds, self.log_volume, self._inverse = sds, float(np.log(sds).sum()), 1 / sds

    def whiten(self, residuals: Array) -> Array:
        return residuals * self._inverse

    def colour(self, white: Array) -> Array:
        return white * self.sds

    def given_others(self, white: Array) -> tuple[Array, Array]:
        """Each point's residual and sd (k,) once all the others are known, the first in that sd."""
        return white, self.sds


class Correlated:
    """From a covariance that `is_sound`."""

    def __init__(self, covariance: Array) -> None:
        from scipy.linalg import lapack

        self.sds, self._root = np.sqrt(covariance.diagonal()), np.linalg.cholesky(covariance)
        self.log_volume = float(np.log(self._root.diagonal()).sum())
        self._inverse: Array = lapack.dtrtri(self._root, lower=True)[0]

    def whiten(self, residuals: Array) -> Array:
        return residuals @ self._inverse.T

    def colour(self, white: Array) -> Array:
        return white @ self._root.T

    def given_others(self, white: Array) -> tuple[Array, Array]:
        """As Bürkner, Gabry and Vehtari (2021) give it, in arXiv:1810.10559."""
        return white @ self._inverse * self._conditional_sds, self._conditional_sds

    @functools.cached_property
    def _conditional_sds(self) -> Array:
        return np.asarray(1 / np.linalg.norm(self._inverse, axis=0))


Errors = Independent | Correlated
# Of the correlation matrix. With less, rounding alone moves a χ² by over 0.1%.
_LEAST_CONDITION = 1e-13


def is_sound(covariance: Array) -> bool:
    """Whether a symmetric matrix is positive definite, by more than its rounding."""
    from scipy.linalg import lapack

    if not (np.isfinite(covariance).all() and (covariance.diagonal() > 0).all()):
        return False
    sds = np.sqrt(covariance.diagonal())
    correlation = covariance / sds / sds[:, None]
    root, failed = lapack.dpotrf(correlation)
    return not failed and lapack.dpocon(root, np.linalg.norm(correlation, 1))[0] > _LEAST_CONDITION
