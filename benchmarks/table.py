"""The table that every benchmark adds rows to."""

from collections.abc import Iterable
from typing import NamedTuple

from rich.console import Console
from rich.table import Table


class Row(NamedTuple):
    """How many times better `what` is than `against`. The target is met if ratio >= target."""

    what: str
    against: str
    ratio: float
    target: float
    detail: str


def show(rows: Iterable[Row]) -> None:
    """Print the rows, each with whether it meets its target."""
    table = Table("What", "Against", "Ratio", "Target", "Met", "Detail")
    for row in rows:
        ratio = f"{row.ratio:,.0f}×" if row.ratio >= 100 else f"{row.ratio:.3g}×"
        met = "yes" if row.ratio >= row.target else "NO"
        table.add_row(row.what, row.against, ratio, f"{row.target:,g}×", met, row.detail)
    console = Console(markup=False)
    console.width = console.width if console.is_terminal else 160
    console.print(table)
