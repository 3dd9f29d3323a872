"""Tells a point where a model fails from a model that is broken."""

from collections.abc import Sequence

from layg._core.errors import InputError, ModelError
from layg._core.records import Array

NOT_FINITE = "the output is not finite"
# These come from the code or its set-up, and not from the values of the parameters.
FATAL = (
    AttributeError,
    ImportError,
    InputError,
    LookupError,
    MemoryError,
    ModelError,
    NameError,
    NotImplementedError,
    RecursionError,
    SyntaxError,
    TypeError,
)


def describe(point: Array, names: Sequence[str] | None) -> str:
    """The values in full, so that the user can repeat the call."""
    if names is None:
        return f"x = {point.tolist()}"
    return ", ".join(f"{name} = {x!r}" for name, x in zip(names, point.tolist(), strict=True))
