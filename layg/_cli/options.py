"""What the commands that take a configuration share."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from layg._cli.config import load_config
from layg._cli.job import Job
from layg._cli.shelving import Shelving
from layg._parallel.job import together
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._run.run import Run
from layg._store.shelf import Shelf

KINDS = "A Python file that defines `run`, a Cobaya YAML file or a CosmoSIS ini file."
Config = Annotated[Path, typer.Argument(help=KINDS)]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder for the results. Default: chains/<config>."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="One seed gives one result. Default: drawn.")
]
WorkerCount = Annotated[
    int | None, typer.Option(metavar="N", help="Make N exact calls at a time, in other processes.")
]
Timeout = Annotated[
    float | None, typer.Option(metavar="S", help="End an exact call after S seconds.")
]
StoreFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep the exact results here, to share them between runs."),
]
Explore = Annotated[
    bool, typer.Option("--explore", help="Search the whole prior for modes, despite any starts.")
]
Budget = Annotated[
    int | None,
    typer.Option(metavar="N", help="A run's budget. At 0 it fits from the store alone."),
]
Outputs = Annotated[
    str | None, typer.Option(metavar="X,Y", help="The outputs, in order. Default: the rest.")
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="A point or a comma. Default: as the table shows."),
]


def listed(names: str | None) -> list[str] | None:
    return [name.strip() for name in names.split(",")] if names else None


def prepare(
    config: Path,
    out: Path | None,
    workers: int | None,
    timeout: float | None,
    *,
    force: bool = False,
    resume: bool = False,
    store: Path | None = None,
) -> Job:
    """For a command that takes one input."""
    shelf = Shelf(store) if store else None  # before the configuration can change the directory
    job = load_job(config, out, workers, timeout, config.stem, force=force, resume=resume)
    if shelving := open_shelf(job, shelf):
        shelving.prepare()
    if begin := job.default("begin"):
        begin()
    if shelving:
        shelving.update()
        shelving.use_likeliest()
    return job


def load_job(
    config: Path,
    out: Path | None,
    workers: int | None,
    timeout: float | None,
    name: str,
    **flags: bool,
) -> Job:
    """A loader may leave what is costly to its run's `default_begin`."""
    here, path = Path.cwd(), config.resolve()  # before the configuration can change the directory
    with together() as team:
        loaded = load_config(config, out=out, team=team, put_off=True, **flags)
    if isinstance(loaded, Run) and (workers is not None or timeout is not None):
        given = loaded.workers or Workers(1)
        loaded.workers = replace(
            given,
            count=given.count if workers is None else workers,
            timeout=given.timeout if timeout is None else timeout,
        )
    out = Path(out or getattr(loaded, "default_out", None) or Path("chains") / name)
    return Job(loaded, out, here / out.expanduser(), team.rank == 0, path)


def open_shelf(job: Job, shelf: Shelf | None) -> Shelving | None:
    """Without `--store`, a folder keeps to the store that the flag gave it before."""
    if not isinstance(run := job.loaded, Run):
        return None
    if shelf:
        job.learn_with(store=str(shelf.folder))
        return Shelving(job, shelf)
    if run.learning and run.learning.store is None:
        with together() as team:
            earlier = broadcast(team, lambda: job.earlier_store(unedited=True))
        if earlier and earlier.is_dir():
            job.learn_with(store=str(earlier))
    return None
