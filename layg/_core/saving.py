"""Turns a run's state into a tree of plain values and one block of numbers, and back.

Only classes that are marked `saved` can be rebuilt, and none of their code runs when they are.
"""

import copy
import dataclasses
import math
from collections import Counter
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")

_CLASSES: dict[str, type] = {}
_COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": set}
_MAPPINGS: dict[str, type] = {"dict": dict, "Counter": Counter}
_NUMERIC = "biuf"


def saved(kind: type[T]) -> type[T]:
    """Marks a class whose attributes are all plain data, or of such classes."""
    if _CLASSES.setdefault(kind.__name__, kind) is not kind:
        raise TypeError(f"Two saved classes are called {kind.__name__}.")
    return kind


def pack(value: Any) -> tuple[list[Any], bytes]:
    """Nodes that JSON can hold, each after those that it refers to, and the arrays' numbers."""
    packer = _Packer()
    packer.refer((value,))
    return packer.nodes, b"".join(packer.blocks)


def unpack(nodes: list[Any], numbers: bytes) -> Any:
    """The reverse. It raises `LookupError`, `TypeError` or `ValueError` if they make no sense."""
    made: list[Any] = []
    offset = 0

    def find(reference: Any) -> Any:
        return made[reference[0]] if isinstance(reference, list) else reference

    for name, content, *shape in nodes:
        item: Any
        if name == "array":
            item = np.frombuffer(numbers, content, math.prod(shape[0]), offset)
            item, offset = item.reshape(shape[0]).copy()[()], offset + item.nbytes
        elif name in ("float", "bytes"):
            item = float.fromhex(content) if name == "float" else bytes.fromhex(content)
        elif name in _COLLECTIONS:
            item = _COLLECTIONS[name](map(find, content))
        elif name in _MAPPINGS:
            item = _MAPPINGS[name]({find(field): find(own) for field, own in content})
        else:
            item = _rebuilt(_CLASSES[name], {field: find(own) for field, own in content.items()})
        made.append(item)
    return made[-1][0]


def copied(value: T) -> T:
    """A copy that a step may change. It shares the arrays, which are never written to."""
    if type(value) is list:
        return cast(T, [copied(own) for own in cast(list[Any], value)])
    if isinstance(value, dict | set):
        return copy.copy(value)
    frozen = getattr(getattr(value, "__dataclass_params__", None), "frozen", False)
    if frozen or isinstance(value, tuple) or _CLASSES.get(type(value).__name__) is not type(value):
        return value
    return _rebuilt(type(value), {name: copied(own) for name, own in _attributes(value).items()})


class _Packer:
    def __init__(self) -> None:
        self.nodes: list[Any] = []
        self.blocks: list[bytes] = []
        self._places: dict[int, tuple[int, Any]] = {}
        """By id. It holds each object, so that no id is used twice."""

    def refer(self, item: Any) -> Any:
        if item is None or type(item) in (bool, int, str):
            return item
        if id(item) not in self._places:
            self.nodes.append(self._describe(item))
            self._places[id(item)] = len(self.nodes) - 1, item
        return [self._places[id(item)][0]]

    def _describe(self, item: Any) -> list[Any]:
        name, refer = type(item).__name__, self.refer
        if isinstance(item, np.ndarray | np.generic) and item.dtype.kind in _NUMERIC:
            self.blocks.append(item.tobytes())
            return ["array", item.dtype.str, item.shape]
        if isinstance(item, float | bytes):
            return ["float" if isinstance(item, float) else "bytes", item.hex()]
        if _CLASSES.get(name) is type(item):
            return [name, {field: refer(own) for field, own in _attributes(item).items()}]
        if name in _COLLECTIONS:
            return [name, [refer(own) for own in (sorted(item) if name == "set" else item)]]
        if name in _MAPPINGS:
            return [name, [[refer(field), refer(own)] for field, own in item.items()]]
        raise TypeError(f"A run's state cannot hold a {name}.")


def _attributes(item: Any) -> dict[str, Any]:
    if (fields := _fields(type(item))) is not None:
        return {name: getattr(item, name) for name in fields}
    return dict(vars(item))


def _rebuilt(kind: type[T], attributes: dict[str, Any]) -> T:
    """A field that has since been added at the end of a class takes its default."""
    if (fields := _fields(kind)) is not None and fields != tuple(attributes):
        added = fields[len(attributes) :]
        if fields[: len(attributes)] != tuple(attributes) or issubclass(kind, tuple):
            raise ValueError(f"{kind.__name__} has other fields now")
        if not all(hasattr(kind, name) for name in added):
            raise ValueError(f"{kind.__name__} has more fields now")
        attributes = attributes | {name: getattr(kind, name) for name in added}
    if issubclass(kind, tuple):
        return tuple.__new__(kind, attributes.values())
    item = object.__new__(kind)
    for name, value in attributes.items():
        object.__setattr__(item, name, value)
    return item


def _fields(kind: type) -> tuple[str, ...] | None:
    if dataclasses.is_dataclass(kind):
        return tuple(kind.__dataclass_fields__)
    return getattr(kind, "_fields", None)
