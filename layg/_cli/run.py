"""`layg run`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from layg._cli.config import load_run
from layg._cli.exits import UNTRUSTED, reporting
from layg._parallel.job import together
from layg._parallel.workers import Workers

_STOPPED = "Stopped. Every finished exact call is in the store: continue with --resume."


def run(
    config: Annotated[
        Path, typer.Argument(help="A Python file that defines `run`, or a Cobaya YAML file.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder for the results. Default: chains/<config>."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="One seed gives one result. Default: drawn.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in the folder, or start one.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the folder's chains. Its store is kept.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", help="Make N exact calls at a time, in other processes."),
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="S", help="End an exact call after S seconds.")
    ] = None,
) -> None:
    """Sample a posterior, alone, with workers or under mpirun.

    Exit status: 0 for a result that can be trusted, 1 for an error in the model, 2 for bad input,
    and 3 for a run that ended unconverged or failed its audit.
    """
    from layg._cli.closing import show_result

    here = Path.cwd()  # before the configuration can change the directory
    with reporting(_STOPPED):
        with together() as team:
            composed = load_run(config)
        if workers is not None or timeout is not None:
            given = composed.workers or Workers(1)
            composed.workers = replace(
                given,
                count=given.count if workers is None else workers,
                timeout=given.timeout if timeout is None else timeout,
            )
        # A file of another kind than Python can name its own folder and seed.
        out = Path(out or getattr(composed, "default_out", None) or Path("chains") / config.stem)
        if seed is None and not resume:
            seed = getattr(composed, "default_seed", None)
        folder = here / out.expanduser()
        result = composed.sample(folder, seed, resume=resume, force=force, progress=True)
    if team.rank == 0:
        show_result(result.summary, out)
    if not result.trusted:
        raise typer.Exit(UNTRUSTED)
