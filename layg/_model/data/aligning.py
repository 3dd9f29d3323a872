"""Lays one thing out as the data are: by label where both have labels, and else by position."""

from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Mask

_SHOWN = 3  # labels in a message


def as_numbers(item: Any, what: str) -> Array:
    """An array of floats, with NaN for what is masked or missing."""
    if getattr(type(item), "unit", getattr(type(item), "units", None)) is not None:
        raise InputError(f"{what} has a unit. Give plain numbers, in the unit of the theory.")
    try:
        if _library(item) == "pandas":
            item = item.to_numpy(na_value=np.nan)
        array = np.ma.asarray(item.to_numpy() if _library(item) == "xarray" else item)
        if array.dtype.kind in "fiubO":
            return np.array(np.ma.filled(array.astype(float), np.nan))
    except (TypeError, ValueError, AttributeError):
        pass
    raise InputError(f"{what} must be an array of real numbers, but is {item!r:.80}.")


def aligned(item: Any, values: Any, needed: Mask, what: str) -> Array:
    """The item's numbers in the order of the values. It may lack only labels that are not `needed`.

    The caller compares the shapes.
    """
    if not (_library(item) and _library(values)):
        return as_numbers(item, what)
    if _library(item) != _library(values):
        item, values = (_as_pandas(own) for own in (item, values))
    if _library(item) == "xarray":
        if not hasattr(item, "dims") or not set(item.dims) <= set(values.dims):
            dims = tuple(item.dims), tuple(values.dims)
            raise InputError("{} has the dimensions {}, and the data have {}.".format(what, *dims))
        item = item.expand_dims({d: n for d, n in values.sizes.items() if d not in item.dims})
        item = item.transpose(*values.dims)
        axes = [[own.indexes.get(dim) for dim in values.dims] for own in (item, values)]
    else:
        item = item.select_dtypes(["number", "bool"]) if item.ndim > 1 else item
        axes = [item.axes, values.axes]
    array = as_numbers(item, what)
    if array.ndim != needed.ndim:
        kinds = (type(own).__name__ for own in (item, values))
        raise InputError("{} is a {}, and the data are a {}.".format(what, *kinds))
    for axis, (own, wanted) in enumerate(zip(*axes, strict=True)):
        if own is not None and wanted is not None:
            used = np.asarray(needed.any(axis=tuple(np.delete(range(needed.ndim), axis))))
            array = _reordered(array, axis, own, wanted, used, what)
    return array


def aligned_matrix(matrix: Any, values: Any, needed: Mask, what: str) -> Array:
    """The same for a matrix with a row and a column for each value."""
    if not (_library(matrix) and _library(values) and values.ndim == 1 and matrix.ndim == 2):
        return as_numbers(matrix, what)
    matrix, wanted = _as_pandas(matrix), _as_pandas(values).index
    array = as_numbers(matrix, what)
    for axis, own in enumerate(matrix.axes):
        array = _reordered(array, axis, own, wanted, needed, what)
    return array


def axis_of(values: Any) -> tuple[str, list[Any] | None]:
    """The name and the labels of the one axis that they have: numbers, or else text."""
    if not (_library(values) and values.ndim == 1):
        return "", None
    index = _as_pandas(values).index
    labels = (
        index.tolist()
        if index.dtype.kind in "fiu"
        else list(map(str, index.to_flat_index().astype(str)))
    )
    return str(index.name or ""), labels


def _reordered(array: Array, axis: int, own: Any, wanted: Any, used: Mask, what: str) -> Array:
    if own.equals(wanted):
        return array
    if not own.is_unique:
        repeated = own[own.duplicated()].tolist()[0]
        raise InputError(f"{what} has the label {repeated!r} twice, so the data cannot be matched.")
    places = own.get_indexer(wanted)
    if lacking := wanted[(places < 0) & used].tolist():
        raise InputError(
            f"{what} lacks {len(lacking)} of the data's labels: {_listed(lacking)}. It has "
            f"{_listed(own.tolist())}. To match them by position, give the data as .to_numpy()."
        )
    spare = np.full_like(array.take([0], axis), np.nan)  # which the place -1 picks
    return np.asarray(np.concatenate([array, spare], axis).take(places, axis))


def _listed(labels: list[Any]) -> str:
    return ", ".join(map(repr, labels[:_SHOWN])) + ", ..." * (len(labels) > _SHOWN)


def _as_pandas(item: Any) -> Any:
    if _library(item) == "xarray" and not 0 < getattr(item, "ndim", 0) <= 2:
        raise InputError("The data and the theory's output must both be of pandas, or of xarray.")
    return item.to_pandas() if _library(item) == "xarray" else item


def _library(item: Any) -> str:
    modules = {kind.__module__.partition(".")[0] for kind in type(item).__mro__}
    labelled = hasattr(item, "axes") or hasattr(item, "dims")
    return next(iter(modules & {"pandas", "xarray"}), "") if labelled else ""
