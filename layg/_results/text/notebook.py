"""A result as a notebook shows it."""

from typing import Any

from layg._results.text.markup import table, tag
from layg._results.text.numbers import (
    LIMIT_HEADINGS,
    fit_text,
    limit_cells,
    search_scope,
    unconstrained_text,
    verdict_line,
)

_COLOURS = {True: "#007a58", False: "#b8350f"}


def as_html(summary: dict[str, Any]) -> str:
    style = f"border-left: 5px solid {_COLOURS[summary['trusted']]}; padding: .2em .8em"
    notes = [*summary["problems"], *summary.get("warnings", ()), search_scope(summary)]
    notes += [fit_text(summary), unconstrained_text(summary)]
    headline = f"{verdict_line(summary)} It made {summary['calls']['exact']:,} exact calls."
    verdict = tag(
        "div", tag("b", headline), *(tag("div", text) for text in notes if text), style=style
    )
    rows = [[name, *limit_cells(facts)] for name, facts in summary["parameters"].items()]
    return str(tag("div", verdict, table(["parameter", *LIMIT_HEADINGS], rows)))
