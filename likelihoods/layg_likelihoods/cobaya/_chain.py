"""Slow components that form a chain: a dear first stage of few parameters, and a quicker rest.

A run emulates the first stage alone, and has the rest run on that as a coarse model.
"""

import contextlib
import hashlib
import secrets
from collections.abc import Callable
from pathlib import Path

import numpy as np
from cobaya.theory import HelperTheory
from numpy.typing import NDArray

from layg import Array
from layg_likelihoods.cobaya._assembly import Assembly, Split
from layg_likelihoods.cobaya._choice import served
from layg_likelihoods.cobaya._layout import Layout, pack, split
from layg_likelihoods.cobaya._recorder import States

_SAME = 1e-3  # a power spectrum that has been put on a fixed grid differs by less
_DEARER = 3  # times the rest, which is then called several times as often as it would have been


def first_stage(assembly: Assembly, whole: Split, cost: Callable[[str], float]) -> Split | None:
    """Of the parts that could be one, that with the fewest parameters."""
    names = [n for n in whole.slow if not isinstance(assembly.components[n], HelperTheory)]
    stages = [
        own
        for own in (assembly.split([name]) for name in names)
        if set() < own.parameters < whole.parameters
        and sum(map(cost, own.slow)) > _DEARER * sum(map(cost, {*whole.slow} - {*own.slow}))
        and not assembly.opaque_crossings(own.slow)
    ]
    return min(stages, key=lambda own: len(own.parameters), default=None)


class Chain:
    """It has the core's `Chain` members. `complete` gives the output from the first stage's states.

    Those are kept in files of their own, so the theory's output is the same with a chain or none.
    """

    def __init__(
        self, first: Split, slow: list[str], complete: Callable[[Array, States], Array]
    ) -> None:
        self.first, self._complete = first, complete
        self.columns: NDArray[np.int64] = np.flatnonzero(
            [name in first.parameters for name in slow]
        )
        self.folder: Path | None = None
        self.early: dict[bytes, Array] = {}
        """Those from trying the model out, before there was a folder."""

    def keep_in(self, folder: Path) -> None:
        self.folder = folder

    def vector(self, states: States) -> Array:
        """The first stage's part of these."""
        return pack(served(states, self.first))

    def write(self, point: Array, vector: Array | None) -> None:
        """One that cannot be written only leaves the first stage's emulator a point short."""
        if vector is None or not self.folder or (path := self._path(point)).exists():
            return
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            np.save(draft := path.with_name(f".{secrets.token_hex(8)}.npy"), vector)
            draft.replace(path)

    def kept(self, point: Array) -> Array | None:
        try:
            vector: Array = np.load(self._path(point), allow_pickle=False)
        except (OSError, ValueError, EOFError):
            return None
        return vector if np.isfinite(vector).all() else None

    def finish(self, point: Array, first: Array) -> Array:
        """The rest may need more of the first stage than its numbers. That must not stop a run."""
        try:
            end = 1 + round(first[0])  # the description has been emulated too, as a constant
            text, values = split(np.append(first[:end].round(), first[end:]))
            return self._complete(point, Layout(text).unpack(values))
        except Exception as error:
            raise ValueError(f"{type(error).__name__}: {error}") from error

    def gives(self, outputs: dict[bytes, Array]) -> bool:
        """Whether the `early` results have one length, and the rest makes these outputs of them."""
        try:
            found = {p: self.finish(np.frombuffer(p), own) for p, own in self.early.items()}
        except ValueError:
            return False
        return len({len(own) for own in self.early.values()}) <= 1 and all(
            own.shape == outputs[point].shape
            and np.allclose(own, outputs[point], _SAME, _SAME * np.abs(own).max(), equal_nan=True)
            for point, own in found.items()
        )

    def _path(self, point: Array) -> Path:
        assert self.folder
        return self.folder / f"{hashlib.sha256(point.tobytes()).hexdigest()[:24]}.npy"
