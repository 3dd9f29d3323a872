"""Keeps positive the outputs that always have been, as a likelihood may take their logarithm."""

import functools
from collections.abc import Callable

import numpy as np

from layg import Array
from layg_backends.emulators.adaptive._powers import ALL, Columns

_FLOOR = 0.01  # of an output's least positive value
_DOUBT = 30  # times its error: a fit that is so sure of a negative value has seen it change sign


class Floors:
    """For training `outputs` (N, m). `errors()` gives each one's error (m,) at a sparsity of 1."""

    def __init__(self, outputs: Array, errors: Callable[[], Array]) -> None:
        self._measure = errors
        positive = (outputs.min(axis=0) >= 0) & (outputs.max(axis=0) > 0)
        least = outputs.min(axis=0, where=outputs > 0, initial=np.inf)
        self._floors = np.where(positive, _FLOOR * least, -np.inf)
        self._zeros = np.where(positive, 0, -np.inf)

    @functools.cached_property
    def _errors(self) -> Array:
        return self._measure()

    def __call__(self, predictions: Array, sparsity: Array, of: Columns = ALL) -> Array:
        """These (q, k), `of` those outputs, with any that has fallen to zero raised to a floor."""
        if (fallen := predictions <= self._zeros[of]).any():
            rows, columns = np.divmod(np.flatnonzero(fallen), fallen.shape[1])  # `nonzero` is slow
            raised = (
                predictions[rows, columns] + _DOUBT * sparsity[rows] * self._errors[of][columns]
            )
            predictions[rows, columns] = np.fmin(raised, self._floors[of][columns])
        return predictions
