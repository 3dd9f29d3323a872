"""`layg report`."""

from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import reporting


def report(
    folder: Annotated[Path, typer.Argument(help="The folder of a run, finished or not.")],
    other: Annotated[Path | None, typer.Argument(help="A second run, to compare with it.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: the first run's folder."),
    ] = None,
) -> None:
    """Write report.html, and each of its figures under plots/."""
    from layg._report.report import write_report

    with reporting():
        page = write_report([folder, other] if other else [folder], out and out.expanduser())
    print(f"Wrote {page}, and its figures in {page.parent / 'plots'}")
