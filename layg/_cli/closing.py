"""The table and the verdict that end a run."""

import sys
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from layg._results.numbers import (
    ERRORS,
    SHIFTS,
    audit_scope,
    clock,
    in_sigma,
    relative_error,
    rounded,
    search_scope,
    shift_cell,
)

_REASONS_SHOWN = 3


def show_result(summary: dict[str, Any], out: Path) -> None:
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")  # a batch job's locale may know only ASCII
    console = Console(markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = 1000
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    table.add_column("parameter", overflow="fold")
    table.add_column("mean", justify="right", no_wrap=True)
    table.add_column("sd", justify="right", no_wrap=True)
    audit = summary["audit"] if "shifts" in (summary["audit"] or {}) else None
    # With the audit's own measurements to show, the estimates would make the table too wide.
    errors = [
        (moment, source) for moment, source in ERRORS if not audit or (moment, source) == ERRORS[0]
    ]
    for moment, source in errors:
        heading = f"error of\n{moment}:\n{'sampling' if source == 'monte_carlo' else source}"
        table.add_column(heading, justify="right", no_wrap=True)
    shifts = {what: SHIFTS[what] for what in ("mean", "width")} if audit else {}
    for what in shifts:
        table.add_column(f"audit's shift\nof {what} (σ)", justify="right", no_wrap=True)
    for name, facts in summary["parameters"].items():
        label = f"{name} (derived)" if facts["derived"] else name
        cells = [in_sigma(relative_error(facts, *kind)) for kind in errors]
        cells += [shift_cell(audit, name, statistics) for statistics in shifts.values()]
        table.add_row(label, *rounded(facts["mean"], facts["sd"]), *cells)
    console.print(table)

    for label, text in _facts(summary, out):
        console.print(f"{label:<10}{text}", soft_wrap=True)
    console.print()
    if summary["trusted"]:
        checked = " and passed its audit" if summary["audit"] else ""
        console.print(f"The run converged{checked}.", style="bold green")
    else:
        console.print("This result cannot be trusted.", style="bold red")
        for problem in summary["problems"]:
            console.print(problem, soft_wrap=True)


def _facts(summary: dict[str, Any], out: Path) -> list[tuple[str, str]]:
    calls, seconds, audit = summary["calls"], summary["seconds"], summary["audit"]
    counts = ", ".join(f"{calls[kind]:,} {kind}" for kind in ("exact", "emulated", "repeated"))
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
    if audit:
        error = "" if audit["sd"] is None else f", error in ln L {audit['sd']:.2g}"
        verdict = "passed" if audit["passed"] else "failed"
        facts.append(("Audit", f"{verdict} on {audit['points']} points{error}"))
        if "missable" in audit:
            facts.append(("", audit_scope(audit)))
    if scope := search_scope(summary):
        facts.append(("Search", scope))
    if evidence := summary["log_evidence"]:
        facts.append(("ln Z", " ± ".join(rounded(evidence["value"], evidence["error"]))))
    ranks = f" over {summary['ranks']} ranks" if summary["ranks"] > 1 else ""
    in_theory = f"{clock(seconds['exact'])} in the theory{ranks}"
    facts.append(("Time", f"{clock(seconds['total'])}, with {in_theory}"))
    return [*facts, ("Results", f"{out} (seed {summary['seed']})")]
