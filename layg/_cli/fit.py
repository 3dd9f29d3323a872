"""`layg best-fit` and `layg profile`."""

from typing import Annotated

import numpy as np
import typer

from layg._cli.exits import UNTRUSTED, reporting
from layg._cli.job import Job
from layg._cli.options import Config, Out, Seed, StoreFolder, Timeout, WorkerCount, prepare
from layg._core.errors import InputError
from layg._core.records import Array
from layg._core.writing import make_folder, writing
from layg._results.saved_profiles import profile_stem

_STOPPED = "Stopped. Every finished exact call is in the store."


def best_fit(
    config: Config,
    out: Out = None,
    seed: Seed = None,
    ignore_prior: Annotated[
        bool, typer.Option("--ignore-prior", help="Maximise the likelihood alone.")
    ] = False,
    workers: WorkerCount = None,
    timeout: Timeout = None,
    store: StoreFolder = None,
) -> None:
    """Find the maximum of the posterior, reusing the store of a run in the folder."""
    with reporting(_STOPPED):
        job = prepare(config, out, workers, timeout, store=store)
        find_best_fit(
            job, seed, ignore_prior or bool((job.default("best_fit") or {}).get("ignore_prior"))
        )


def find_best_fit(job: Job, seed: int | None, ignore_prior: bool) -> None:
    from layg._cli.fit_closing import show_best_fit

    seed = job.default("seed") if seed is None else seed
    fit = job.run.best_fit(job.folder, seed, ignore_prior=ignore_prior, progress=True)
    if job.first:
        show_best_fit(fit, job.out)
    if not fit.trusted:
        raise typer.Exit(UNTRUSTED)


def profile(
    config: Config,
    name: Annotated[str, typer.Argument(help="The sampled or derived parameter to hold.")],
    values: Annotated[
        list[str], typer.Argument(help="Numbers, or LOW:HIGH:COUNT for so many even steps.")
    ],
    out: Out = None,
    seed: Seed = None,
    with_prior: Annotated[
        bool, typer.Option("--with-prior", help="Maximise the posterior, not the likelihood alone.")
    ] = False,
    workers: WorkerCount = None,
    timeout: Timeout = None,
    store: StoreFolder = None,
) -> None:
    """Maximise the likelihood at each value of one parameter, and give its intervals."""
    from layg import plots
    from layg._cli.fit_closing import show_profile

    with reporting(_STOPPED):
        held = np.concatenate(
            [_values(part) for text in values for part in text.split(",") if part]
        )
        job = prepare(config, out, workers, timeout, store=store)
        found = job.run.profile(
            name, held, job.folder, seed, ignore_prior=not with_prior, progress=True
        )
        if job.first:
            make_folder(job.folder / "plots")
            figure, stem = plots.profile(found), profile_stem(name)
            with writing(job.folder / "plots"):
                for kind in ("png", "pdf"):
                    figure.savefig(job.folder / "plots" / f"{stem}.{kind}", dpi=160)
            show_profile(found, job.out / "plots" / f"{stem}.png")
    if not found.trusted:
        raise typer.Exit(UNTRUSTED)


def _values(text: str) -> Array:
    try:
        if ":" not in text:
            return np.array([float(text)])
        low, high, count = text.split(":")
        return np.linspace(float(low), float(high), int(count))
    except ValueError:
        raise InputError(f"{text!r} is neither a number nor LOW:HIGH:COUNT.") from None
