"""`layg compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import reporting
from layg._compare import comparison
from layg._core.errors import InputError

_SPELLED = {"Δ": "D", "χ": "chi", "²": "2", "±": "+-", "σ": "sd", "√": "sqrt", "−": "-"}


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR", help="The folders of finished runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write a page, the LaTeX and a triangle plot here."),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="TEXT", help="Once for each run. Default: its folder's name."),
    ] = None,
    name: Annotated[
        list[str] | None,
        typer.Option(metavar="PARAMETER", help="Once for each one to show. Default: all."),
    ] = None,
) -> None:
    """Set runs side by side: limits, Bayes factors, and shifts between data sets."""
    with reporting():
        if label and not len(folders) == len(label) == len(set(label)):
            raise InputError(f"Give a different --label for each of the {len(folders)} folders.")
        runs = dict(zip(label, folders, strict=True)) if label else folders
        found = comparison.compare(runs, names=name or None)
        _print(str(found))
        if out:
            page = found.save(out)
            _print(f"\nWrote {page}, and beside it comparison.tex and triangle.pdf and .png")


def _print(text: str) -> None:
    """A batch job's locale may know only ASCII."""
    encoding = sys.stdout.encoding or "utf-8"
    lacking = {ord(c): word for c, word in _SPELLED.items() if not c.encode(encoding, "ignore")}
    print(text.translate(lacking).encode(encoding, "replace").decode(encoding), flush=True)
