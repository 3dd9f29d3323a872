"""What a store records of a likelihood that has `needs` and `provide`.

Such a theory computes what it is asked for. So it is asked for all that its store holds, and every
result there has one form, whichever analysis paid for it.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from layg._core.errors import InputError
from layg._core.records import Array
from layg._store.store import first_successes
from layg._store.view import forms_in

Needs: TypeAlias = dict[str, Any]
_NAMED = 8  # outputs in one message


class Unserved(InputError):
    """A store cannot serve this theory. Nothing has been changed."""


class Stock(NamedTuple):
    """What the headers of a store's files say, of those that have a success."""

    folder: Path
    names: list[str] | None
    needs: list[Needs]
    output: Array | None
    """The oldest, if there is any."""

    @classmethod
    def of(cls, folder: Path) -> "Stock":
        found = list(first_successes(folder))
        headers = [reader.header for reader, _ in found]
        names = next(iter(forms_in(headers, "names")), None)
        return cls(folder, names, forms_in(headers, "needs"), found[0][1].output if found else None)

    def has_theory(self, needs: Needs) -> bool:
        return any(own["theory"] == needs["theory"] for own in self.needs)


def needs_of(likelihood: object) -> Needs | None:
    needs = getattr(likelihood, "needs", None)
    return needs() if callable(needs) and hasattr(likelihood, "provide") else None


def follow_store(likelihood: Any, stock: Stock, *, checked: bool) -> None:
    """Have its theory compute what the store holds, or raise if the likelihood needs more.

    Unless the store is to be `checked` by a call, the theory must also have the same settings.
    """
    if stock.output is None:
        return
    for stored in [[own] for own in stock.needs] or [[]]:
        if not (names := likelihood.provide(stored, stock.output)):
            break
    else:
        raise lack(stock.folder, names)
    if checked:
        return
    if not stock.needs:
        warnings.warn(
            f"The store {stock.folder} does not record what its theory was asked for, and no call "
            "may check that. It is taken to be what this analysis asks for.",
            stacklevel=2,
        )
    elif (needs := likelihood.needs()) not in stock.needs:
        ours, theirs = needs["theory"], stock.needs[0]["theory"]
        changed = [name for name in ours | theirs if ours.get(name) != theirs.get(name)]
        raise Unserved(
            f"The store {stock.folder} was made with other settings of "
            f"{_listed(changed) or 'the theory'}, and no call may show whether that matters. "
            "Put them back, or allow calls."
        )


def lack(folder: Path, names: Sequence[str]) -> Unserved:
    return Unserved(
        f"The store {folder} lacks {_listed(names)}. It is left as it is, and serves any analysis "
        "that can do without. For this one, name a new store with --store or Learning(store=...)."
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)
