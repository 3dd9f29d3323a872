"""Numbers and arrays: real, complex or whole, and perhaps masked."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from layg._core.records import Array
from layg._model.structure.form import Form, Misshapen, Node, NotNumbers

_ROUNDING = 1e-12  # of a whole number: what an emulator may add to one that never changes
_OWN = (np.ndarray, np.ma.MaskedArray, np.memmap)


class Numbers(Form):
    """A complex number takes two places, and a masked one none."""

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.shape, self._complex = tuple(node["shape"]), node["kind"] == "complex"
        self._masked, self._whole = node.get("masked"), node.get("whole")
        self._count = math.prod(self.shape)
        self._kept = np.delete(np.arange(self._count), self._masked or [])
        self.size = len(self._kept) * (1 + self._complex)

    @staticmethod
    def describe(item: Any) -> Node:
        array = numbers(item)
        kind = "complex" if array.dtype.kind == "c" else "array"
        node: Node = {"kind": kind, "shape": list(array.shape)}
        if np.ma.isMaskedArray(item):
            node["masked"] = _masked(item)
        if array.dtype.kind in "iub":
            node["whole"] = array.dtype.name
        if not is_ordinary(item):
            # The arrays of jax, torch and their like have neither labels nor units.
            harmless = hasattr(type(item), "__dlpack__") and not isinstance(item, np.ndarray)
            node |= {"lost": f"is {class_of(item)}", "harmless": harmless}
        return node | ({"meaning": meaning} if (meaning := _meaning(item)) else {})

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        array = numbers(item)
        if array.shape != self.shape:
            text = f"{place} has the shape {array.shape}, but had {self.shape} before"
            raise Misshapen(text, short=array.size < self._count)
        if _masked(item) != (self._masked or []):
            raise Misshapen(f"{place} has another mask than before, and a mask cannot be emulated")
        check_meaning(self.node, item, place)
        if array.dtype.kind == "c" and not self._complex:
            raise turned_complex(place)
        kept = array.ravel()[self._kept]
        yield kept.astype(complex).view(float) if self._complex else kept

    def build(self, values: Array, typed: bool) -> Any:
        kept: Any = np.ascontiguousarray(values).view(complex) if self._complex else values
        if self._whole and typed:
            kept = as_whole(kept, self._whole)
        batch = values.shape[:-1]
        if self._masked is None:
            array = kept.reshape(batch + self.shape)
            return array.item() if kept.dtype.kind == "i" and not array.ndim else array[()]
        filler = np.nan if kept.dtype.kind in "fc" else 0
        array = np.ma.array(np.full((*batch, self._count), filler, kept.dtype), mask=True)
        array[..., self._kept] = kept
        return array.reshape(batch + self.shape)

    def places(self, place: str) -> Iterator[str]:
        positions = [", ".join(map(str, position)) for position in np.ndindex(self.shape)]
        return self.named([f"{place}[{positions[i]}]" if self.shape else place for i in self._kept])

    def named(self, entries: list[str]) -> Iterator[str]:
        """A name for each number, from one for each entry."""
        parts = (".real", ".imag") if self._complex else ("",)
        return (entry + part for entry in entries for part in parts)

    def bare(self) -> Node:
        return {name: value for name, value in self.node.items() if name != "whole"}


def numbers(item: Any) -> np.ndarray[Any, Any]:
    if type(item) in (list, tuple) and not all(map(is_ordinary, item)):
        item = list(map(numbers, item))
    try:
        # A quantity may warn when NumPy strips its unit.
        array = np.asarray(item.magnitude if hasattr(type(item), "magnitude") else item)
        if array.dtype.kind in "fiubc":
            return array
    except (ValueError, TypeError, RuntimeError):  # ragged, or on another device
        pass
    raise NotNumbers(f"{item!r:.80}{_advice(item)}")


def as_whole(values: Array, dtype: str) -> Any:
    """In this type if they are whole. What is predicted between whole numbers stays as it is."""
    if dtype == "bool":
        return values if np.isnan(values).any() else values > 0.5
    with np.errstate(invalid="ignore"):
        whole = np.rint(values).astype(dtype)
    return whole if (abs(whole - values) <= _ROUNDING * abs(values)).all() else values


def is_ordinary(item: Any) -> bool:
    """Whether a NumPy array of its numbers is all that there is to it."""
    return type(item) in _OWN or bool(np.isscalar(item))


def class_of(item: Any) -> str:
    return f"of the class {type(item).__module__.partition('.')[0]}.{type(item).__name__}"


def check_meaning(node: Node, item: Any, place: str) -> None:
    if (now := _meaning(item)) != (before := node.get("meaning", "")):
        raise Misshapen(f"{place} has {now or 'no unit'}, but had {before or 'no unit'} before")


def turned_complex(place: str) -> Misshapen:
    return Misshapen(
        f"{place} is complex, but was real before (if it can be either, use .astype(complex))"
    )


def _meaning(item: Any) -> str:
    """What another library's array says of its numbers, which must then stay the same."""
    if is_ordinary(item):
        return ""
    if type(item) in (list, tuple):
        meanings = list(map(_meaning, item))
        return ", ".join(meanings[:1] if len(set(meanings)) == 1 else meanings)
    if (columns := getattr(item, "columns", None)) is not None:
        return f"the columns {list(columns)}"
    unit = getattr(item, "unit", getattr(item, "units", None))
    return "" if unit is None else f"the unit {unit}"


def _masked(item: Any) -> list[int]:
    return np.flatnonzero(np.ma.getmaskarray(item)).tolist() if np.ma.isMaskedArray(item) else []


def _advice(item: Any) -> str:
    if dataclasses.is_dataclass(item):
        return " (return dataclasses.asdict of it)"
    if getattr(getattr(item, "dtype", None), "names", None):
        return " (return a dictionary of its fields)"
    if hasattr(item, "toarray"):
        return " (return its .toarray(), or its .data if the pattern is fixed)"
    if hasattr(item, "detach"):
        return " (return its .detach().cpu().numpy())"
    return ""
