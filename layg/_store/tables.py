"""A store's results to and from a table."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from layg._core.errors import InputError, check_choice
from layg._core.records import Array, key
from layg._core.writing import write_text
from layg._store.numerals import decimal_mark, is_numeral, parse
from layg._store.sheet import Line, Sheet, read_sheet
from layg._store.store import Store, files

_NUMBERED = re.compile(r"(.*?)[ _\[(]*(\d+)[\])]?")
_UNIT = re.compile(r"\s*[\[(][^\])]*[\])]$")
# A spreadsheet would take the first kind of name for a formula, and we the others for a comment or
# for an output. An apostrophe before it marks it as text.
_MISREAD = re.compile(r"'*([\s=+\-@]|#|output[\s_\-\[(]*\d+[\])]?$)", re.IGNORECASE)


def export_table(store: Store, path: Path) -> int:
    """Write the calls that succeeded as CSV, with every digit, and say how many."""
    inputs, outputs = store.read()
    if not len(inputs):
        raise InputError(f"The store {store.path} holds no result.")
    names = store.names or [f"input_{column}" for column in range(inputs.shape[1])]
    header = header_line(names, [f"output_{column}" for column in range(outputs.shape[1])])
    rows = (",".join(map(repr, row.tolist())) + "\n" for row in np.hstack([inputs, outputs]))
    write_text(path, [header, *rows])
    return len(inputs)


def header_line(names: Sequence[str], outputs: Sequence[str] = ()) -> str:
    """Of a CSV file, with each name written so that it is read back as it is."""
    quoted = [
        '"{}"'.format(name.replace('"', '""')) if re.search(r'[",;|\s]', name) else name
        for name in map(_as_text, names)
    ]
    return ",".join([*quoted, *outputs]) + "\n"


def import_table(
    path: Path,
    store: Store,
    parameters: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    decimal: str | None = None,
) -> tuple[int, int]:
    """Add all of the table's rows or none. Says how many were new, and how many known already."""
    names = list(parameters or store.names or ())
    sheet = read_sheet(path, *names[:1])
    names = names or _unnumbered(sheet, path)
    columns = [find_column(sheet, name, path) for name in names]
    if outputs:
        columns += [find_column(sheet, name, path) for name in outputs]
    else:
        columns += output_columns(sheet, columns, path)
    if len(set(columns)) < len(columns):
        raise InputError(f"{path}: one column is named twice among the parameters and the outputs.")
    table = read_numbers(sheet, columns, decimal, path, "imported")
    known = set(map(key, store.read()[0])) if files(store.path) else set()
    first: dict[bytes, int] = {}
    for row, point in enumerate(table[:, : len(names)]):
        earlier = first.setdefault(key(point), row)
        if not np.allclose(table[row], table[earlier], 1e-6, 0):
            raise InputError(
                f"{path}, line {sheet.rows[row].number}: it has the parameters of line "
                f"{sheet.rows[earlier].number}, but other outputs. Is a parameter left out, or "
                "printed with too few digits? Nothing was imported."
            )
    new = table[[row for point, row in first.items() if point not in known]]
    store.add(new[:, : len(names)], new[:, len(names) :], names)
    return len(new), len(table) - len(new)


def _as_text(name: str) -> str:
    return "'" + name if _MISREAD.match(name) else name


def _from_text(cell: str) -> str:
    return cell.removeprefix("'") if _MISREAD.match(cell) else cell


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def has_column(sheet: Sheet, name: str) -> bool:
    wanted = {_folded(name), _folded(_as_text(name))}
    cells = (form for cell in sheet.header.cells for form in (cell, _UNIT.sub("", cell)))
    return any(_folded(cell) in wanted for cell in cells)


def find_column(sheet: Sheet, name: str, path: Path) -> int:
    """As it is written, or else in any letter case, or else without a unit in brackets."""
    cells = sheet.header.cells
    name = _as_text(name) if _as_text(name) in cells else name
    for form in (str, _folded, lambda text: _folded(_UNIT.sub("", text))):
        found = [column for column, cell in enumerate(cells) if form(cell) == form(name)]
        if len(found) > 1:
            raise InputError(f"{path}, line {sheet.header.number}: two columns could be {name!r}.")
        if found:
            return found[0]
    shown = [cell for cell in cells if cell][:40]
    return cells.index(check_choice(f"column of {path}, line {sheet.header.number}", name, shown))


def _series(sheet: Sheet, columns: Sequence[int]) -> dict[str, dict[int, int]]:
    """The columns that are a stem and a number, by stem and then number."""
    series: dict[str, dict[int, int]] = {}
    for column in columns:
        if match := _NUMBERED.fullmatch(_folded(sheet.header.cells[column])):
            series.setdefault(match[1], {})[int(match[2])] = column
    return series


def _unnumbered(sheet: Sheet, path: Path) -> list[str]:
    cells = sheet.header.cells
    if not (outputs := _series(sheet, range(len(cells))).get("output")):
        raise InputError(
            f"Say which columns of {path} are the parameters: --parameters or --config."
        )
    others = [cell for column, cell in enumerate(cells) if column not in outputs.values()]
    return [_from_text(cell) for cell in others if cell]


def output_columns(sheet: Sheet, parameters: list[int], path: Path) -> list[int]:
    """All the others: by their numbers if they are one series, and else from left to right."""
    cells = sheet.header.cells
    rest = [column for column, cell in enumerate(cells) if cell and column not in parameters]
    if not rest:
        raise InputError(f"{path} has no column for the theory's outputs.")
    series = _series(sheet, rest)
    numbered = series.get("output") or max(series.values(), key=len, default={})
    others = set(rest) - set(numbered.values())
    cells_there = (cell for row in sheet.rows for c in others for cell in row.cells[c : c + 1])
    if not others or (len(numbered) > 1 and not any(map(is_numeral, cells_there))):  # remarks
        return [numbered[number] for number in sorted(numbered)]
    if "output" in series:
        stray = next(cells[column] for column in rest if column not in numbered.values())
        raise InputError(
            f"{path}: the column {stray!r} is neither a parameter nor a new one of output_0, "
            "output_1... Remove it, or name the outputs with --outputs."
        )
    return rest


def read_numbers(
    sheet: Sheet, columns: list[int], decimal: str | None, path: Path, verb: str
) -> Array:
    header = sheet.header.cells

    def refusal(row: Line, problem: str) -> InputError:
        return InputError(f"{path}, line {row.number}: {problem}. Nothing was {verb}.")

    for row in sheet.rows:
        if len(row.cells) > len(header) or len(row.cells) <= max(columns):
            raise refusal(row, f"it has {len(row.cells)} cells, and the header has {len(header)}")
    if not decimal:
        decimal, doubtful = decimal_mark(row.cells[c] for row in sheet.rows for c in columns)
        if (not decimal and sheet.separator == ";") or "," in doubtful:
            raise InputError(
                f"{path}: {doubtful} could have three decimals, or be thousands. Give --decimal."
            )
    table = np.empty((len(sheet.rows), len(columns)))
    for row, values in zip(sheet.rows, table, strict=True):
        for place, column in enumerate(columns):
            if (value := parse(cell := row.cells[column], decimal or ".")) is None:
                found = f"{cell!r}, which is no finite number" if cell else "empty"
                mark = f" with {decimal!r} as the decimal mark" * bool(re.search("[.,]", cell))
                raise refusal(row, f"{header[column]} is {found}{mark}")
            values[place] = value
    return table
