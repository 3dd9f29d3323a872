"""Labels as strict JSON and back: single values, arrays of them, and pandas indexes."""

import contextlib
import datetime
import math
import sys
from typing import Any

import numpy as np

from layg._model.structure.form import Form, Misshapen, Node


class Unwritable(Exception):
    """A label is an object that only a pickle could hold."""


def write(value: Any) -> Any:
    """Text, a number, a time, an array, or a nesting of those."""
    pandas = sys.modules.get("pandas")
    if isinstance(value, np.datetime64 | np.timedelta64):
        return {"scalar": write(np.asarray(value))}
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) is float and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (str, int, float, bool):
        return value
    if type(value) in (list, tuple):
        return {type(value).__name__: list(map(write, value))}
    if type(value) is dict:
        return {"dict": [[write(key), write(item)] for key, item in value.items()]}
    if type(value) is np.ndarray and value.dtype.kind != "V":
        flat = value.astype(np.int64) if value.dtype.kind in "mM" else value
        entries = list(map(write, flat.ravel().tolist()))
        return {"array": [value.dtype.str, list(value.shape), entries]}
    if type(value) is complex:
        return {"complex": repr(value)}
    if type(value) is bytes:
        return {"bytes": value.hex()}
    if type(value) in (datetime.date, datetime.time, datetime.datetime):
        return {type(value).__name__: value.isoformat()}
    if pandas and value is pandas.NA:
        return {"missing": None}
    if pandas and isinstance(
        value, pandas.Timestamp | pandas.Timedelta | pandas.Period | pandas.Interval
    ):
        return {"label": write_index(pandas.Index([value]))}
    raise Unwritable(f"{value!r:.60}")


def read(written: Any) -> Any:
    if not isinstance(written, dict):
        return written
    [(kind, content)] = written.items()
    match kind:
        case "scalar":
            return read(content)[()]
        case "float":
            return float(content)
        case "complex":
            return complex(content)
        case "bytes":
            return bytes.fromhex(content)
        case "list":
            return list(map(read, content))
        case "tuple":
            return tuple(map(read, content))
        case "dict":
            return {read(key): read(item) for key, item in content}
        case "array":
            dtype, shape, entries = content
            if np.dtype(dtype).kind == "O":
                return np.fromiter(map(read, entries), object).reshape(shape)
            return np.array(list(map(read, entries)), dtype).reshape(shape)
        case "date" | "time" | "datetime":
            return getattr(datetime, kind).fromisoformat(content)
    import pandas as pd

    return pd.NA if kind == "missing" else read_index(content)[0]


def write_or_none(value: Any) -> Any:
    try:
        return write(value)
    except Unwritable:
        return None


def write_remarks(remarks: dict[Any, Any]) -> Node:
    """The `attrs` that can be written, and what is `lost` if those are not all."""
    node: Node = {"attrs": []}
    for key, value in remarks.items():
        try:
            node["attrs"].append([write(key), write(value)])
        except Unwritable:
            node["lost"] = f"has the attribute {key!r}, which is no plain value"
    return node


def keep_steady(form: Form, node: Node, remarks: dict[Any, Any]) -> bool:
    """Drop from the node the `attrs` that have changed, and say whether there were any."""
    now, before = write_remarks(remarks)["attrs"], node["attrs"]
    steady = [pair for pair in before if pair in now]
    for key, _ in (pair for pair in before + now if pair not in steady):
        form.drop(f"the attribute {read(key)!r}")
    node["attrs"] = steady
    return bool(steady != before)


def read_remarks(pairs: list[list[Any]]) -> dict[Any, Any]:
    return {read(key): read(value) for key, value in pairs}


def write_index(index: Any) -> Node:
    """It raises `Unwritable` unless the very same index can be read back."""
    node = _index_node(index)
    with contextlib.suppress(ValueError, TypeError, KeyError):
        if type(again := read_index(node)) is type(index) and same_index(again, index):
            return node
    raise Unwritable(f"{index!r:.60}")


def read_index(node: Node) -> Any:
    import pandas as pd

    names = list(map(read, node["names"]))
    if "levels" in node:
        return pd.MultiIndex(list(map(read_index, node["levels"])), node["codes"], names=names)
    if "range" in node:
        index = pd.RangeIndex(*node["range"])
    elif "categories" in node:
        categories = read_index(node["categories"])
        index = pd.Index(pd.Categorical.from_codes(node["codes"], categories, node["ordered"]))
    elif "closed" in node:
        index = pd.IntervalIndex.from_arrays(*map(read_index, node["ends"]), node["closed"])
    elif "ordinals" in node:
        index = pd.Index(pd.arrays.PeriodArray(np.array(node["ordinals"]), dtype=node["dtype"]))
    elif "times" in node:
        index = pd.Index(read(node["times"]))
        if node["zone"]:
            index = index.tz_localize("UTC").tz_convert(node["zone"])
        with contextlib.suppress(ValueError):  # a calendar with holidays has no name
            index = type(index)(index, freq=node["step"])
    else:
        index = pd.Index(list(map(read, node["values"])), node["dtype"], tupleize_cols=False)
    return index.set_names(names)


def same_index(one: Any, other: Any) -> bool:
    zones = {str(getattr(index, "tz", None)) for index in (one, other)}
    return bool(one.equals(other) and list(one.names) == list(other.names) and len(zones) == 1)


def check_index(now: Any, before: Any, what: str, place: str) -> None:
    """To put rows back in order would mislead a likelihood that goes by their positions."""
    if same_index(now, before):
        return
    raise Misshapen(
        f"the {what} of {place} changed: {_change(now, before)}. Labels cannot be emulated, so "
        "give the same ones in the same order at every point, as reindex() does, and return "
        "whatever depends on the parameters as values",
        short=len(now) < len(before) and now.equals(before[: len(now)]),
    )


def shown(index: Any) -> list[str]:
    """Each label as a user would write it."""
    return [repr(x) if isinstance(x, str) else str(x) for x in index.tolist()]


def _change(now: Any, before: Any) -> str:
    if len(now) != len(before):
        return f"there are {len(now)} labels, and there were {len(before)}"
    for position, (new, old) in enumerate(zip(now.tolist(), before.tolist(), strict=True)):
        if repr(new) != repr(old):
            return f"label {position} is {new!r}, and was {old!r}"
    return f"it is named {list(now.names)}, and was named {list(before.names)}"


def _index_node(index: Any) -> Node:
    import pandas as pd

    node: Node = {"names": list(map(write, index.names))}
    if isinstance(index, pd.MultiIndex):
        codes = [own.tolist() for own in index.codes]
        return node | {"levels": list(map(_index_node, index.levels)), "codes": codes}
    if isinstance(index, pd.RangeIndex):
        return node | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.CategoricalIndex):
        categories, codes = _index_node(index.categories), index.codes.tolist()
        return node | {"categories": categories, "codes": codes, "ordered": bool(index.ordered)}
    if isinstance(index, pd.IntervalIndex):
        ends = [_index_node(index.left), _index_node(index.right)]
        return node | {"ends": ends, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return node | {"ordinals": index.asi8.tolist(), "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        times = write(np.asarray(index.tz_convert(None) if zone else index))
        return node | {"times": times, "zone": zone and str(zone), "step": index.freqstr}
    return node | {"values": list(map(write, index.tolist())), "dtype": str(index.dtype)}
