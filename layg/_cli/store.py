"""`layg store import` and `layg store export`."""

from pathlib import Path
from typing import Annotated

import typer

from layg._cli.config import load_run
from layg._cli.exits import reporting
from layg._cli.options import Decimal, Outputs, listed
from layg._core.errors import InputError, check_choice
from layg._store.store import find_store

app = typer.Typer(
    help="Move exact results between a store and a table.",
    no_args_is_help=True,
    rich_markup_mode=None,
)

_Folder = Annotated[Path, typer.Argument(help="The store, or the folder of a run.")]


@app.command("import")
def import_(
    table: Annotated[
        Path, typer.Argument(help="Text with named columns, and a row for each call.")
    ],
    store: _Folder,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the slow parameters from this run.")
    ] = None,
    parameters: Annotated[
        str | None, typer.Option(metavar="A,B", help="The slow parameters, in the theory's order.")
    ] = None,
    outputs: Outputs = None,
    decimal: Decimal = None,
) -> None:
    """Add past calls of the theory from a table: all of its rows, or none."""
    from layg._store.tables import import_table

    with reporting():
        names, found = listed(parameters), find_store(store)
        if config and names:
            raise InputError("Give either --config or --parameters.")
        if config:
            names = [p.name for p in load_run(config).likelihood.parameters if not p.fast]
        mark = decimal and check_choice("decimal mark", decimal, (".", ","))
        new, known = import_table(table, found, names, listed(outputs), mark)
    print(f"Imported {new:,} results into {found.path}." + f" {known:,} were known." * bool(known))


@app.command()
def export(
    store: _Folder,
    table: Annotated[Path, typer.Argument(help="The CSV file to write.")],
    force: Annotated[bool, typer.Option("--force", help="Replace the file.")] = False,
) -> None:
    """Write the calls that succeeded as CSV, with every digit."""
    from layg._store.tables import export_table

    with reporting():
        if table.exists() and not force:
            raise InputError(f"{table} exists. Replace it with --force, or choose another name.")
        count = export_table(find_store(store), table)
    print(f"Wrote {count:,} results to {table}.")
