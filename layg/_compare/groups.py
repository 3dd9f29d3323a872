"""Which runs are on the same data."""

from collections import Counter
from typing import Literal, TypeAlias

from layg._compare.entries import Entry

Relation: TypeAlias = Literal["same", "nested", "overlapping", "independent", "unknown"]
CHI2 = "chi2__"  # in chains of GetDist's format, a column so named is the χ² of one data set


def digests(entry: Entry) -> Counter[str]:
    return Counter((entry.fit.get("data") or {}).values())


def _columns(entry: Entry) -> Counter[str]:
    """Names alone, which can show that data differ, but not that they are equal."""
    names = entry.result.derived
    return Counter(name.removeprefix(CHI2) for name in names if name.startswith(CHI2))


def data_names(entry: Entry) -> list[str]:
    return list(entry.fit.get("data") or _columns(entry))


def _data_sets(first: Entry, second: Entry) -> tuple[Counter[str], Counter[str]]:
    describe = digests if digests(first) and digests(second) else _columns
    return describe(first), describe(second)


def relate(first: Entry, second: Entry) -> Relation:
    a, b = _data_sets(first, second)
    if not (a and b):
        return "unknown"
    if a == b:
        return "same" if digests(first) and digests(second) else "unknown"
    return "nested" if a < b or b < a else "overlapping" if a & b else "independent"


def has_less_data(first: Entry, second: Entry) -> bool:
    a, b = _data_sets(first, second)
    return a < b


def group(entries: list[Entry]) -> list[list[Entry]]:
    """No two runs of a group are known to differ in their data. All are in the order given.

    A run whose data are unknown joins a group only if no other could be its own.
    """
    groups: list[list[Entry]] = []
    for entry in sorted(entries, key=lambda own: (not digests(own), not _columns(own))):
        possible = [
            members
            for members in groups
            if all(relate(entry, member) in ("same", "unknown") for member in members)
        ]
        alike = [members for members in possible if _key(members[0]) == _key(entry)]
        if len(homes := alike or possible) == 1:
            homes[0].append(entry)
        else:
            groups.append([entry])
    groups = [sorted(members, key=entries.index) for members in groups]
    return sorted(groups, key=lambda members: entries.index(members[0]))


def _key(entry: Entry) -> Counter[str]:
    return digests(entry) or _columns(entry)
