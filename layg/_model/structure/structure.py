"""A whole output's form."""

import contextlib
import copy
import importlib
from collections import deque
from typing import Any, Self

import numpy as np

from layg._core.records import Array
from layg._model.structure.arrays import (
    Numbers,
    check_meaning,
    is_ordinary,
    numbers,
    turned_complex,
)
from layg._model.structure.form import Misshapen, Node
from layg._model.structure.nests import describe, form_of

_TRIALS = 20  # outputs: one alone may hide a difference, as where it fits the data exactly


class Structure:
    """A real number, a 1-D array and a flat list of numbers are all `plain`: just a vector."""

    def __init__(self, root: Node) -> None:
        self.root, self._form = root, form_of(root)
        self.plain = (
            root["kind"] == "array"
            and len(root["shape"]) < 2
            and "masked" not in root
            and root.get("whole") != "bool"
        )
        self.first: Array | None = None
        """The numbers of an output that had this form, if one is known."""
        self.untried: deque[tuple[Any, Array]] = deque()
        """Outputs that do not come back as they were, each as it was and as its numbers."""
        self._trials_left = _TRIALS

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.root,), {"first": self.first}

    @classmethod
    def of(cls, output: Any) -> Self:
        if type(output) not in (list, tuple) or not all(map(_is_number, output)):
            return cls(describe(output))
        root = Numbers.describe(output)
        if output and all(map(is_ordinary, output)):
            del root["lost"], root["harmless"]
        else:
            root["lost"] = "is a list of another library's numbers"
        return cls(root)

    def flatten(self, output: Any) -> Array:
        """A new vector, without the masked entries. A `plain` one may have any length."""
        if not self.plain:
            pieces = [np.empty(0), *self._form.pieces(output, "the output")]
            return np.concatenate(pieces, dtype=float)
        if isinstance(output, float) and "meaning" not in self.root:  # a quick theory's usual case
            return np.array([output])
        if type(output) is not np.ndarray and not Structure.of(output).plain:
            raise Misshapen(f"the output is {output!r:.80}, but was a vector before")
        check_meaning(self.root, output, "the output")
        if (array := numbers(output)).dtype.kind == "c":
            raise turned_complex("the output")
        if array.ndim > 1:
            raise Misshapen(f"the output has the shape {array.shape}, but was a vector before")
        return np.array(array, dtype=float, ndmin=1)

    def restore(self, values: Array, typed: bool = True) -> Any:
        """From a vector (m,), or a batch (q, m), whose first axis comes first in each array.

        The result may share memory with `values`. Unless `typed`, whole numbers are floats.
        """
        return values if self.plain else self._form.build(values, typed)

    def witness(self, output: Any, values: Array) -> None:
        """Note a sound output, with its numbers."""
        if self.first is None:
            self.first = values
        if self._trials_left and self.losses():
            self._trials_left -= 1
            with contextlib.suppress(Exception):  # not every object can be copied
                output = copy.deepcopy(output)
            self.untried.append((output, values))

    def losses(self) -> dict[str, Node]:
        """The parts that come back as something plainer, by a sentence that says why."""
        parts = self._form.walk("output")
        return {f"{at} {own.node['lost']}": own.node for at, own in parts if "lost" in own.node}

    def bare(self) -> "Structure":
        """The same numbers in arrays of floats, with no labels."""
        root = self._form.bare()
        return self if root == self.root or self.plain else Structure(root)

    def places(self, size: int) -> list[str]:
        """How a user would refer to each of the numbers."""
        if self.plain:
            return [f"output[{position}]" for position in range(size)]
        return list(self._form.places("output"))

    def change_from(self, other: "Structure", *, renaming: bool = False) -> str:
        """The first number that is not the same in both, unless it was only renamed, or nothing."""
        if self.plain or other.plain or self.root == other.root or other.missing():
            return ""
        now, before = self.places(0), other.places(0)
        known = set(before)
        for position, (new, old) in enumerate(zip(now, before, strict=False)):
            if new != old and (new in known or not renaming):
                return f"number {position} of the output is {new}, and was {old}"
        return ""

    @property
    def size(self) -> int:
        """How many numbers it has, unless it is `plain`."""
        return self._form.size

    @property
    def kinds(self) -> set[str]:
        return {own.node["kind"] for _, own in self._form.walk("")}

    @property
    def labelled(self) -> bool:
        return any(own.library for _, own in self._form.walk(""))

    def missing(self) -> str:
        """A library that `restore` needs, and that cannot be imported, or else nothing."""
        for library in filter(None, {own.library for _, own in self._form.walk("")}):
            try:
                importlib.import_module(library)
            except ImportError:
                return library
        return ""


PLAIN = Structure({"kind": "array", "shape": []})


def _is_number(item: Any) -> bool:
    return np.isscalar(item) or (getattr(item, "ndim", None) == 0 and not np.ma.is_masked(item))
