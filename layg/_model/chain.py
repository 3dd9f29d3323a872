"""A theory that is a chain: a slow first stage of some parameters, and a quicker rest."""

from pathlib import Path
from typing import Any, Protocol

from layg._core.records import Array, Rows
from layg._model.coarse import coarse_of

FOLDER = "stages"
"""Inside the store, for the first stage's results."""


class Chain(Protocol):
    """What a likelihood of ours may have as `_chain`. Points (n,) hold all the slow parameters."""

    @property
    def columns(self) -> Rows:
        """Those that the first stage takes."""

    def keep_in(self, folder: Path) -> None:
        """From now on, each call of the theory leaves its first stage's results here."""

    def kept(self, point: Array) -> Array | None:
        """Those of the call at this point, if they are there."""

    def finish(self, point: Array, first: Array) -> Any:
        """The theory's output, had the first stage given these."""


def chain_of(likelihood: Any) -> Chain | None:
    """A coarse model that the user has given takes its place."""
    return None if coarse_of(likelihood) else getattr(likelihood, "_chain", None)


def keep_stages(likelihood: Any, store: Path) -> None:
    """Before any worker gets its copy of the theory."""
    if chain := chain_of(likelihood):
        chain.keep_in(store / FOLDER)
