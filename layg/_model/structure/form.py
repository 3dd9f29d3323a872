"""What every part of an output's form can do."""

from collections.abc import Iterator
from typing import Any, TypeAlias

from layg._core.records import Array

Node: TypeAlias = dict[str, Any]
"""A form as strict JSON, so that it can be saved. docs/formats.md lists the kinds."""

POINT = "point"
"""The name of the axis that a batch adds to a labelled output."""


class NotNumbers(Exception):
    """An output holds something that cannot be emulated."""


class Misshapen(Exception):
    """An output does not have the structure. It is `short` if only its arrays are too small."""

    def __init__(self, text: str, short: bool = False) -> None:
        super().__init__(text)
        self.short = short


class Form:
    """One part of an output, which takes `size` real numbers. `place` is how a user writes it."""

    size: int
    library: str | None = None
    """What must be installed to build it."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def pieces(self, item: Any, place: str) -> Iterator[Array]:
        """The item's numbers, in order, if it has this form."""
        raise NotImplementedError

    def build(self, values: Array, typed: bool) -> Any:
        """From values (size,) or (q, size). Unless `typed`, whole numbers are left as floats."""
        raise NotImplementedError

    def places(self, place: str) -> Iterator[str]:
        """A name for each of the numbers."""
        raise NotImplementedError

    def bare(self) -> Node:
        """The form with the same numbers in plain arrays of floats."""
        raise NotImplementedError

    def walk(self, place: str) -> Iterator[tuple[str, "Form"]]:
        """This form, and those inside it."""
        yield place, self

    def drop(self, what: str) -> None:
        """Note that a remark on the numbers, such as a name, has changed and is no longer kept."""
        self.node["lost"] = f"has {what}, which changes from call to call"
