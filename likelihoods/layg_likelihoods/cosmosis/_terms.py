"""Writes each likelihood of a pipeline as ln L = rest - |residuals|² / 2.

The residuals are the theory vector less the data, whitened by that point's own covariance. The rest
is constant for a Gaussian of fixed covariance, and is ln L itself where there is no theory vector.

So a result needs no data or covariance from elsewhere to be scored. And no call has to foresee the
others: a covariance that varies, or a penalty in a corner, only makes the rest vary.
"""

import math
import warnings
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
        self._name, self._warned = name, False
        self._precision = self._whitener = np.empty((0, 0))
        self._latest: tuple[float, float] | None = None
        """The last call's rest, and its rounding."""

    def __call__(self, block: DataBlock) -> Term:
        own = float(block["likelihoods", f"{self._name}_like"])
        if not (vectors := self._vectors(block)):
            return Term(own, np.empty(0), np.empty(0))
        theory, data, precision = vectors
        if not np.array_equal(precision, self._precision):
            if self._precision.size:
                self._warn(f"The covariance of {self._name} varies")
            self._precision, self._whitener = precision, whitener(precision)
        # A module may mask entries, and still give a finite ln L.
        misses = _finite(theory - data)
        residuals = self._whitener @ misses
        rest = own + float(residuals @ residuals) / 2

        rounding = _SAME * (1 + abs(own) + np.square(misses) @ np.abs(precision.diagonal()))
        norm = float(_get(block, f"{self._name}_norm", 0.0))
        return Term(self._steadied(rest, rounding, norm), _finite(theory), residuals)

    def _steadied(self, rest: float, rounding: float, norm: float) -> float:
        """Rounding must not turn a constant into noise, for the emulator to learn."""
        earlier, its_rounding = self._latest or (norm, math.inf)
        if abs(rest - earlier) > rounding + its_rounding:
            self._warn(f"{self._name} is not a Gaussian in its theory vector")
        rest = next((own for own in (norm, earlier) if abs(rest - own) <= rounding), rest)
        self._latest = rest, rounding
        return rest

    def _vectors(self, block: DataBlock) -> tuple[Array, Array, Array] | None:
        """The theory, the data and the inverse covariance, if they are there and fit together."""
        theory, data, precision = (
            np.array(_get(block, f"{self._name}_{part}", ()), dtype=float)
            for part in ("theory", "data", "inverse_covariance")
        )
        size = theory.size
        if not size or data.size != size or precision.size != size**2:
            return None
        return theory.ravel(), data.ravel(), _finite(precision).reshape(size, size)

    def _warn(self, finding: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"{finding}. So its ln L itself is emulated, less what its residuals account for.",
                stacklevel=2,
            )


def whitener(precision: Array) -> Array:
    """W with Wᵀ W = precision. The symmetric root is unique and smooth, also for a singular one."""
    scales = np.sqrt(np.abs(precision.diagonal()))
    scales[scales == 0] = 1
    values, vectors = np.linalg.eigh((precision + precision.T) / 2 / np.outer(scales, scales))
    values[values < len(values) * np.spacing(values.max())] = 0
    return np.asarray((vectors * np.sqrt(values)) @ vectors.T * scales)


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _get(block: DataBlock, key: str, default: Any) -> Any:
    return block[SECTION, key] if block.has_value(SECTION, key) else default
