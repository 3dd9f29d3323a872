"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable

_SPACES = re.compile(r"(?<=\d)[\s'’](?=\d{3})")  # between thousands
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE)


def parse(cell: str, decimal: str) -> float | None:
    """The finite value with this decimal mark, or None. The other mark may part thousands."""
    text = _SPACES.sub("", cell.strip().lstrip("'").replace("−", "-"))
    other = "," if decimal == "." else "."
    if other in text:
        grouped = rf"[+-]?[1-9]\d{{0,2}}(\{other}\d{{3}})+(\{decimal}\d*)?"
        if not re.fullmatch(grouped, text):
            return None
    text = text.replace(other, "").replace(decimal, ".")
    if not _PLAIN.fullmatch(text):
        return None
    value = float(text.lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def is_numeral(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str]:
    """The mark that most cells prove. Or else None, and a cell that can be read both ways."""
    votes, doubtful = {".": 0, ",": 0}, ""
    for cell in cells:
        if "," not in cell and "." not in cell:
            continue
        point, comma = parse(cell, "."), parse(cell, ",")
        if point is not None and comma is not None:
            doubtful = doubtful if "," in doubtful else cell
        elif point is not None or comma is not None:
            votes["," if point is None else "."] += 1
    if any(votes.values()):
        return max(votes, key=votes.__getitem__), ""
    return (None, doubtful) if doubtful else (".", "")
