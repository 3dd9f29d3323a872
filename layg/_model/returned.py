"""Checks what the user's fast functions return."""

from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array


def unmasked(value: Any) -> Any:
    """As an array, with NaN for what is masked."""
    if np.ma.isMaskedArray(value):
        return np.ma.filled(value.astype(float), np.nan)
    return np.asarray(value)


def shaped(function: str, returned: object, shape: tuple[int, ...]) -> Array:
    """NumPy would spread a single number over the whole batch, without a word."""
    if type(returned) is np.ndarray and returned.shape == shape and returned.dtype == float:
        return returned
    array = unmasked(returned)
    if array.shape != shape or array.dtype.kind not in "fiu":
        raise InputError(
            f"{function} must return real numbers of shape {shape}, with a row for each point, "
            f"but returned {array.dtype} of shape {array.shape}."
        )
    return np.asarray(array, dtype=float)


def one_number(function: str, value: object) -> float:
    if isinstance(value, float):
        return value
    array = unmasked(value)
    if array.size != 1 or array.dtype.kind not in "fiu":
        raise InputError(f"{function} must return one real number, but returned {value!r:.80}.")
    return float(array.item())
