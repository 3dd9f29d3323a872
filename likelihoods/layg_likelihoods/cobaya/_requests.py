"""What a model asks of a theory, and the wider requests of a store that it can be given instead.

A Cobaya theory merges whatever its likelihoods ask for, and each looks up its own part. So a theory
that gets the requests of several analyses computes one result that serves them all.
"""

import ast
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from cobaya.model import as_requirement_list
from cobaya.theory import Theory

Request = list[str]
"""A product's name, and its options as the text of a Python literal."""

UNWRITTEN = "?"
"""In place of options that hold an object."""
_SHOWN = 4  # values of an option in a message


class Requests:
    """Takes over a theory's `must_provide`. With `imposed` ones, it asks for those first."""

    def __init__(
        self, theory: Theory, imposed: list[Request] | None = None, derived: Sequence[str] = ()
    ) -> None:
        self.own: list[Request] = []
        self.unmet: dict[str, str] = {}
        """Those of its own that the imposed ones do not cover, each in words."""
        self._theory, self._imposed, self._derived = theory, imposed, derived
        self._visible = True
        self._ask, theory.must_provide = theory.must_provide, self._hear

    def _hear(self, **requests: Any) -> Any:
        first, heard = not self.own, [[name, write(own)] for name, own in requests.items()]
        self.own += [request for request in heard if request not in self.own]
        if self._imposed is None:
            return self._ask(**requests)
        needs = self._impose(self._imposed) if first else []
        for request, (name, options) in zip(heard, requests.items(), strict=True):
            known = request in self._imposed
            if not (known or self._visible or options is None) or self._changes(name, options):
                self.unmet[name] = _in_words(name, options, self._imposed)
            if not known:
                needs += as_requirement_list(self._ask(**{name: options}) or [])
        return needs

    def _impose(self, imposed: list[Request]) -> list[Any]:
        theory, needs = self._theory, []
        theory.output_params = list(dict.fromkeys([*self._derived, *theory.output_params]))
        before = _held(theory)
        for name, options in imposed:
            needs += as_requirement_list(self._ask(**{name: read(options)}) or [])
        heeds = type(theory).must_provide is not Theory.must_provide
        self._visible = not heeds or _held(theory) != before
        return needs

    def _changes(self, name: str, options: Any) -> bool:
        """Whether the theory would compute anything else, as a copy of it shows.

        So it would if it lacks a redshift, or if it keeps only the last request.
        """
        probe = object.__new__(type(self._theory))
        vars(probe).update(_copied(vars(self._theory)))
        type(probe).must_provide(probe, **{name: _copied(options)})
        return _held(probe) != _held(self._theory)


def write(options: Any) -> str:
    with contextlib.suppress(TypeError, ValueError):
        ast.literal_eval(text := repr(_tagged(options)))
        return text
    return UNWRITTEN


def read(text: str) -> Any:
    return _untagged(ast.literal_eval(text))


def _tagged(item: Any) -> Any:
    if isinstance(item, Mapping):
        return "dict", [(_tagged(key), _tagged(value)) for key, value in item.items()]
    if isinstance(item, np.ndarray):
        return "array", item.tolist()
    if isinstance(item, set | frozenset):
        return "set", sorted(map(_tagged, item), key=repr)
    if isinstance(item, list | tuple | range):
        return "tuple" if isinstance(item, tuple) else "list", list(map(_tagged, item))
    item = item.item() if isinstance(item, np.generic) else item
    if item is None or isinstance(item, str | int | float):
        return item
    raise TypeError(type(item).__name__)


def _untagged(item: Any) -> Any:
    match item:
        case "dict", entries:
            return {_untagged(key): _untagged(value) for key, value in entries}
        case "array", entries:
            return np.array(entries)
        case kind, entries:
            return {"set": set, "tuple": tuple, "list": list}[kind](map(_untagged, entries))
    return item


def _copied(item: Any) -> Any:
    """Plain data is copied, and any other object is shared."""
    if isinstance(item, dict):
        copy = item.copy()
        for key, value in item.items():
            copy[key] = _copied(value)
        return copy
    if type(item) in (list, tuple):
        return type(item)(map(_copied, item))
    return item.copy() if isinstance(item, np.ndarray | set) else item


def _held(theory: Theory) -> set[tuple[Any, ...]]:
    """The plain values in its attributes, whatever their order and however often they occur."""
    return set(_leaves(vars(theory), ()))


def _leaves(item: Any, keys: tuple[Any, ...]) -> Iterator[tuple[Any, ...]]:
    if isinstance(item, Mapping):
        for key, value in item.items():
            yield from _leaves(value, (*keys, key))
    elif isinstance(item, np.ndarray):
        yield from ((*keys, repr(value)) for value in item.ravel().tolist())
    elif isinstance(item, list | tuple | set):
        for value in item:
            yield from _leaves(value, keys)
    elif item is None or isinstance(item, str | int | float | np.generic):
        yield *keys, repr(item.item() if isinstance(item, np.generic) else item)


def _in_words(name: str, options: Any, imposed: list[Request]) -> str:
    """With the values of its options that were not asked for, if the product was."""
    asked = [read(text) for other, text in imposed if other == name]
    stored, new = set(_leaves(asked, ())), dict[str, list[str]]()
    for leaf in dict.fromkeys(_leaves(options, ())) if asked else ():
        if leaf not in stored:
            new.setdefault(".".join(map(str, leaf[:-1])), []).append(leaf[-1])
    parts = [
        f"{key} = {', '.join(own[:_SHOWN])}{', …' * (len(own) > _SHOWN)}"
        for key, own in new.items()
    ]
    return f"{name} ({'; '.join(parts)})" if parts else name
