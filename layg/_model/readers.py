"""Tries the user's functions on an output, where more than one form of it could be given."""

import copy
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array
from layg._model.structure import Structure

_SINGLE = 1e-3  # what an array in single precision may change, after some cancellation


class Reader(NamedTuple):
    """A function of an output, or of a `batch` of them, and how many numbers it gives for each."""

    function: Callable[[Any], Any]
    size: int | None = 1
    batch: bool = False
    negligible: float = 0.0
    """A change of its value that does not matter, however small that value is."""

    def __call__(self, output: Any) -> Array | Exception:
        try:
            with np.errstate(all="ignore"):
                values = np.ravel(np.asarray(self.function(output), dtype=float))
        except Exception as error:
            return error
        if self.size is not None and len(values) != self.size:
            return TypeError(f"it returns {len(values)} numbers, and not {self.size}")
        return values


def form_for(name: str, reader: Reader, structure: Structure, *, quiet: bool = False) -> Structure:
    """The output's own form, unless the function works only on plain arrays of floats."""
    if structure.first is None or (bare := structure.bare()) is structure:
        return structure
    values = structure.first[None] if reader.batch else structure.first
    error = reader(structure.restore(values.copy()))
    # Labels that disagree with the data's are a mistake, which plain arrays would hide.
    if not isinstance(error, Exception) or re.search("align|identically", str(error)):
        return structure
    if isinstance(reader(bare.restore(values.copy())), Exception):
        return structure
    if structure.labelled and not quiet:
        warnings.warn(
            f"{name} fails on the labelled output of the theory ({type(error).__name__}: "
            f"{error!s:.80}). It is given NumPy arrays instead, so it matches them to the data "
            "by position. If that is what you mean, have the theory return .to_numpy().",
            stacklevel=2,
        )
    return bare


def tells_apart(reader: Reader, original: Any, form: Structure, values: Array) -> bool:
    """Whether the function works on the output as it was, but gives something else without it."""
    try:
        wanted = reader(copy.deepcopy(original))
    except Exception:  # not every object can be copied
        wanted = reader(original)
    if isinstance(wanted, Exception):
        return False
    found, again = (reader(form.restore(values.copy())) for _ in range(2))
    if isinstance(found, Exception) or isinstance(again, Exception) or found.shape != wanted.shape:
        return True
    sizes = np.abs(wanted[np.isfinite(wanted)])
    allowed = _SINGLE * np.median(sizes) if len(sizes) > 1 else reader.negligible
    repeatable = np.allclose(found, again, 1e-9, 0, equal_nan=True)
    return repeatable and not np.allclose(found, wanted, _SINGLE, allowed, equal_nan=True)


def refusal(name: str, structure: Structure) -> InputError:
    return InputError(
        f"The theory's {' and its '.join(structure.losses())}. An emulated output cannot keep "
        f"that, and {name} depends on it. Return NumPy arrays, pandas or xarray objects, or plain "
        "dictionaries, tuples and lists of those. Give a quantity's value in a fixed unit, and "
        "return whatever changes with the parameters as a value, not as a label."
    )


def usable(structure: Structure) -> Structure:
    """The form in which the user can be given outputs, with a warning of what could mislead."""
    for text, node in structure.losses().items():
        # What a dictionary, a tuple or a labelled array has lost raises an error where it is used.
        if node["kind"] in ("array", "complex") and not node.get("harmless"):
            meaning = f", without {node['meaning']}" if "meaning" in node else ""
            warnings.warn(f"The {text}, but comes back as a NumPy array{meaning}.", stacklevel=3)
    if library := structure.missing():
        warnings.warn(
            f"The theory's output needs {library}, which is not installed. Predictions are NumPy "
            "arrays without their labels.",
            stacklevel=3,
        )
        return structure.bare()
    return structure
