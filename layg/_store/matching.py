"""Makes sure that a store was made by this theory, before anything in it is used."""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation, key
from layg._model.faults import describe
from layg._model.structure import Node
from layg._store.needs import Unserved, lack
from layg._store.origins import Checked, origins
from layg._store.records import Reader
from layg._store.store import ADDED, files, report_damage, stored_forms
from layg._store.view import View

_LATEST = 32  # enough records to show how much each output varies
_MOST_ORIGINS = 8  # each costs an exact call
_ROUNDING = 0.01  # of an output: the most that three digits, in it and in the inputs, would explain

Call: TypeAlias = Callable[[Array], Evaluation]
Negligible: TypeAlias = Callable[[Array, Array, Array], bool]
"""Whether, at a point, two outputs differ by little beside the data's errors."""


@dataclass
class Survey:
    """What one pass through a store shows."""

    forms: list[Node]
    """Those of the outputs, where the files record them."""
    view: View
    """In which all the rest is given."""
    latest: dict[str, deque[Evaluation]] = field(
        default_factory=lambda: defaultdict(lambda: deque(maxlen=_LATEST))
    )
    """Each origin's last successes."""
    names: set[tuple[str, ...]] = field(default_factory=set)
    shapes: set[tuple[int, int]] = field(default_factory=set)
    repeated: dict[str, Evaluation] = field(default_factory=dict)
    """Each origin's success at the point that has been computed again already, if it has one."""
    failures: dict[bytes, Evaluation] = field(default_factory=dict)
    last_files: dict[str, str] = field(default_factory=dict)
    """The name of each origin's last file."""
    agreed: dict[str, bool] = field(default_factory=dict)
    """The origins that `mismatch` has tried, and whether by more than their rounding."""
    useful: list[Path] = field(default_factory=list)
    """The files to load: all but those with only the failures of some other theory."""

    def to_check(self, own: str) -> dict[str, Evaluation]:
        """A success of each origin but this one."""
        others = [origin for origin in self.latest if origin != own][-_MOST_ORIGINS:]
        return {o: self.repeated.get(o) or telling(list(self.latest[o])[::-1]) for o in others}

    def telling_failures(self) -> list[Array]:
        """The latest, which shows an outage, and the nearest to the successes, which cuts most."""
        if not self.failures:
            return []
        failed = np.array([own.point for own in self.failures.values()])
        good = np.array([own.point for last in self.latest.values() for own in last])
        points = failed[-1], nearest_failure(failed, good)
        return list({key(point): point for point in points}.values())


def nearest_failure(failed: Array, good: Array) -> Array:
    """Of these points (F, n), the nearest to those successes (k, n)."""
    offsets = (failed - np.median(good, axis=0)) / (np.vstack([good, failed]).std(0) + 1e-300)
    return np.asarray(failed[np.vecdot(offsets, offsets).argmin()])


def survey(
    folder: Path,
    checked: Checked | None = None,
    form: Node | None = None,
    repeated: Array | None = None,
) -> Survey:
    """Of the results that have all the outputs in this `form`, or else in the store's own."""
    origin, forms = origins(files(folder), checked), stored_forms(folder)
    found, readers, fruitful = Survey(forms, View(form, forms)), list(map(Reader, origin)), set()
    failures: dict[Reader, dict[bytes, Evaluation]] = defaultdict(dict)
    for reader in readers:
        for _, stored in reader:
            if origin[reader.path] == reader.path.name and "origin" in reader.header:
                break  # it was still empty when its origin was read, and counts as a later file
            if not (evaluation := found.view.read(stored, reader.header.get("structure"))):
                continue
            if evaluation.output is None:
                failures[reader][key(evaluation.point)] = evaluation
                continue
            found.latest[origin[reader.path]].append(evaluation)
            found.shapes.add((len(evaluation.point), len(evaluation.output)))
            fruitful.add(reader)
            if repeated is not None and key(evaluation.point) == key(repeated):
                found.repeated[origin[reader.path]] = evaluation
            for failed in failures.values():
                failed.pop(key(evaluation.point), None)
        report_damage(reader)
    for reader in readers:
        if origin[reader.path] in found.latest:
            found.last_files[origin[reader.path]] = reader.path.name
            found.useful.append(reader.path)
            found.failures |= failures[reader]
        if reader in fruitful and reader.header.get("names"):
            found.names.add(tuple(reader.header["names"]))
    return found


