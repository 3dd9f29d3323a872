"""Guesses ln L, so that a draw which would count for little need not cost a call.

No weight and no sample is ever taken from a guess. A wrong one only wastes draws.
"""

import functools

import numpy as np

from layg._core.protocols import Query
from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._model.coordinates import Coordinates
from layg._surrogate.quadratic import Quadratic, breadth

_MOST_OUTPUTS = 200  # they show how all of them bend
_MEMORY, _STALE = 4000, 1500  # the latest calls, which are fitted; and the new ones that end a fit
_DEEPEST = 15.0  # plus d, in ln L: a deeper point would only bend the fit


@saved
class Screen:
    """Remembers the latest calls of the likelihood, and fits them when it is asked."""

    def __init__(self) -> None:
        self._calls = list[tuple[Array, Array, Array]]()
        self._held = self._new = 0
        self._quadratic: Quadratic | None = None

    def note(self, points: Array, outputs: Array, values: Array) -> None:
        """ln L (q,) for these outputs (q, m) at points (q, d)."""
        self._calls.append((points, few(outputs), values))
        self._held, self._new = self._held + len(values), self._new + len(values)
        while self._held - len(self._calls[0][0]) >= _MEMORY:
            self._held -= len(self._calls.pop(0)[0])

    def fit(self, coordinates: Coordinates, *, afresh: bool = False) -> Quadratic | None:
        """For the `few` outputs. None if too few of the calls were near the posterior.

        An earlier fit serves for a while, though it knows only how an earlier emulator bent the
        outputs, and may be far out in a tail. So one that is to last must be made `afresh`.
        """
        if self._new >= (1 if afresh else _STALE):
            points, outputs, values = map(np.concatenate, zip(*self._calls, strict=True))
            high, d, self._new = np.sort(values)[-len(values) // 10], points.shape[1], 0
            # An output that the likelihood ignores may be anything.
            kept = (np.abs(outputs) < 1e150).all(axis=1) & (values > high - _DEEPEST - d)
            known = points[kept], outputs[kept], values[kept]
            enough = breadth(int(kept.sum())) > d
            self._quadratic = Quadratic(coordinates, *known) if enough else None
        return self._quadratic


def few(outputs: Array) -> Array:
    """A copy of some columns, which are always the same."""
    return outputs[:, _columns(outputs.shape[1])]


def predict_few(query: Query, size: int) -> Array:
    """`few` of its `size` outputs, without the cost of the rest if the emulator can spare that."""
    # Its own class must offer that, and not a query that it wraps.
    if size > _MOST_OUTPUTS and hasattr(type(query), "_predict_some"):
        return np.asarray(query._predict_some(_columns(size)))  # type: ignore[attr-defined]
    return few(query.predict())


@functools.cache
def _columns(size: int) -> Rows:
    return np.random.default_rng(0).permutation(size)[:_MOST_OUTPUTS]
