"""Reads a table of text, however it was saved."""

import codecs
import csv
import io
import re
import shlex
from functools import partial
from pathlib import Path
from typing import NamedTuple

from layg._core.errors import InputError
from layg._store.numerals import is_numeral

_SEPARATORS = ("\t", ";", "|", ",", " ")
_MARKS = {
    "utf-32": codecs.BOM_UTF32_LE,
    "utf-16": codecs.BOM_UTF16_LE,
    "utf-16 ": codecs.BOM_UTF16_BE,
}
_SPREADSHEETS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r"#(?!#+$|N/[AV]$|[A-Z/0]+[!?]$)")  # but not a spreadsheet's #DIV/0!
_LOOKED_AT = 60  # lines, among which the header must be


class Line(NamedTuple):
    number: int
    cells: list[str]


class Sheet(NamedTuple):
    header: Line
    rows: list[Line]
    separator: str


def read_sheet(path: Path, name: str = "", *, keyed: bool = False) -> Sheet:
    """The header is the last line of words before the numbers. What is above it is a title.

    If that line lacks this `name`, and the one before has it, it holds the columns' units. In a
    `keyed` table that column is all that a row needs, so the header is the first line that has it.
    """
    text = _decode(path)
    top = "\n".join([line for line in text.split("\n") if line.strip()][:_LOOKED_AT])
    find = partial(_find_keyed, name) if keyed else _find_header
    found = {separator: find(_split(top, separator)) for separator in _SEPARATORS}
    if keyed and not any(found.values()):
        return read_sheet(path, name)  # whose header shows what is there in its place
    widths = {separator: len(own.cells) for separator, own in found.items() if own}
    if not widths:
        raise InputError(
            f"{path} holds no table: it needs a line that names the columns, and then numbers. "
            "Columns may be parted by commas, semicolons, tabs or spaces."
        )
    # Names can hold spaces and commas, and so can numbers, so the rarer marks come first.
    separator = next(iter(widths))
    lines = _split(text, separator)
    header = find(lines) or lines[0]
    rows = [line for line in lines if line.number > header.number]
    if keyed and rows and not any(map(is_numeral, rows[0].cells)) and rows[0].cells != header.cells:
        rows = rows[1:]  # the units
    above = [line for line in lines if line.number < header.number][-1:]
    if not keyed and above and _has(above[0], name) and not any(map(is_numeral, header.cells)):
        header = header if _has(header, name) else above[0]
    kept = [row for row in rows if row.cells != header.cells and not _COMMENT.match(row.cells[0])]
    return Sheet(header, kept, separator)


def _has(line: Line, name: str) -> bool:
    return bool(name) and any(cell.casefold().startswith(name.casefold()) for cell in line.cells)


def _decode(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if raw.startswith(_SPREADSHEETS):
        raise InputError(
            f"{path} is a spreadsheet's own file. Save it as CSV, with all its digits."
        )
    unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(raw[:2].find(0), "utf-8-sig")
    try:
        text = raw.decode(
            next((k.strip() for k, v in _MARKS.items() if raw.startswith(v)), unmarked)
        )
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    return re.sub(r"\r\n?", "\n", text).replace("\0", "").replace("\ufeff", "").rstrip("\x1a")


def _split(text: str, separator: str) -> list[Line]:
    """The lines that hold anything, without the empty cells at their ends."""
    if separator == " ":
        lines = [Line(n, _words(line)) for n, line in enumerate(text.split("\n"), start=1)]
    else:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        try:
            lines = [Line(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        except csv.Error:
            return []
    for line in lines:
        while line.cells and not line.cells[-1]:
            line.cells.pop()
    return [line for line in lines if line.cells]


def _words(line: str) -> list[str]:
    try:
        return shlex.split(line) if '"' in line else line.split()
    except ValueError:
        return line.split()


def _find_header(lines: list[Line]) -> Line | None:
    """The last line of words above the first row of numbers, and as wide if any is."""
    for place, line in enumerate(lines):
        filled = [cell for cell in line.cells if cell]
        count = sum(map(is_numeral, filled))
        if place and count >= 2 and count >= len(filled) / 2 and not _COMMENT.match(line.cells[0]):
            above = [Line(own.number, _without_hash(own.cells)) for own in lines[:place]]
            named = [own for own in above if sum(map(bool, own.cells)) >= max(2, len(filled) / 2)]
            exact = [own for own in named if len(own.cells) == len(line.cells)]
            words = [own for own in exact or named if not all(map(is_numeral, own.cells))]
            if words:
                return words[-1]
    return None


def _find_keyed(name: str, lines: list[Line]) -> Line | None:
    named = (Line(line.number, _without_hash(line.cells)) for line in lines)
    wide = (line for line in named if sum(map(bool, line.cells)) > 1)
    return next((line for line in wide if name in map(str.casefold, line.cells)), None)


def _without_hash(cells: list[str]) -> list[str]:
    """NumPy begins a header with one."""
    first = cells[0].removeprefix("#").strip()
    return [first, *cells[1:]] if first or not cells[0] else cells[1:]
