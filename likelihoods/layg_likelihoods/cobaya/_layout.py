"""Turns nested results into one vector, and back.

Shapes are known only once the theory has run, and a process may get all its vectors from a store or
from other ranks. So each exact vector describes itself: it is the length of a text, the text's
bytes, and then the values. The text is a Python literal, and is never executed.
"""

import ast
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from cobaya.theories.cosmo import PowerSpectrumInterpolator

from layg import Array


class NotNumbers(Exception):
    """A result holds an object that no vector can stand for."""


@dataclass(frozen=True)
class Columns:
    """A table (rows, columns) of which only some columns matter. The rest come back as NaN."""

    table: Array
    kept: list[int]


def pack(results: Any) -> Array:
    """The self-describing vector of nested dictionaries, sequences, arrays and numbers."""
    pieces: list[Array] = []
    text = np.frombuffer(repr(_describe(results, pieces)).encode(), dtype=np.uint8)
    return np.concatenate([[len(text)], text, *pieces], dtype=float)


def split(vector: Array) -> tuple[bytes, Array]:
    """The description in a vector from `pack`, and its values."""
    end = 1 + int(vector[0])
    return vector[1:end].astype(np.uint8).tobytes(), vector[end:]


def played(results: Any) -> Any:
    """A copy of these results as they would come back from their vector."""
    text, values = split(pack(results))
    return Layout(text).unpack(values)


class Layout:
    """Rebuilds results from values, whether those are exact or emulated."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self._root = ast.literal_eval(text.decode())

    def unpack(self, values: Array) -> Any:
        """Arrays in the result are views of `values`."""
        return _rebuild(self._root, _Cursor(values))

    def places(self) -> dict[str, Any]:
        """Where each array's numbers are among the values, by its keys: `camb/Cl/total`."""
        places, used = {}, 0
        for keys, shape in _arrays(self._root, ()):
            first, used = used, used + math.prod(shape)
            places["/".join(filter(None, keys)) or "parameters"] = np.arange(first, used).reshape(
                shape
            )
        return places

    def difference(self, other: "Layout") -> str:
        """The keys that lead to the first place where two layouts differ."""
        path, ours, theirs = [], self._root, other._root
        while ours[0] == theirs[0] == "dict":
            ours, theirs = dict(ours[1]), dict(theirs[1])
            keys = [key for key in ours | theirs if ours.get(key) != theirs.get(key)]
            if not keys:
                break
            path.append(str(keys[0]))
            ours, theirs = (side.get(keys[0], ("constant", None)) for side in (ours, theirs))
        return " / ".join(path)


def _describe(item: Any, pieces: list[Array]) -> tuple[Any, ...]:
    if item is None or isinstance(item, str | bool | np.bool_):
        return "constant", _literal(item)
    if isinstance(item, Mapping):
        return "dict", [(_literal(key), _describe(value, pieces)) for key, value in item.items()]
    if type(item) in (list, tuple):
        return type(item).__name__, [_describe(value, pieces) for value in item]
    if isinstance(item, Columns):
        return "columns", _describe(item.table[:, item.kept].T, pieces), item.kept, item.table.shape
    if type(item) is PowerSpectrumInterpolator:
        grid = item.z, item.k, item(item.z, np.log(item.k), warn=False)
        options = item.extrap_kmin, item.extrap_kmax, item.islog, item.logsign
        return "interpolator", _describe(grid, pieces), _literal(options)
    if isinstance(item, int | float | np.number | np.ndarray):
        array = np.asarray(item)
        if array.dtype.kind in "fiu":
            pieces.append(array.astype(float).ravel())
            return "real" if array.dtype.kind == "f" else "whole", array.shape
    raise NotNumbers(type(item).__name__)


def _literal(item: Any) -> Any:
    if isinstance(item, tuple):
        return tuple(map(_literal, item))
    item = item.item() if isinstance(item, np.generic) else item
    if item is None or type(item) in (str, bool, int, float):
        return item
    raise NotNumbers(type(item).__name__)


def _arrays(node: tuple[Any, ...], keys: tuple[str, ...]) -> Iterator[tuple[Any, tuple[int, ...]]]:
    match node:
        case "real" | "whole", shape:
            yield keys, shape
        case "dict", entries:
            for key, entry in entries:
                name = " ".join(map(str, key)) if isinstance(key, tuple) else str(key)
                yield from _arrays(entry, (*keys, name))
        case "list" | "tuple", entries:
            for place, entry in enumerate(entries):
                yield from _arrays(entry, (*keys, str(place)))
        case "columns" | "interpolator", entry, *_:
            yield from _arrays(entry, keys)


class _Cursor:
    def __init__(self, values: Array) -> None:
        self._values, self._used = values, 0

    def take(self, shape: tuple[int, ...]) -> Array:
        first, self._used = self._used, self._used + math.prod(shape)
        return self._values[first : self._used].reshape(shape)


def _rebuild(node: tuple[Any, ...], cursor: _Cursor) -> Any:
    match node:
        case "real", shape:
            return cursor.take(shape)[()]
        case "dict", entries:
            return {key: _rebuild(entry, cursor) for key, entry in entries}
        case "whole", shape:
            return np.rint(cursor.take(shape)).astype(int)
        case "list", entries:
            return [_rebuild(entry, cursor) for entry in entries]
        case "tuple", entries:
            return tuple(_rebuild(entry, cursor) for entry in entries)
        case "columns", entry, kept, shape:
            table = np.full(shape, np.nan)  # by rows, or a theory's copy of it must transpose it
            table.T[kept] = _rebuild(entry, cursor)
            return table
        case "interpolator", grid, options:
            return PowerSpectrumInterpolator(*_rebuild(grid, cursor), *options)
    return node[1]