def mismatch(
    found: Survey,
    names: Sequence[str] | None,
    call: Call | None,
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
    if not call:
        return ""
    for origin, result in found.to_check(own).items():
        latest = list(found.latest[origin])
        lenient = negligible if origin.startswith(ADDED) else None
        difference, found.agreed[origin] = compare(result, latest, names, call, lenient)
        if difference:
            return difference
    return ""


def check_outputs(folder: Path, found: Survey, difference: str) -> None:
    """Raise at a `difference`, or if no file has all the outputs.

    A new name in an old one's place is taken for a renaming only if the numbers agree.
    """
    unread = found.forms and not any(map(found.view.reads, found.forms))
    if (unread or (difference and found.view.whole)) and (names := found.view.lacking()):
        raise lack(folder, names)
    if unread or difference:
        raise refusal(folder, difference or "its outputs cannot be matched by their labels")


def refusal(folder: Path, difference: str) -> Unserved:
    return Unserved(
        f"The store {folder} was made by another theory: {difference}. It is left as it is. "
        "Use another output folder or Learning(store=...), or delete the store if it is obsolete."
    )


def telling(results: Sequence[Evaluation]) -> Evaluation:
    """The first of the least round: a changed setting may have no effect at 0 or 1."""
    return max(results, key=lambda result: np.count_nonzero(result.point % 1))


def compare(
    stored: Evaluation,
    others: Sequence[Evaluation],
    names: Sequence[str] | None,
    call: Call,
    negligible: Negligible | None,
) -> tuple[str, bool]:
    """How a stored success differs from a new call, or nothing; and whether all its digits agree.

    The `others` show how much each output varies. With `negligible`, either may have been rounded.
    """
    outputs, where = np.array([other.output for other in others]), describe(stored.point, names)
    old = np.asarray(stored.output)
    try:
        again = call(stored.point)
    except IndexError as error:
        if names:
            raise
        return f"it has {len(stored.point)} inputs, on which this function fails ({error})", False
    if (new := again.output) is None:
        raise InputError(
            f"The theory fails at the stored point {where}, where it once worked: {again.failure}. "
            "So the store cannot be checked, and it is left as it is. Make the theory work here, "
            "or compute the points elsewhere with `layg ask` and `layg tell`."
        )
    if len(new) != len(old):
        return (
            f"it has {len(old)} outputs for each point, and this theory returns {len(new)}",
            False,
        )

    # Each output may differ by what is negligible beside both its variation and its size.
    variation, size = np.median(abs(outputs - old), axis=0), np.median(abs(outputs), axis=0)
    allowed = np.minimum(1e-3 * variation, 1e-5 * size) + 1e-8 * abs(old) + 1e-150
    excess = abs(new - old) / allowed
    if excess.max() <= 1:
        return "", True
    printed = negligible and (abs(new - old) <= _ROUNDING * (size + variation)).all()
    if printed and negligible and negligible(stored.point, new, old):
        return "", False
    if _is_noise(excess.max(), allowed, again, call):
        return "", True
    worst = int(excess.argmax())
    return (
        f"at {where}, output {worst} is stored as {old[worst].item()!r} and is now "
        f"{new[worst].item()!r} ({(excess > 1).sum()} of {len(old)} outputs differ)"
        + ". If that is rounding, it is too coarse: give more digits"
        * bool(printed)
    ), False


def _is_noise(excess: float, allowed: Array, first: Evaluation, call: Call) -> bool:
    """Whether the theory differs from itself by about as much as it does from the store."""
    for _ in range(4):
        output = call(first.point).output
        if output is None or first.output is None or np.array_equal(output, first.output):
            return False
        if excess < 5 * (abs(output - first.output) / allowed).max():
            return True
    return False
