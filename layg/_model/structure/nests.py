"""Dictionaries, tuples and lists of forms, and the choice of a form for each item."""

import collections
import functools
import itertools
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from layg._core.records import Array
from layg._model.structure.arrays import Numbers, class_of
from layg._model.structure.cubes import Cube
from layg._model.structure.form import Form, Misshapen, Node, NotNumbers
from layg._model.structure.frames import Frame, Series
from layg._model.structure.labels import Unwritable

_LABELLED: dict[tuple[str, str], type[Series | Frame | Cube]] = {
    ("pandas", "Series"): Series,
    ("pandas", "DataFrame"): Frame,
    ("xarray", "DataArray"): Cube,
    ("xarray", "Dataset"): Cube,
}


class Nest(Form):
    """A dictionary's items are found by their keys, in whatever order they come."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._kind, self._items = node["kind"], list(map(form_of, node["items"]))
        self._keys = node["keys"] if self._kind == "dict" else range(len(self._items))
        ends = list(itertools.accumulate((item.size for item in self._items), initial=0))
        self._columns = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.size = ends[-1]

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        keys = self._keys
        if self._kind == "dict":
            if not (isinstance(item, Mapping) and set(item) == set(keys)):
                raise Misshapen(f"{place} had the keys {keys} before, but is now {item!r:.80}")
        elif (size := len(list(item)) if np.iterable(item) else 0) != len(keys):
            text = f"{place} has {size} items, but had {len(keys)} before"
            raise Misshapen(text, short=size < len(keys))
        elif hasattr(item, "_fields") and list(item._fields) != (fields := self.node.get("keys")):
            raise Misshapen(f"{place} has the fields {item._fields}, but had {fields} before")
        for key, own in zip(keys, self._items, strict=True):
            yield from own.pieces(item[key], f"{place}[{key!r}]")

    def build(self, values: Array, typed: bool) -> Any:
        pairs = zip(self._items, self._columns, strict=True)
        items = [own.build(values[..., columns], typed) for own, columns in pairs]
        if self._kind == "dict":
            return dict(zip(self._keys, items, strict=True))
        if "keys" in self.node:
            return _named(tuple(self.node["keys"]))(*items)
        return items if self._kind == "list" else tuple(items)

    def places(self, place: str) -> Iterator[str]:
        for name, own in self._named_items(place):
            yield from own.places(name)

    def bare(self) -> Node:
        return self.node | {"items": [own.bare() for own in self._items]}

    def walk(self, place: str) -> Iterator[tuple[str, Form]]:
        yield place, self
        for name, own in self._named_items(place):
            yield from own.walk(name)

    def _named_items(self, place: str) -> Iterator[tuple[str, Form]]:
        if self._kind != "dict" and "keys" in self.node:
            names = [f"{place}.{field}" for field in self.node["keys"]]
        else:
            names = [f"{place}[{key!r}]" for key in self._keys]
        return zip(names, self._items, strict=True)


def form_of(node: Node) -> Form:
    kinds: dict[str, type[Form]] = {"array": Numbers, "complex": Numbers, "series": Series}
    kinds |= {"frame": Frame, "data_array": Cube, "dataset": Cube}
    return kinds.get(node["kind"], Nest)(node)


def describe(item: Any) -> Node:
    """A node has `lost` if it does not come back just as it is, with the reason."""
    for (library, name), form in _LABELLED.items():
        if isinstance(item, getattr(sys.modules.get(library), name, ())):
            try:
                return form.describe(item)
            except Unwritable as error:
                return _unlabelled(item) | {"lost": f"has the label {error}, which cannot be saved"}
    return _unlabelled(item)


def _unlabelled(item: Any) -> Node:
    if not isinstance(item, Mapping | list | tuple):
        return Numbers.describe(item)
    if isinstance(item, Mapping):
        keys = [key.item() if isinstance(key, np.generic) else key for key in item]
        if strays := [key for key in keys if not isinstance(key, str | int | float)]:
            raise NotNumbers(f"a dictionary with the key {strays[0]!r}, which is no text or number")
        node = {"kind": "dict", "keys": keys, "items": list(map(describe, item.values()))}
    else:
        node = {"kind": "list" if isinstance(item, list) else "tuple"}
        node |= {"keys": list(item._fields)} if hasattr(item, "_fields") else {}
        node |= {"items": list(map(describe, item))}
    return node if type(item) in (dict, list, tuple) else node | {"lost": f"is {class_of(item)}"}


@functools.cache
def _named(fields: tuple[str, ...]) -> Any:
    return collections.namedtuple("Output", fields, rename=True)
