"""Makes sure that a store was made by this theory, before anything in it is used.

Files have the same *origin* if their writers were shown to compute the same thing. Most stores have
one. Results added by hand, or files copied in from another store, bring another.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation, key
from layg._model.faults import describe
from layg._model.structure import Structure
from layg._store.records import Reader
from layg._store.store import ADDED, files, report_damage

_LATEST = 32  # enough records to show how much each output varies
_MOST_ORIGINS = 8  # each costs an exact call
_ROUNDING = 0.01  # of an output: the most that three digits, in it and in the inputs, would explain

Negligible: TypeAlias = Callable[[Array, Array, Array], bool]
"""Whether, at a point, two outputs differ by little beside the data's errors."""


@dataclass
class Survey:
    """What one pass through a store shows."""

    latest: dict[str, deque[Evaluation]] = field(
        default_factory=lambda: defaultdict(lambda: deque(maxlen=_LATEST))
    )
    """Each origin's last successes."""
    names: set[tuple[str, ...]] = field(default_factory=set)
    shapes: set[tuple[int, int]] = field(default_factory=set)
    structures: list[dict[str, Any]] = field(default_factory=list)
    """The forms of the outputs, where the files record them."""
    failures: dict[bytes, Evaluation] = field(default_factory=dict)
    rounded: set[str] = field(default_factory=set)
    """The origins that `mismatch` accepted only as rounded."""
    useful: list[Path] = field(default_factory=list)
    """The files to load: all but those with only the failures of some other theory."""

    def telling_failures(self) -> list[Array]:
        """The latest, which shows an outage, and the nearest to the successes, which cuts most."""
        if not self.failures:
            return []
        failed = np.array([own.point for own in self.failures.values()])
        good = np.array([own.point for last in self.latest.values() for own in last])
        offsets = (failed - np.median(good, axis=0)) / (np.vstack([good, failed]).std(0) + 1e-300)
        rows = len(failed) - 1, int(np.vecdot(offsets, offsets).argmin())
        return [failed[row] for row in dict.fromkeys(rows)]


def survey(folder: Path) -> Survey:
    found, readers, fruitful = Survey(), list(map(Reader, files(folder))), set()
    failures: dict[Reader, dict[bytes, Evaluation]] = defaultdict(dict)
    for reader in readers:
        for _, evaluation in reader:
            if evaluation.output is None:
                failures[reader][key(evaluation.point)] = evaluation
                continue
            found.latest[_origin(reader)].append(evaluation)
            found.shapes.add((len(evaluation.point), len(evaluation.output)))
            fruitful.add(reader)
            for failed in failures.values():
                failed.pop(key(evaluation.point), None)
        report_damage(reader)
    for reader in readers:
        if _origin(reader) in found.latest:
            found.useful.append(reader.path)
            found.failures |= failures[reader]
        if reader in fruitful and reader.header.get("names"):
            found.names.add(tuple(reader.header["names"]))
        if reader in fruitful and reader.header.get("structure") not in (None, *found.structures):
            found.structures.append(reader.header["structure"])
    return found


def mismatch(
    found: Survey,
    names: Sequence[str] | None,
    call: Callable[[Array], Evaluation],
    own: str,
    negligible: Negligible | None = None,
) -> str:
    """How the theory differs from the store's, or nothing. The origin `own` needs no check."""
    for stored in found.names if names else ():
        if stored != tuple(names or ()):
            return (
                f"its slow parameters are ({', '.join(stored)}), "
                f"and this theory's are ({', '.join(names or ())})"
            )
    if len(found.shapes) > 1:
        return f"its files disagree on the numbers of inputs and outputs: {sorted(found.shapes)}"
    for inputs, _ in found.shapes:
        if names and inputs != len(names):
            return f"it has {inputs} slow parameters, and this theory has {len(names)}"
    for origin in [origin for origin in found.latest if origin != own][-_MOST_ORIGINS:]:
        if difference := _recompute(found, origin, names, call, negligible):
            return difference
    return ""


def reordering(found: Survey, structure: Structure | None) -> str:
    """A label that has moved, or nothing. Two outputs may be equal at the point that is checked."""
    for stored in map(Structure, found.structures):
        if structure and (change := structure.change_from(stored, renaming=True)):
            return f"{change}. To use the store, return the outputs in their earlier order"
    return ""


def refusal(folder: Path, difference: str) -> InputError:
    return InputError(
        f"The store {folder} was made by another theory: {difference}. It is left as it is. "
        "Use another output folder or Learning(store=...), or delete the store if it is obsolete."
    )


def _recompute(
    found: Survey,
    origin: str,
    names: Sequence[str] | None,
    call: Callable[[Array], Evaluation],
    negligible: Negligible | None,
) -> str:
    latest = list(found.latest[origin])
    # A changed setting may have no effect at a round number, such as 0 or 1.
    stored = max(reversed(latest), key=lambda e: np.count_nonzero(e.point % 1))
    outputs = np.array([evaluation.output for evaluation in latest])
    old, where = outputs[latest.index(stored)], describe(stored.point, names)
    try:
        again = call(stored.point)
    except IndexError as error:
        if names:
            raise
        return f"it has {len(stored.point)} inputs, on which this function fails ({error})"
    if (new := again.output) is None:
        return f"this theory fails at the stored point {where} ({again.failure})"
    if len(new) != len(old):
        return f"it has {len(old)} outputs for each point, and this theory returns {len(new)}"

    # Each output may differ by what is negligible beside both its variation and its size.
    variation, size = np.median(abs(outputs - old), axis=0), np.median(abs(outputs), axis=0)
    allowed = np.minimum(1e-3 * variation, 1e-5 * size) + 1e-8 * abs(old) + 1e-150
    excess = abs(new - old) / allowed
    if excess.max() <= 1:
        return ""
    # Results that were added by hand may have been printed with few digits.
    printed = origin.startswith(ADDED) and (abs(new - old) <= _ROUNDING * (size + variation)).all()
    if printed and negligible and negligible(stored.point, new, old):
        found.rounded.add(origin)
        return ""
    if _is_noise(excess.max(), allowed, again, call):
        return ""
    worst = int(excess.argmax())
    return (
        f"at {where}, output {worst} is stored as {old[worst].item()!r} and is now "
        f"{new[worst].item()!r} ({(excess > 1).sum()} of {len(old)} outputs differ)"
        + ". If that is rounding, it is too coarse: give more digits"
        * bool(printed)
    )


def _is_noise(
    excess: float, allowed: Array, first: Evaluation, call: Callable[[Array], Evaluation]
) -> bool:
    """Whether the theory differs from itself by about as much as it does from the store."""
    for _ in range(4):
        output = call(first.point).output
        if output is None or first.output is None or np.array_equal(output, first.output):
            return False
        if excess < 5 * (abs(output - first.output) / allowed).max():
            return True
    return False


def _origin(reader: Reader) -> str:
    return str(reader.header.get("origin", reader.path.name))
