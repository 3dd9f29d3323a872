"""Which of a store's files are known to come from one theory.

Files have the same *origin* if their writers were shown to compute the same thing. Results added by
hand, or files copied in from another store, bring another. A writer that has checked an origin
vouches for it in its own files, so that no later run pays for that check again.
"""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from layg._store.records import Reader
from layg._store.store import ADDED

_EVERY_FILE = "~"  # sorts after any name


class Checked(NamedTuple):
    """What the check of a store has shown to one run."""

    origin: str
    """That of the results which the run computes. Those that it is told have `ADDED` before it."""
    accepted: dict[str, str]
    """The other origins that it uses, each with the name of its last file at the time."""
    vouches: dict[str, str]
    """Those of them that agreed with the theory by more than their rounding."""
    failures: bool
    """Whether the stored failures are believed."""
    structure: dict[str, Any] | None
    """The form of the theory's output, if a call has shown it."""


def origins(paths: Iterable[Path], checked: Checked | None) -> dict[Path, str]:
    """Each file's own origin, or that of the last writer in a line that vouches for it."""
    headers, own = {path: _header(path) for path in paths}, checked.origin if checked else None
    vouchers = defaultdict[str, dict[str, str]](dict)
    if checked:
        for origin, last in {**checked.accepted, ADDED + checked.origin: _EVERY_FILE}.items():
            vouchers[origin][checked.origin] = last
    for header in headers.values():
        for origin, last in header.get("vouches", {}).items():
            vouchers[origin][header["origin"]] = max(
                last, vouchers[origin].get(header["origin"], "")
            )

    def follow(path: Path) -> str:
        line = [str(headers[path].get("origin", path.name))]
        while line[-1] != own:
            further = (name for name, last in vouchers[line[-1]].items() if path.name <= last)
            if not (voucher := next((name for name in further if name not in line), None)):
                break
            line.append(voucher)
        return line[-1]

    return {path: follow(path) for path in headers}


def _header(path: Path) -> dict[str, Any]:
    next(iter(reader := Reader(path)), None)
    return reader.header
