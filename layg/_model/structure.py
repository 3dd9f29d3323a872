"""The form of a theory's output, such as a dictionary of arrays, and the way to one vector."""

import collections
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, Self, TypeAlias

import numpy as np

from layg._core.records import Array

Node: TypeAlias = dict[str, Any]
"""Plain data, so that it can be saved: the `kind`, and an array's `shape` or the `items`' nodes."""


class NotNumbers(Exception):
    """An output holds something that cannot be emulated."""


class Misshapen(Exception):
    """An output does not have the structure. It is `short` if only its arrays are too small."""

    def __init__(self, text: str, short: bool = False) -> None:
        super().__init__(text)
        self.short = short


class Structure:
    """A number, a 1-D array and a flat list of numbers are all `plain`: each is just a vector."""

    def __init__(self, root: Node) -> None:
        self.root = root
        self.plain = root["kind"] == "array" and len(root["shape"]) < 2 and "masked" not in root

    @classmethod
    def of(cls, output: Any) -> Self:
        if type(output) in (list, tuple) and all(_is_number(item) for item in output):
            output = np.array(output)
        return cls(_describe(output))

    def flatten(self, output: Any) -> Array:
        """A new vector, without the masked entries."""
        pieces = [np.empty(0), *_pieces(self.root, output, "the output")]
        return np.concatenate(pieces, dtype=float)

    def restore(self, values: Array) -> Any:
        """From a vector (m,), or a batch (q, m), whose first axis comes first in each array."""
        return values if self.plain else _rebuild(self.root, values, 0)[0]


PLAIN = Structure({"kind": "array", "shape": []})


def _is_number(item: Any) -> bool:
    return np.isscalar(item) or (getattr(item, "ndim", None) == 0 and not np.ma.is_masked(item))


def _describe(item: Any) -> Node:
    if isinstance(item, Mapping):
        keys = [key.item() if isinstance(key, np.generic) else key for key in item]
        if strays := [key for key in keys if not isinstance(key, str | int | float)]:
            raise NotNumbers(f"a dictionary with the key {strays[0]!r}, which is no text or number")
        return {"kind": "dict", "keys": keys, "items": list(map(_describe, item.values()))}
    if isinstance(item, list | tuple):
        node = {"kind": "list" if isinstance(item, list) else "tuple"}
        fields = {"keys": list(item._fields)} if hasattr(item, "_fields") else {}
        return node | fields | {"items": list(map(_describe, item))}
    array = numbers(item)
    masked = {"masked": _masked(item)} if np.ma.isMaskedArray(item) else {}
    return {"kind": "array", "shape": list(array.shape), **masked}


def numbers(item: Any) -> np.ndarray[Any, Any]:
    try:
        if (array := np.asarray(item)).dtype.kind in "fiub":
            return array
    except ValueError:  # a ragged list
        pass
    raise NotNumbers(f"{item!r:.80}")


def _masked(item: Any) -> list[int]:
    return np.flatnonzero(np.ma.getmaskarray(item)).tolist() if np.ma.isMaskedArray(item) else []


def _pieces(node: Node, item: Any, place: str) -> Iterator[Array]:
    if node["kind"] == "array":
        array, masked = numbers(item), node.get("masked", [])
        if list(array.shape) != node["shape"]:
            text = f"{place} has the shape {array.shape}, but had {tuple(node['shape'])} before"
            raise Misshapen(text, short=array.size < math.prod(node["shape"]))
        if _masked(item) != masked:
            raise Misshapen(f"{place} has another mask than before, and a mask cannot be emulated")
        yield np.delete(array, masked)
        return
    keys = node["keys"] if node["kind"] == "dict" else range(len(node["items"]))
    if node["kind"] == "dict" and not (isinstance(item, Mapping) and set(item) == set(keys)):
        raise Misshapen(f"{place} had the keys {keys} before, but is now {item!r:.80}")
    if node["kind"] != "dict" and (size := len(list(item)) if np.iterable(item) else 0) != len(
        keys
    ):
        raise Misshapen(f"{place} has {size} items, but had {len(keys)} before", size < len(keys))
    for key, own in zip(keys, node["items"], strict=True):
        yield from _pieces(own, item[key], f"{place}[{key!r}]")


def _rebuild(node: Node, values: Array, first: int) -> tuple[Any, int]:
    """The item that begins at this column, and the column after it."""
    if node["kind"] == "array":
        size, shape = math.prod(node["shape"]), (*values.shape[:-1], *node["shape"])
        end = first + size - len(node.get("masked", ()))
        if "masked" not in node:
            return values[..., first:end].reshape(shape)[()], end
        array = np.ma.array(np.full((*values.shape[:-1], size), np.nan), mask=True)
        array[..., np.delete(np.arange(size), node["masked"])] = values[..., first:end]
        return array.reshape(shape), end
    items = []
    for own in node["items"]:
        item, first = _rebuild(own, values, first)
        items.append(item)
    if node["kind"] == "dict":
        return dict(zip(node["keys"], items, strict=True)), first
    if "keys" in node:
        return _named(tuple(node["keys"]))(*items), first
    return (items if node["kind"] == "list" else tuple(items)), first


@functools.cache
def _named(fields: tuple[str, ...]) -> Any:
    return collections.namedtuple("Output", fields, rename=True)
