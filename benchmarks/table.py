"""The table that every benchmark adds rows to."""

from collections.abc import Iterable
from typing import NamedTuple

from rich.console import Console
from rich.table import Table


class Row(NamedTuple):
    """How many times better `what` is than `against`. A row with no target only informs."""

    what: str
    against: str
    ratio: float
    target: float | None
    detail: str

    @property
    def met(self) -> bool:
        return self.target is None or self.ratio >= self.target


def show(rows: Iterable[Row]) -> None:
    """Print the rows, each with whether it meets its target."""
    table = Table("What", "Against", "Ratio", "Target", "Met", "Detail")
    for row in rows:
        ratio = f"{row.ratio:,.0f}×" if row.ratio >= 100 else f"{row.ratio:.3g}×"
        verdict = ("", "")
        if row.target is not None:
            verdict = f"{row.target:,g}×", "yes" if row.met else "NO"
        table.add_row(row.what, row.against, ratio, *verdict, row.detail)
    console = Console(markup=False)
    console.width = console.width if console.is_terminal else 160
    console.print(table)
