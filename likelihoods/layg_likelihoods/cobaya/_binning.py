"""Cobaya's plik-lite likelihoods spend four fifths of their time in a Python loop over bins.

On emulated spectra, one sparse product takes the loop's place. Exact calls keep the loop, and so
each of them checks the product against it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg.blas import dsymv

from layg import Array

_LOOP = "cobaya.likelihoods.base_classes.planck_pliklite"


def quicken(component: Any, playing: Callable[[], bool]) -> None:
    """Leave any other component as it is."""
    original = getattr(component, "get_chi_squared", None)
    if getattr(original, "__module__", None) != _LOOP:
        return
    windows: dict[tuple[int, ...], Any] = {}
    precision = np.asfortranarray(component.invcov, float)

    def chi_squared(first: int, tt: Array, te: Array, ee: Array, *rest: Any, **named: Any) -> Any:
        if playing() and len(rest) == 1 and not named:
            spectra = [np.empty(0) if own is None else own for own in (tt, te, ee)]
            if (form := (first, *map(len, spectra))) not in windows:
                windows[form] = _window(component, first, form[1:])
            misses = component.X_data - windows[form] @ np.concatenate(spectra) / rest[0] ** 2
            # Fetching the matrix takes all the time, and this reads only one triangle of it.
            return misses @ dsymv(1.0, precision, misses)
        return original(first, tt, te, ee, *rest, **named)  # type: ignore[misc]

    component.get_chi_squared = chi_squared


def _window(component: Any, first: int, lengths: tuple[int, ...]) -> Any:
    """The matrix that bins spectra of these lengths, laid end to end, each from ℓ = `first`."""
    columns, weights = [], []
    for start, bins in zip(np.cumsum([0, *lengths]), component.used_bins, strict=False):
        for multipoles in (np.arange(component.blmin[b], component.blmax[b] + 1) for b in bins):
            columns.append(start + multipoles - first)
            weights.append(component.weights[multipoles])
    rows = np.repeat(np.arange(len(columns)), list(map(len, columns)))
    entries = np.concatenate(weights), (rows, np.concatenate(columns))
    return scipy.sparse.csr_array(entries, shape=(len(columns), sum(lengths)))
