"""`layg ask`, `layg tell` and `layg work`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from layg._cli.exits import FINISHED, UNTRUSTED, WAITING, reporting
from layg._cli.job import Job
from layg._cli.options import (
    Budget,
    Config,
    Decimal,
    Explore,
    Out,
    Outputs,
    Seed,
    StoreFolder,
    Timeout,
    WorkerCount,
    listed,
    prepare,
)
from layg._core.errors import InputError, check_choice
from layg._core.records import Evaluation
from layg._core.settings import Learning
from layg._core.writing import make_folder, write_text
from layg._exact.trial import Entry
from layg._exact.trials import Trials
from layg._model.model import Model
from layg._results.text.numbers import clock
from layg._run.desk import Desk
from layg._run.opening import alone_at
from layg._run.study import MOST_OUTINGS, Study, Trial
from layg._store.log import Log
from layg._store.tables import header_line

_LISTED = 10  # ids in one message


def ask(
    config: Config,
    out: Out = None,
    count: Annotated[int, typer.Option(metavar="N", help="How many can run at once.")] = 1,
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The CSV file to write. Default: print it.")
    ] = None,
    seed: Seed = None,
    again: Annotated[
        bool,
        typer.Option("--again", help="Take the trials that are out for lost, and list them too."),
    ] = False,
    give_up: Annotated[
        str | None, typer.Option(metavar="ID,ID|all", help="Stop waiting for these trials.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Begin again from the folder's store.")
    ] = False,
    store: StoreFolder = None,
    explore: Explore = False,
    max_exact_calls: Budget = None,
) -> None:
    """List the next points to compute, or write the result if no more are needed.

    Exit status: 0 if there are points to run, 4 if it must wait for those that are out, 5 if it has
    finished and can be trusted, and 3 if it has finished and cannot. Errors are as for `run`.
    """
    from layg._cli.closing import show_result

    with reporting("Stopped. Nothing is lost: ask again."):
        to = to and to.expanduser().absolute()  # before the configuration can change the directory
        job = prepare(config, out, None, None, force=force, resume=not force, store=store)
        job.take_flags(explore, max_exact_calls, resume=not force)
        if seed is None and (force or not (job.folder / "run.json").exists()):
            seed = job.default("seed")
        study = job.run.study(job.folder, seed, force=force)
        names = [p.name for p in job.run.likelihood.parameters if not p.fast]
        if to and to.is_dir():
            raise InputError(f"--to must name a file, but {to} is a folder.")
        if to:  # before any trial is handed out in vain
            make_folder(to.parent)
        for number in [own.id for own in study.pending] if give_up == "all" else _ids(give_up):
            study.give_up(number)
        trials = study.ask(count, again=again)
        if to:  # even if it is empty, or an old list might be run again
            write_text(to, _lines(names, trials))
        elif trials:
            print(*_lines(names, trials), sep="", end="")
        if trials:
            _say(f"{_named([own.id for own in trials])} to run{f', in {to.name}' if to else ''}.")
            return
        if not study.finished:
            _say(_waiting(study, again))
            raise typer.Exit(WAITING)
        result = study.result()
    show_result(result.summary, job.out)
    raise typer.Exit(FINISHED if result.trusted else UNTRUSTED)


def tell(
    config: Config,
    table: Annotated[
        Path, typer.Argument(help="Text with the columns id, the outputs, and perhaps failure.")
    ],
    out: Out = None,
    outputs: Outputs = None,
    decimal: Decimal = None,
    force: Annotated[
        bool, typer.Option("--force", help="Store rows that seem to be out of step.")
    ] = False,
) -> None:
    """Store the results of trials from a table: all of its rows, or none."""
    from layg._run.telling import tell_table

    with reporting():
        path, mark = table.absolute(), decimal and check_choice("decimal mark", decimal, (".", ","))
        job = prepare(config, out, None, None, resume=True)
        desk = _desk(job)
        shown = table if Path.cwd() / table == path else path
        new, known = tell_table(desk, shown, listed(outputs), mark, force=force)
        desk.refresh()
    failed = sum(own.result.output is None for own in new)
    text = f"Stored {_counted(len(new), 'result')}" + f", {failed} of them failed" * bool(failed)
    text += f"; {known} had been told before" * bool(known)
    print(f"{text}. {_counted(len(desk.trials.out), 'trial')} still out.")


def work(
    config: Config,
    out: Out = None,
    trial: Annotated[
        str | None, typer.Option(metavar="ID,ID", help="Only these. Default: all that are out.")
    ] = None,
    workers: WorkerCount = None,
    timeout: Timeout = None,
) -> None:
    """Compute trials that are out, and tell their results. Many may do so at once."""
    from layg._run.work import work

    def report(entry: Entry, result: Evaluation | None) -> None:
        text = "is done, or is being computed by another job"
        if result:
            text = f"failed: {result.failure}" if result.output is None else "is done"
            text += f" ({clock(result.seconds)})"
        print(f"Trial {entry.id} {text}", flush=True)

    with reporting("Stopped. Every finished trial is stored, and the rest are still out."):
        job = prepare(config, out, workers, timeout, resume=True)
        desk = _desk(job)
        desk.refresh()
        if not desk.trials.entries:
            raise InputError(f"{job.out} has no trials. Begin with `layg ask`.")
        numbers = _ids(trial) if trial is not None else [own.id for own in desk.trials.out]
        if not numbers:
            print("No trial is out.")
            return
        work(desk, [desk.entry(number) for number in numbers], job.run.workers, report)


def _desk(job: Job) -> Desk:
    (trials := Trials(Log(job.folder))).refresh()
    learning = Learning(store=trials.plan.store)
    return Desk(job.folder, Model(alone_at(job.folder).as_recorded(job.run.likelihood, learning)))


def _lines(names: list[str], trials: list[Trial]) -> Iterator[str]:
    yield header_line(["id", *names])
    for trial in trials:
        yield ",".join(map(repr, [trial.id, *trial.slow.tolist()])) + "\n"


def _ids(text: str | None) -> list[int]:
    try:
        return [] if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"Give trials' ids, such as 7 or 7,8, and not {text!r}.") from None


def _waiting(study: Study, again: bool) -> str:
    text = f"Waiting for {_named([own.id for own in study.pending]).lower()}."
    if again:
        return (
            f"{text} None is handed out more than {MOST_OUTINGS} times: compute it, or --give-up."
        )
    return f"{text} To list them, or if a job was lost, add --again; or else --give-up."


def _named(ids: list[int]) -> str:
    if len(ids) > 2 and ids == list(range(ids[0], ids[-1] + 1)):
        return f"Trials {ids[0]} to {ids[-1]}"
    more = f" and {len(ids) - _LISTED} more" * (len(ids) > _LISTED)
    return f"Trial{'s' * (len(ids) > 1)} {', '.join(map(str, ids[:_LISTED]))}{more}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _say(text: str) -> None:
    """Apart from the list, which may be printed."""
    print(text, file=sys.stderr, flush=True)
