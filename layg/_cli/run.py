"""`layg run`."""

from pathlib import Path
from typing import Annotated

import typer

from layg._cli.config import load_run
from layg._cli.exits import UNTRUSTED, reporting
from layg._parallel.job import together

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
) -> None:
    """Sample a posterior, alone or under mpirun.

    Exit status: 0 for a result that can be trusted, 1 for an error in the model, 2 for bad input,
    and 3 for a run that ended unconverged or failed its audit.
    """
    from layg._cli.closing import show_result

    here = Path.cwd()  # before the configuration can change the directory
    with reporting(_STOPPED):
        with together() as team:
            composed = load_run(config)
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
