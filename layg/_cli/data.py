"""`layg data`."""

from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import reporting
from layg._core.registry import entry_points, load

_GROUP = "layg.data"


def data(
    folder: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to put them. Default: LAYG_DATA, or a cache."),
    ] = None,
) -> None:
    """Download the data files that the likelihoods need, unless they are there already."""
    with reporting():
        for name in entry_points(_GROUP):
            place = load(_GROUP, name, "data set")(folder)
            print(f"The {name} data are in {place}")
    if folder:
        print(f"Set LAYG_DATA={folder.absolute()} to use them.")
