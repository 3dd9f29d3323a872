"""Transforms that make outputs easier to fit: a square root or a logarithm, output by output."""

from collections.abc import Callable
from typing import Self

import numpy as np

from layg import Array

_POWERS = (1.0, 0.5, 0.0)


class Powers:
    """Raises each output's size to its own power, where 0 stands for the logarithm."""

    def __init__(self, powers: Array, signs: Array) -> None:
        self.powers = powers
        self._signs = np.where(powers == 1, 1.0, signs)
        self._roots, self._logs = np.flatnonzero(powers == 0.5), np.flatnonzero(powers == 0)
        self.trivial = bool((powers == 1).all())

    @classmethod
    def uniform(cls, power: float, outputs: Array) -> Self:
        """This power for every output (N, m) that keeps one sign, and 1 for the rest."""
        signs = np.sign(outputs[0])
        return cls(np.where((outputs * signs > 0).all(axis=0), power, 1.0), signs)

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

    def backward(self, values: Array) -> Array:
        """The outputs, written over `values`."""
        if not self.trivial:
            values[:, self._roots] **= 2
            values[:, self._logs] = np.exp(np.minimum(values[:, self._logs], 700))
            values *= self._signs
        return values
