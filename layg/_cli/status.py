"""`layg status`."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from layg._cli.exits import reporting
from layg._exact.trials import Status, Trials
from layg._results.history import read_history
from layg._results.text.numbers import clock, rounded, verdict_line
from layg._run.desk import open_trials

_KINDS: tuple[Status, ...] = ("done", "failed", "out", "given up")
_LISTED = 20  # trials that are out, the longest first


def status(folder: Annotated[Path, typer.Argument(help="The folder of a study or a run.")]) -> None:
    """Show the stage, the calls, the trials that are out and the estimates so far."""
    from layg._cli.closing import show_status

    with reporting():
        trials = open_trials(folder := folder.expanduser())
        live = trials.plan.number and not trials.plan.ended
        facts, estimates = _of_trials(trials) if live else _of_history(folder)
    out = sorted(trials.out, key=lambda entry: max(trials.outings[entry.id]))
    rows = []
    for entry in out[:_LISTED]:
        outings = trials.outings[entry.id]
        since = max(outings).time
        when = time.strftime("%Y-%m-%d %H:%M", time.localtime(since))
        again = sum(not own.here for own in outings) - 1
        note = "in `layg run`" if max(outings).here else f"lost {again}×" * (again > 0)
        rows.append([str(entry.id), entry.purpose, when, clock(time.time() - since), note])
    rows += [[f"and {len(out) - _LISTED} more"]] * (len(out) > _LISTED)
    cells = {
        name: rounded(*values) if len(values) > 1 else (f"{values[0]:.6g}",)
        for name, values in estimates.items()
    }
    show_status(facts, rows, cells)


def _of_trials(trials: Trials) -> tuple[list[tuple[str, str]], dict[str, Any]]:
    report, tally = trials.plan.report, trials.tally()
    calls = ", ".join(f"{tally[kind]:,} {kind}" for kind in _KINDS if tally[kind] or kind == "done")
    calls += f", of a budget of {report['budget']:,}" if report.get("budget") else ""
    calls += f"; {report['coarse']:,} of the coarse model" if report.get("coarse") else ""
    stage = f"{report['stage']}, in round {report['round']}" if report else "checking the store"
    return [("Stage", stage), ("Calls", calls)], report.get("estimates", {})


def _of_history(folder: Path) -> tuple[list[tuple[str, str]], dict[str, Any]]:
    """Of a run that has ended, or that keeps no log of trials."""
    history = read_history(folder)
    summary, stage = history.summary, history.summary.get("stage") or "not begun"
    facts = [("Stage", f"finished. {verdict_line(summary)}" if history.finished else stage)]
    if calls := summary.get("calls"):
        facts.append(
            ("Calls", f"{calls['exact'] - calls['failed']:,} done, {calls['failed']:,} failed")
        )
    known = {name: own for name, own in summary["parameters"].items() if "mean" in own}
    return facts, {name: (own["mean"], own["sd"]) for name, own in known.items()}
