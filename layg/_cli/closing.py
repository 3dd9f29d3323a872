"""The table and the verdict that end a run."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from layg._results.summary.goodness import misfit
from layg._results.text.numbers import (
    ERRORS,
    LIMIT_HEADINGS,
    SHIFTS,
    accuracy_text,
    audit_scope,
    clock,
    coarse_cells,
    evidence_text,
    fit_text,
    in_sigma,
    limit_cells,
    relative_error,
    search_scope,
    shift_cell,
    unconstrained_text,
    verdict_line,
)

_REASONS_SHOWN = 3


def show_result(summary: dict[str, Any], out: Path) -> None:
    console, table = terminal(), plain_table("parameter", *LIMIT_HEADINGS)
    for name, facts in summary["parameters"].items():
        table.add_row(_marked(name, facts), *limit_cells(facts))
    console.print(table)
    console.print(_errors(summary))
    if summary.get("coarse", {}).get("shifts"):
        table = plain_table(
            "parameter", *(f"coarse model alone:\nshift of {w} (σ)" for w in ("mean", "width"))
        )
        for name, facts in summary["parameters"].items():
            table.add_row(_marked(name, facts), *coarse_cells(summary, name))
        console.print(table)
    close(console, _facts(summary, out), verdict_line(summary), summary["problems"])


def show_status(
    facts: list[tuple[str, str]], out: list[list[str]], estimates: Mapping[str, tuple[str, ...]]
) -> None:
    """The estimates are each a mean and an sd, or else only the best value so far."""
    console = terminal()
    for label, text in facts:
        console.print(f"{label:<10}{text}", soft_wrap=True)
    spread = any(len(cells) > 1 for cells in estimates.values())
    tables = {
        ("trial out", "purpose", "since", "for", ""): out,
        ("parameter", *(("mean", "sd") if spread else ("best so far",))): [
            [name, *cells] for name, cells in estimates.items()
        ],
    }
    for headings, rows in tables.items():
        table = plain_table(*headings)
        for row in rows:
            table.add_row(*row)
        if rows:
            console.print(table)


def close(
    console: Console, facts: list[tuple[str, str]], verdict: str, problems: list[str]
) -> None:
    for label, text in facts:
        console.print(f"{label:<10}{text}", soft_wrap=True)
    console.print()
    console.print(verdict, style="bold red" if problems else "bold green")
    for problem in problems:
        console.print(problem, soft_wrap=True)


def terminal() -> Console:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may know only ASCII
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 1000
    return console


def plain_table(first: str, *others: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    for heading in (first, *others):
        table.add_column(heading, justify="left" if heading is first else "right", overflow="fold")
    return table


def _marked(name: str, facts: dict[str, Any]) -> str:
    kinds = [kind for kind in ("derived", "periodic") if facts.get(kind)]
    kinds += [f"{share:.0%} undefined"] if (share := facts.get("undefined")) else []
    return f"{name} ({', '.join(kinds)})" if kinds else name


def _errors(summary: dict[str, Any]) -> Table:
    audit = summary["audit"] if "shifts" in (summary["audit"] or {}) else None
    # With the audit's own measurements to show, the estimates would make the table too wide.
    errors = [
        (moment, source) for moment, source in ERRORS if not audit or (moment, source) == ERRORS[0]
    ]
    headings = [
        f"error of\n{moment}:\n{'sampling' if source == 'monte_carlo' else source}"
        for moment, source in errors
    ]
    shifts = {what: SHIFTS[what] for what in ("mean", "width")} if audit else {}
    table = plain_table(
        "parameter", *headings, *(f"audit's shift\nof {what} (σ)" for what in shifts)
    )
    for name, facts in summary["parameters"].items():
        cells = [in_sigma(relative_error(facts, *kind)) for kind in errors]
        cells += [shift_cell(audit, name, statistics) for statistics in shifts.values()]
        table.add_row(_marked(name, facts), *cells)
    return table


def _facts(summary: dict[str, Any], out: Path) -> list[tuple[str, str]]:
    calls, seconds, audit = summary["calls"], summary["seconds"], summary["audit"]
    rounds = calls.get("rounds", calls["exact"])
    counts = f"{calls['exact']:,} exact" + f" in {rounds:,} rounds" * (rounds < calls["exact"])
    counts += f", {calls['coarse']:,} coarse" if calls.get("coarse") else ""
    counts += "".join(f", {calls[kind]:,} {kind}" for kind in ("emulated", "repeated"))
    counts += f"; {calls['likelihood']:,} of the likelihood" if "likelihood" in calls else ""
    facts = [("Calls", counts)]
    for kind, what in (("failures", "exact calls"), ("fast_failures", "calls of log_likelihood")):
        reasons = summary.get(kind, {})
        if reasons:
            facts.append(("Failed", f"{sum(reasons.values()):,} {what}:"))
        for reason, count in list(reasons.items())[:_REASONS_SHOWN]:
            facts.append(("", f"{count:,} × {' '.join(reason.split()):.200}"))
    mixing = [f"R-hat {summary['r_hat']:.4f}"] if summary["r_hat"] else []
    mixing += [f"effective sample size {summary['ess']:,.0f}"] if summary["ess"] else []
    facts.append(("Samples", ", ".join([f"{summary['samples']:,}", *mixing])))
    if fit := fit_text(summary):
        facts.append(("Fit", fit))
    if misfit(summary.get("fit", {})):
        facts.append(("", "The model does not fit the data. That is apart from the verdict below."))
    if text := unconstrained_text(summary):
        facts.append(("", text))
    if audit:
        error = "" if audit["sd"] is None else f", error in ln L {audit['sd']:.2g}"
        verdict = "passed" if audit["passed"] else "failed"
        facts.append(("Audit", f"{verdict} on {audit['points']} points{error}"))
        if "missable" in audit:
            facts.append(("", audit_scope(audit)))
    if accuracy := accuracy_text(summary):
        facts.append(("Accuracy", accuracy))
    if scope := search_scope(summary):
        facts.append(("Search", scope))
    if evidence := evidence_text(summary):
        facts.append(("ln Z", evidence))
    ranks = f" over {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    in_theory = f"{clock(seconds['exact'])} in the theory{ranks}"
    in_theory += (
        f" and {clock(summary['coarse']['seconds'])} in the coarse model"
        if "coarse" in summary
        else ""
    )
    facts.append(("Time", f"{clock(seconds['total'])}, with {in_theory}"))
    return [*facts, ("Results", f"{out} (seed {summary['seed']})")]
