"""Turns exact vectors into smooth ones for the emulator, and those back into states.

An output that is not finite would count as a failed call. So where Cobaya keeps a point, a huge
number stands for NaN or an infinity in the exact vector. The emulator gets a plain number there,
and for each derived parameter it also learns where that is defined.
"""

import threading
from typing import Any

import numpy as np

from layg import Array, InputError
from layg_likelihoods.cobaya._layout import Layout, split
from layg_likelihoods.cobaya._recorder import States

_NAN, _INFINITY = 1.25e300, 1.5e300


def disguised(output: Array) -> Array:
    return np.nan_to_num(output, nan=_NAN, posinf=_INFINITY, neginf=-_INFINITY)


def gaps_restored(output: Array) -> States | None:
    """The states of an exact vector, if it has disguised any number but a derived parameter."""
    text, values = split(output)
    if not (undefined := np.abs(values) >= _NAN).any():
        return None
    layout = Layout(text)
    if not any(undefined[own].any() for n, own in layout.places().items() if "/derived/" not in n):
        return None
    values = values.copy()
    values[undefined] = np.where(values == _NAN, np.nan, values)[undefined] * np.inf
    states: States = layout.unpack(values)
    return states


class Codec:
    """It learns the layout from the first exact vector that it sees. Threads may share it."""

    def __init__(self, *, coarse: bool = False) -> None:
        """`coarse` says that some of the vectors come from a coarse model."""
        self._coarse = coarse
        self._layout: Layout | None = None
        self._lock = threading.Lock()

    def compress(self, output: Array) -> Array:
        """The values without their description, and then 1 for each derived one that is defined."""
        with self._lock:
            return self._compress(output)

    def states(self, compressed: Array) -> Any:
        with self._lock:
            return self._states(compressed)

    def named(self, output: Array) -> dict[str, Array]:
        """An exact vector's arrays, but for those that are not always defined."""
        values = self.compress(output)
        assert self._layout
        places = self._layout.places()
        return {name: values[own] for name, own in places.items() if not self._doubtful[own].any()}

    def difference(self, output: Array) -> str | None:
        """Where a vector's layout differs from the one that is known, if it does."""
        text, _ = split(output)
        with self._lock:
            if not self._layout or text == self._layout.text:
                return None
            return self._layout.difference(Layout(text))

    def has_seen_gaps(self, output: Array) -> bool:
        """Whether all that is not finite in this vector was so in one that was kept, too."""
        text, values = split(output)
        with self._lock:
            known = self._layout and text == self._layout.text
            return bool(known and self._doubtful[~np.isfinite(values)].all())

    def _compress(self, output: Array) -> Array:
        text, values = split(output)
        undefined = np.abs(values) >= _NAN
        if not self._layout:
            self._begin(Layout(text), values, undefined)
        elif text != self._layout.text:
            also = ", or with the options in `coarse`" if self._coarse else ""
            raise InputError(
                f"{self._layout.difference(Layout(text))} cannot be emulated: its shape or type "
                f"changes from one point to another{also}. Have the theory give it on a fixed grid."
            )
        changed = self._constant & (values != self._first)
        self._constant[changed] = False
        self._doubtful |= undefined
        self._patchy = np.flatnonzero((self._doubtful & ~self._constant)[self._derived])
        return np.append(np.where(undefined, self._fill, values), ~undefined[self._derived])

    def _states(self, compressed: Array) -> Any:
        if not self._layout:
            raise InputError("Outputs must come from theory() and pass through compress().")
        # Grids must come back to the last digit, as theories look up redshifts in them.
        size = len(self._first)
        values = np.where(self._constant, self._true_first, compressed[:size])
        if len(self._patchy):
            # Dividing by the share takes out most of the step that the filler makes.
            columns, shares = self._derived[self._patchy], compressed[size + self._patchy]
            offsets = (values[columns] - self._fill[columns]) / np.maximum(shares, 0.5)
            values[columns] = np.where(shares > 0.5, self._fill[columns] + offsets, np.nan)
        return self._layout.unpack(values)

    def _begin(self, layout: Layout, values: Array, undefined: Any) -> None:
        self._layout, self._first = layout, values.copy()
        self._fill, self._true_first = np.where(undefined, 0, values), values.copy()
        self._true_first[undefined] = np.where(values == _NAN, np.nan, values)[undefined] * np.inf
        self._constant, self._doubtful = np.ones(len(values), dtype=bool), undefined.copy()
        derived = [own.ravel() for name, own in layout.places().items() if "/derived/" in name]
        self._derived = np.concatenate([np.empty(0, dtype=int), *derived])
