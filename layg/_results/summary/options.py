"""A component's options as plain data, which differs whenever they do."""

import functools
import hashlib
import inspect
import os
import types
from collections.abc import Mapping
from typing import Any

import numpy as np

from layg._core.registry import options_of

_DEEPEST = 6  # objects within objects, which may lead back to the first
_LISTED = 16  # numbers: a larger array is recorded by its digest


def setting(value: object, *, learns: bool = False, depth: int = 0) -> Any:
    """A simple value as it is, and an object as its class with its attributes.

    What a component that `learns` holds beside its options is left out, unless it is simple.
    """
    if simple(value):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if depth == _DEEPEST or isinstance(value, types.ModuleType | type):
        return getattr(value, "__name__", class_name(value))
    inner = functools.partial(setting, learns=learns, depth=depth + 1)
    if isinstance(value, Mapping):
        return {str(name): inner(item) for name, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=str)
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, bytes | complex | range | slice):
        return repr(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.size <= _LISTED or array.dtype.hasobject:
            return setting(array.tolist(), depth=depth + 1)
        return f"an array of shape {array.shape}, {_digest(array.tobytes())}"
    held = _attributes(value, learns)
    return {"class": class_name(value), **{name: inner(item) for name, item in held.items()}}


def simple(value: object) -> bool:
    return isinstance(value, str | int | float | np.integer | np.floating | np.bool_ | None)


def class_name(component: object) -> str:
    return f"{type(component).__module__}.{type(component).__qualname__}"


def _attributes(value: object, learns: bool) -> dict[str, Any]:
    if isinstance(value, functools.partial):
        return {"function": value.func, "arguments": value.args, "keywords": value.keywords}
    if isinstance(value, types.MethodType):
        return {"function": value.__func__, "of": value.__self__}
    if isinstance(value, types.FunctionType):
        return {
            "name": value.__qualname__,
            "code": _code_digest(value.__code__),
            "defaults": [value.__defaults__, value.__kwdefaults__],
            "uses": _used_by(value),
        }
    if inspect.isroutine(value) or isinstance(value, np.ufunc):
        return {"name": getattr(value, "__name__", None)}
    slots = [
        name
        for name, member in inspect.getmembers_static(type(value))
        if isinstance(member, types.MemberDescriptorType) and hasattr(value, name)
    ]
    held = {name: getattr(value, name) for name in slots} | dict(getattr(value, "__dict__", {}))
    held = {name.lstrip("_"): item for name, item in held.items()}
    if not learns:
        return held
    asked = inspect.signature(type(value).__init__).parameters
    given = {name: item for name, item in options_of(value).items() if not simple(item)}
    return given | {name: item for name, item in held.items() if simple(item) or name in asked}


def _used_by(function: types.FunctionType) -> dict[str, Any]:
    """The variables that it closes over, and the global numbers and arrays that it reads."""
    try:
        found = inspect.getclosurevars(function)
    except ValueError:  # one of them is not set yet
        return {}
    data = {
        name: item
        for name, item in sorted(found.globals.items())
        if simple(item) or isinstance(item, np.ndarray)
    }
    return data | dict(found.nonlocals)


def _code_digest(code: types.CodeType) -> str:
    constants = [
        _code_digest(item) if isinstance(item, types.CodeType) else setting(item)
        for item in code.co_consts
    ]
    return _digest(code.co_code + repr([code.co_names, constants]).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
