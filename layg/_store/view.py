"""Reads a store's results in one form of output, by the names of their numbers.

Each file has the form of the theory that wrote it. A theory that returns only some of the outputs
adds files with only those, which one that needs more passes over.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from layg._core.records import Evaluation, Rows
from layg._model.structure import Node, Structure

_POSITION = re.compile(r"\[\d+(, \d+)*\](\.real|\.imag)?$")
_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Filed(Evaluation):
    """A result as a file has it, with the `form` that its header gives."""

    form: Node | None = None


class View:
    """Of a store whose files have these `forms`, oldest first. Without a named form that is
    `wanted`, it is in the store's own: the oldest of the largest.
    """

    def __init__(self, wanted: Node | None = None, forms: Sequence[Node] = ()) -> None:
        self._stored = stored = [Structure(form) for form in forms]
        self._own = max(stored, key=lambda own: own.size, default=None)
        asked = Structure(wanted) if wanted else None
        self._wanted = asked if asked and not asked.plain else self._own
        self.form = self._wanted.root if self._wanted else None
        self.whole = all(map(self._is_in_order, stored))
        """Whether every file is read as it is. An output may then have been renamed."""
        self._known: list[tuple[Node | None, Rows | slice | None]] = []

    def reads(self, form: Node | None) -> bool:
        """Whether results in this form have all that is wanted."""
        return self._columns(form) is not None

    def is_own(self, form: Node | None) -> bool:
        """Whether they have no more than that, so that a failure is one of the wanted outputs."""
        if self.whole or not (form and self._wanted):
            return self.whole
        return self.reads(form) and Structure(form).size == self._wanted.size

    def read(self, result: Evaluation, form: Node | None) -> Evaluation | None:
        """None if it lacks an output, or is the failure of a theory that has other outputs."""
        if result.output is None:
            return result if self.is_own(form) else None
        if (columns := self._columns(form)) is None:
            return None
        if columns is _ALL or (self._own and not form and len(result.output) != self._own.size):
            return result  # one of a strange length is for the check of the store to refuse
        return replace(result, output=result.output[columns])

    def lacking(self) -> list[str]:
        """What is wanted and is not in the store's own form, with each array named once."""
        if not (self._wanted and self._own) or self._own.missing():
            return []
        stored = set(self._own.places(0))
        arrays = {_POSITION.sub("", place) for place in stored}
        places = [place for place in self._wanted.places(0) if place not in stored]
        names = (
            place if (name := _POSITION.sub("", place)) in arrays else name for place in places
        )
        return list(dict.fromkeys(names))

    def _is_in_order(self, stored: Structure) -> bool:
        assert self._wanted
        same = stored.size == self._wanted.size
        return same and not self._wanted.change_from(stored, renaming=True)

    def _columns(self, form: Node | None) -> Rows | slice | None:
        if not self._wanted or (self.whole and not form):
            return _ALL
        for known, columns in self._known:
            if known is form or known == form:
                return columns
        stored = Structure(form) if form else self._own
        assert stored
        in_order = stored.root == self.form or (self.whole and self._is_in_order(stored))
        self._known.append((form, columns := _ALL if in_order else _match(self._wanted, stored)))
        return columns


def forms_in(headers: Sequence[dict[str, Any]], key: str = "structure") -> list[Any]:
    """Each once, oldest first."""
    found: list[Any] = []
    for header in headers:
        if header.get(key) not in (None, *found):
            found.append(header[key])
    return found


def _match(wanted: Structure, stored: Structure) -> Rows | None:
    if wanted.missing() or stored.missing():
        return None
    places, asked = stored.places(0), wanted.places(0)
    columns = {place: column for column, place in enumerate(places)}
    if places == asked:
        return np.arange(len(places))
    # A label that is repeated names no one number.
    if len(columns) < len(places) or not columns.keys() >= set(asked):
        return None
    return np.array([columns[place] for place in asked])
