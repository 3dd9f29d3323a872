"""What the commands that take a configuration share."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from layg._cli.config import load_config
from layg._core.errors import InputError
from layg._parallel.job import together
from layg._parallel.workers import Workers
from layg._run.run import Run

Config = Annotated[
    Path, typer.Argument(help="A Python file that defines `run`, or a Cobaya YAML file.")
]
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
Outputs = Annotated[
    str | None, typer.Option(metavar="X,Y", help="The outputs, in order. Default: the rest.")
]
Decimal = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="A point or a comma. Default: as the table shows."),
]


class Job(NamedTuple):
    """A configuration, with where its results go. Only the `first` rank speaks."""

    loaded: Run | Callable[..., None]
    out: Path
    folder: Path
    first: bool

    @property
    def run(self) -> Run:
        if not isinstance(self.loaded, Run):
            raise InputError("This input asks for single points or a test: use `layg run`.")
        return self.loaded

    def default(self, name: str) -> Any:
        """A file of another kind than Python can name its own folder, seed and the like."""
        return getattr(self.loaded, f"default_{name}", None)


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
) -> Job:
    here = Path.cwd()  # before the configuration can change the directory
    with together() as team:
        loaded = load_config(config, out=out, force=force, resume=resume, team=team)
    if isinstance(loaded, Run) and (workers is not None or timeout is not None):
        given = loaded.workers or Workers(1)
        loaded.workers = replace(
            given,
            count=given.count if workers is None else workers,
            timeout=given.timeout if timeout is None else timeout,
        )
    out = Path(out or getattr(loaded, "default_out", None) or Path("chains") / config.stem)
    return Job(loaded, out, here / out.expanduser(), team.rank == 0)
