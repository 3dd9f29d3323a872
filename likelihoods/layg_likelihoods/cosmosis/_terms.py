"""Writes each likelihood of a pipeline as ln L = rest - |residuals|² / 2.

The residuals are the theory vector less the data, whitened by that point's own covariance. The rest
is constant for a Gaussian of fixed covariance, and is ln L itself where there is no theory vector.

So a result needs no data or covariance from elsewhere to be scored. And no call has to foresee the
others: a covariance that varies, or a penalty in a corner, only makes the rest vary.
"""

from typing import Any, NamedTuple

import numpy as np
from cosmosis import DataBlock

from layg import Array

SECTION = "data_vector"
_SAME = 1e-9  # of the terms of χ²: far above their rounding, and far below any effect


class Term(NamedTuple):
    """The arrays are empty for a likelihood that leaves only its ln L."""

    rest: float
    theory: Array
    residuals: Array

    @property
    def log_likelihood(self) -> float:
        return self.rest - float(self.residuals @ self.residuals) / 2


class Reader:
    """Reads one likelihood from each call's block, and whitens anew only for a new covariance."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._matrix = self._whitener = np.empty((0, 0))
        self._latest: list[float] = []
        """The last call's rest."""

    def __call__(self, block: DataBlock) -> Term:
        own = float(block["likelihoods", f"{self._name}_like"])
        if not (vectors := self._vectors(block)):
            return Term(own, np.empty(0), np.empty(0))
        theory, data, matrix, is_inverse = vectors
        if not np.array_equal(matrix, self._matrix):
            self._matrix, self._whitener = matrix, whitener(matrix, is_inverse)
        # A module may mask entries, and still give a finite ln L.
        misses = _finite(theory - data)
        residuals = self._whitener @ misses
        rest = own + float(residuals @ residuals) / 2

        rounding = _SAME * (1 + abs(own) + np.square(self._whitener * misses).sum())
        norm = float(_get(block, f"{self._name}_norm", 0.0))
        return Term(self._steadied(rest, rounding, norm), _finite(theory), residuals)

    def _steadied(self, rest: float, rounding: float, norm: float) -> float:
        """Rounding must not turn a constant into noise, for the emulator to learn."""
        rest = next((own for own in (norm, *self._latest) if abs(rest - own) <= rounding), rest)
        self._latest = [rest]
        return rest

    def _vectors(self, block: DataBlock) -> tuple[Array, Array, Array, bool] | None:
        """The theory, the data, their covariance and whether it is inverted, if all are there."""
        is_inverse = block.has_value(SECTION, f"{self._name}_inverse_covariance")
        theory, data, matrix = (
            np.array(_get(block, f"{self._name}_{part}", ()), dtype=float)
            for part in ("theory", "data", "inverse_covariance" if is_inverse else "covariance")
        )
        size = theory.size
        if not size or data.size != size or matrix.size != size**2:
            return None
        return theory.ravel(), data.ravel(), _finite(matrix).reshape(size, size), is_inverse


def whitener(matrix: Array, is_inverse: bool) -> Array:
    """W such that Wᵀ W is the inverse covariance, from that or from the covariance.

    The symmetric root is unique and smooth, also for a singular matrix.
    """
    scales = np.sqrt(np.abs(matrix.diagonal()))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(scales, scales))
    kept, sign = values > len(values) * np.spacing(values.max()), 1 if is_inverse else -1
    values, vectors = values[kept], vectors[:, kept]
    return np.asarray((vectors * values ** (sign / 2)) @ vectors.T * scales**sign)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _get(block: DataBlock, key: str, default: Any) -> Any:
    return block[SECTION, key] if block.has_value(SECTION, key) else default
