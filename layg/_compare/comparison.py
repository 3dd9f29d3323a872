"""`layg.compare`, and what it returns."""

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from layg._compare import formats, table
from layg._compare.columns import as_row, tabulate
from layg._compare.entries import Entry, Source, gather
from layg._compare.groups import CHI2
from layg._compare.notes import all_notes, notes_on
from layg._results.several import all_names, check_names

_NO_TERMINAL = 1000, 24  # in a file, the table need not be cut


class Comparison:
    """Several runs side by side. It prints as a table, and a notebook shows it."""

    def __init__(self, entries: list[Entry], names: Sequence[str] | None) -> None:
        self._columns = columns = tabulate(entries)
        self._known = all_names([entry.result for entry in entries])
        usual = [name for name in self._known if not name.startswith(CHI2)]
        self._names = usual if names is None else check_names(names, self._known)
        self.rows: list[dict[str, Any]] = [
            as_row(column) | {"notes": notes_on(column, columns)} for column in columns
        ]
        """A dictionary of plain data for each run, in the order given."""

    def to_latex(self, names: Sequence[str] | None = None) -> str:
        """The table, with only these parameters if they are given. It needs no package."""
        chosen = self._names if names is None else check_names(names, self._known)
        return formats.as_latex(*self._content(chosen))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write comparison.html and .tex, and triangle.png and .pdf. Returns the page's path."""
        from layg._compare.page import write_page

        out, shown = Path(folder).expanduser(), formats.as_html(*self._content(self._names))
        return write_page(out, self._columns, self._names, shown, self.to_latex())

    def _content(self, names: list[str]) -> tuple[table.Line, list[list[table.Line]], list[str]]:
        columns = self._columns
        return table.header(columns), table.sections(columns, names), all_notes(columns)

    def _repr_html_(self) -> str:
        return str(formats.as_html(*self._content(self._names)))

    def __repr__(self) -> str:
        width = shutil.get_terminal_size(_NO_TERMINAL).columns
        return formats.as_text(*self._content(self._names), width)


def compare(
    runs: Iterable[Source] | Mapping[str, Source], *, names: Sequence[str] | None = None
) -> Comparison:
    """Limits side by side, Δχ² and ln B between models, and shifts between data sets.

    Args:
        runs: folders of finished runs or `Result`s, in a list or by their labels. Δχ² and ln B are
            against the first run on the same data.
        names: the parameters to show. By default, all that any run has.
    """
    return Comparison(gather(runs), names)
