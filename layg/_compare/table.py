"""The comparison's one table, with a column for each run. Each cell is both text and LaTeX."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from layg._compare.columns import Column
from layg._compare.entries import Estimate
from layg._compare.notes import is_unnormalised
from layg._compare.shifts import Shift
from layg._results.limits import LEVELS
from layg._results.several import first_label
from layg._results.text.labels import as_math, as_text, without_packages
from layg._results.text.latex import limit_math


class Cell(NamedTuple):
    text: str = ""
    latex: str = ""


Line: TypeAlias = list[Cell]
"""A heading, and then a cell for each run."""

# What turns the LaTeX of a number into plain text, in order.
_PLAIN = {
    r" \\times 10\^\{(.*?)\}": r"e\1",
    r"\^\{(.*?)\}_\{(.*?)\}": r" \1 \2",
    r"\\mathrm\{(.*?)\}": r"\1",
    r"\\pm": "±",
    r"\\sigma": "σ",
    r"\\left|\\right|\\(?= )": "",
}


def header(columns: list[Column]) -> Line:
    return [Cell(), *(_words(column.entry.title) for column in columns)]


def sections(columns: list[Column], names: Sequence[str]) -> list[list[Line]]:
    """The data, the limits, the fits and the shifts, without the lines that would be empty."""
    several = any(column.group for column in columns)
    data = [_words("data"), *(_words(column.letter * several) for column in columns)]
    parts = [[data], _limits(columns, names), _fits(columns)]
    parts += [_shifts(columns, names, group) for group in range(len(columns))]
    return without_gaps(parts)


def without_gaps(parts: list[list[Line]]) -> list[list[Line]]:
    kept = [[line for line in part if any(cell.text for cell in line[1:])] for part in parts]
    return [part for part in kept if part]


def _limits(columns: list[Column], names: Sequence[str]) -> list[Line]:
    """At 68%. A limit on one side is as often quoted at 95%, so it is given at both."""
    lines = []
    for name in names:
        heading = _name(columns, name)
        described = [column.entry.summary["parameters"].get(name) for column in columns]
        lines.append([heading, *(_limit(facts, "interval_68") for facts in described)])
        ends = [facts[level] for facts in described if facts for level in LEVELS]
        if any(pair.count(None) == 1 for pair in ends):
            heading = Cell(f"{heading.text} (95%)", rf"{heading.latex} (95\%)")
            lines.append([heading, *(_limit(facts, "interval_95") for facts in described)])
    return lines


def _limit(facts: dict[str, Any] | None, level: str) -> Cell:
    return _math(limit_math(facts, facts[level])) if facts else Cell()


def _fits(columns: list[Column]) -> list[Line]:
    headings = [
        Cell("χ² / points", r"$\chi^2$ / points"),
        Cell("p-value", "$p$-value"),
        Cell("best ln L", r"best $\ln L$"),
        Cell("ln Z", r"$\ln Z$"),
        _words("modes sought"),
        _words("against"),
        _words("whose data are"),
        Cell("Δχ²", r"$\Delta\chi^2$"),
        Cell("ln B", r"$\ln B$"),
        Cell("ln B, normalised", r"$\ln B$, normalised"),
    ]
    return [list(line) for line in zip(headings, *map(_fit, columns), strict=True)]


def _fit(column: Column) -> list[Cell]:
    entry, score = column.entry, column.score
    chi2, p_value = entry.fit.get("chi2"), entry.fit.get("p_value")
    cells = [
        Cell() if chi2 is None else _words(f"{chi2:.1f} / {entry.fit['points']}"),
        Cell() if p_value is None else _math("< 0.001" if p_value < 0.001 else f"{p_value:.2g}"),
        _estimate(entry.best),
        _estimate(entry.evidence),
        _words("near the start" if entry.is_local else ""),
    ]
    if not (score.reference and column.is_scored):
        return cells + [Cell()] * 5
    cells += [_words(score.reference.title), _words("assumed the same" * column.is_assumed)]
    differs = is_unnormalised(entry) or is_unnormalised(score.reference)
    found = score.delta_chi2, score.log_bayes_factor, score.normalised if differs else None
    return cells + [_estimate(own, "+") for own in found]


def _estimate(estimate: Estimate | None, sign: str = "") -> Cell:
    """To two decimals, beyond which no logarithm of a probability matters."""
    if not estimate:
        return Cell()
    error = rf" \pm {max(estimate.error, 0.01):.2f}" if estimate.error else ""
    return _math(f"{estimate.value:{sign}z.2f}{error}")


def _shifts(columns: list[Column], names: Sequence[str], group: int) -> list[Line]:
    """From the runs of one group."""
    found = [column.shifts.get(group) for column in columns]
    found = [own if own and own.parameters.keys() & names else None for own in found]
    lines = [
        [_words("shift from"), *(_words(own.origin.title if own else "") for own in found)],
        [_words("whose data are"), *(_words(own.relation if own else "") for own in found)],
    ]
    for name in names:
        cells = [_shift(own.parameters.get(name) if own else None, "+") for own in found]
        lines.append([_name(columns, name), *cells])
    return [*lines, [_words("together"), *(_shift(own.together if own else None) for own in found)]]


def _shift(shift: Shift | None, sign: str = "") -> Cell:
    if not shift:
        return Cell()
    cell = _math(rf"{shift.sigma:{sign}z.1f}\sigma")
    return Cell(*("about " * shift.rough + form + " or more" * shift.at_least for form in cell))


def _name(columns: list[Column], name: str) -> Cell:
    label = first_label([column.entry.result for column in columns], name)
    return Cell(name, f"${without_packages(as_math(name, label))}$")


def _words(text: str) -> Cell:
    return Cell(text, as_text(text))


def _math(latex: str) -> Cell:
    text = latex
    for pattern, plain in _PLAIN.items():
        text = re.sub(pattern, plain, text)
    return Cell(text, f"${latex}$")
