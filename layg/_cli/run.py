"""`layg run`."""

from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import UNTRUSTED, reporting
from layg._cli.options import KINDS, Budget, Explore, Seed, StoreFolder, Timeout, WorkerCount
from layg._cli.series import Flags, Series

_STOPPED = "Stopped. Every finished exact call is in the store: continue with --resume."


def run(
    configs: Annotated[list[Path], typer.Argument(help=f"{KINDS} Or several.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The folder for the results, or for a folder of each input's. "
            "Default: chains/<config>.",
        ),
    ] = None,
    seed: Seed = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in the folder, or start one.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the folder's chains. Its store is kept.")
    ] = False,
    workers: WorkerCount = None,
    timeout: Timeout = None,
    store: StoreFolder = None,
    explore: Explore = False,
    max_exact_calls: Budget = None,
) -> None:
    """Sample the posterior of each input in turn, alone, with workers or under mpirun.

    Exit status: 0 if every result can be trusted, 1 for an error in a model, 2 for bad input,
    and 3 if a run ended unconverged or failed its audit.
    """
    flags = Flags(out, seed, resume, force, workers, timeout, store, explore, max_exact_calls)
    with reporting(_STOPPED):
        trusted = Series(configs, flags).run()
    if not trusted:
        raise typer.Exit(UNTRUSTED)
