"""Transforms that make outputs easier to fit: a square root or a logarithm, output by output."""

from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from layg import Array
from layg_backends._compile import unchecked
from layg_backends.emulators.adaptive._kernels import undo_powers

Columns: TypeAlias = NDArray[np.int64] | slice
ALL = slice(None)
_POWERS = (1.0, 0.5, 0.0)
_undo = unchecked(undo_powers)


class Powers:
    """Raises each output's size to its own power, where 0 stands for the logarithm."""

    def __init__(self, powers: Array, signs: Array) -> None:
        self.powers = np.ascontiguousarray(powers, float)
        self._signs: Array = np.where(powers == 1, 1.0, signs).astype(float)
        self._roots, self._logs = _columns(powers == 0.5), _columns(powers == 0)
        self.trivial = bool((powers == 1).all())

    @classmethod
    def uniform(cls, power: float | Array, outputs: Array) -> Self:
        """This power for every output (N, m) that keeps one sign, and 1 for the rest."""
        one_sign = (outputs.min(axis=0) > 0) | (outputs.max(axis=0) < 0)
        return cls(np.where(one_sign, power, 1.0), np.sign(outputs[0]))

    @classmethod
    def choose(cls, outputs: Array, error: Callable[[Self], Array]) -> Self:
        """For each output, the power with the least `error` (m,). A tie goes to no transform."""
        options = [cls.uniform(power, outputs) for power in _POWERS]
        errors = np.nan_to_num([error(option) for option in options], nan=np.inf)
        errors[0] *= 0.9
        powers = np.choose(errors.argmin(axis=0), [option.powers for option in options])
        return cls(powers, np.sign(outputs[0]))

    def admits(self, outputs: Array) -> bool:
        return bool((outputs * self._signs > 0)[:, self.powers != 1].all())

    def forward(self, outputs: Array) -> Array:
        if self.trivial:
            return outputs
        values = outputs * self._signs
        values[:, self._roots] = np.sqrt(values[:, self._roots])
        values[:, self._logs] = np.log(values[:, self._logs])
        return values

    def backward(self, values: Array, of: Columns = ALL) -> Array:
        """The outputs, written over the `values` (q, k) `of` those."""
        if not self.trivial:
            values = np.ascontiguousarray(values, float)
            _undo(values, self.powers[of], self._signs[of])
        return values


class Transformed:
    """Some `rows` of the outputs, transformed only when they are read, which spares a copy."""

    def __init__(self, powers: Powers, outputs: Array, rows: NDArray[np.int64]) -> None:
        self._powers, self._outputs, self._rows = powers, outputs, rows

    def __getitem__(self, part: slice | NDArray[np.int64]) -> Array:
        return self._powers.forward(self._outputs[self._rows[part]])


def _columns(wanted: NDArray[np.bool_]) -> Columns:
    """A slice if they lie together, as that is many times faster to index with."""
    columns = np.flatnonzero(wanted)
    first = columns[0] if len(columns) else 0
    together = slice(first, first + len(columns))
    return together if wanted[together].all() else columns
