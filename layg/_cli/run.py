"""`layg run`."""

from typing import Annotated

import typer

from layg._cli.exits import UNTRUSTED, reporting
from layg._cli.fit import find_best_fit
from layg._cli.options import Config, Out, Seed, Timeout, WorkerCount, prepare
from layg._run.run import Run

_STOPPED = "Stopped. Every finished exact call is in the store: continue with --resume."


def run(
    config: Config,
    out: Out = None,
    seed: Seed = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in the folder, or start one.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the folder's chains. Its store is kept.")
    ] = False,
    workers: WorkerCount = None,
    timeout: Timeout = None,
) -> None:
    """Sample a posterior, alone, with workers or under mpirun.

    Exit status: 0 for a result that can be trusted, 1 for an error in the model, 2 for bad input,
    and 3 for a run that ended unconverged or failed its audit.
    """
    from layg._cli.closing import show_result

    with reporting(_STOPPED):
        job = prepare(config, out, workers, timeout, force=force, resume=resume)
        if not (resume or force):
            resume, force = bool(job.default("resume")), bool(job.default("force"))
        if seed is None and not (resume and (job.folder / "run.json").exists()):
            seed = job.default("seed")
        if not isinstance(job.loaded, Run):
            if job.first:
                job.loaded(job.folder, seed, force)
            return
        if (wanted := job.default("best_fit")) is not None:
            find_best_fit(job, seed, wanted["ignore_prior"])
            return
        result = job.run.sample(job.folder, seed, resume=resume, force=force, progress=True)
    if job.first:
        show_result(result.summary, job.out)
    if not result.trusted:
        raise typer.Exit(UNTRUSTED)
