"""Reads a table of trials' results: an id, the outputs, and perhaps why it failed."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array
from layg._model.faults import NOT_FINITE
from layg._store.numerals import parse
from layg._store.sheet import Line, read_sheet
from layg._store.tables import find_column, has_column, output_columns, read_numbers

_NO_FAILURE = re.compile(r"|-|0([.,]0*)?|false|no|none|null|nan|#?n/?a|ok", re.IGNORECASE)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.IGNORECASE)


class Answer(NamedTuple):
    line: int
    id: int
    output: Array | None
    failure: str
    slow: dict[str, str]
    """The cells of any slow parameters that the table repeats."""


def read_answers(
    path: Path, names: Sequence[str], outputs: Sequence[str] | None, decimal: str | None
) -> list[Answer]:
    """`names` are the slow parameters. The `outputs` are by default all the other columns."""
    sheet = read_sheet(path, "id", keyed=True)
    header = sheet.header.cells
    key = find_column(sheet, "id", path)
    reason = find_column(sheet, "failure", path) if has_column(sheet, "failure") else None
    slow = {name: find_column(sheet, name, path) for name in names if has_column(sheet, name)}
    slow = {name: column for name, column in slow.items() if column not in (key, reason)}
    taken = [key, *slow.values(), *([] if reason is None else [reason])]
    if outputs:
        columns = [find_column(sheet, name, path) for name in outputs]
    else:
        only_failures = reason is not None and sum(map(bool, header)) == len(taken)
        columns = [] if only_failures else output_columns(sheet, taken, path)

    def refusal(row: Line, problem: str) -> InputError:
        return InputError(f"{path}, line {row.number}: {problem}. Nothing was stored.")

    def failure_in(row: Line) -> str:
        text = "" if reason is None else " ".join(row.cells[reason:][: 1 + len(row.cells) * spills])
        if not _NO_FAILURE.fullmatch(text):
            return text
        cells = [cell for column in columns for cell in row.cells[column : column + 1]]
        if not any(cells):
            raise refusal(row, "it has no outputs. Leave it out, or say why under `failure`")
        return NOT_FINITE * any(map(_NOT_FINITE.fullmatch, cells))

    # The words of a reason that was not quoted spill into further cells.
    spills = reason == len(header) - 1 and sheet.separator in ", "
    failures = [failure_in(row) for row in sheet.rows]
    sound = [row for row, failure in zip(sheet.rows, failures, strict=True) if not failure]
    values = iter(read_numbers(sheet._replace(rows=sound), columns, decimal, path, "stored"))
    answers = []
    for row, failure in zip(sheet.rows, failures, strict=True):
        if (number := _whole(cell := "".join(row.cells[key : key + 1]))) is None:
            raise refusal(row, f"its id is {cell!r}, which is no whole number")
        numbers = [parse(word, ".") for word in failure.split()]
        if None not in numbers and numbers not in ([], [1]):
            advice = "If it has too many outputs, mend that; and if it failed, say why in words"
            raise refusal(row, f"its failure is the number {failure!r}. {advice}")
        cells = {name: row.cells[c] for name, c in slow.items() if c < len(row.cells)}
        answers.append(
            Answer(row.number, number, None if failure else next(values), failure, cells)
        )
    return answers


def agrees(cell: str, value: float) -> bool:
    """Whether this value could have been written so, with only so many digits."""
    digits = re.sub(r"[ed].*|\D", "", cell, flags=re.IGNORECASE).lstrip("0")
    readings = [found for mark in ".," if (found := parse(cell, mark)) is not None]
    decimals = len(re.sub(r"\D", "", (re.split("[.,]", cell)[1:] or [""])[-1]))
    slack = max(abs(value) * 10.0 ** (1 - min(len(digits), 7)), 0 if digits else 10.0**-decimals)
    return not readings or bool(np.abs(np.subtract(readings, value)).min() <= slack)


def _whole(cell: str) -> int | None:
    """None unless it is one whole number, however its marks are read."""
    whole = {own for mark in ".," if (own := parse(cell, mark)) is not None and own % 1 == 0}
    return int(whole.pop()) if len(whole) == 1 else None
