"""`layg compare`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import reporting
from layg._compare import comparison
from layg._core.errors import InputError


def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="The folders of finished runs.")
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
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may know only ASCII
    with reporting():
        if label and not len(folders) == len(label) == len(set(label)):
            raise InputError(f"Give a different --label for each of the {len(folders)} folders.")
        runs = dict(zip(label, folders, strict=True)) if label else folders
        found = comparison.compare(runs, names=name or None)
        print(found, flush=True)
        if out:
            page = found.save(out)
            print(f"\nWrote {page}, and beside it comparison.tex and triangle.pdf and .png")
