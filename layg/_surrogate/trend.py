"""A coarse model's emulator, to which the theory's own emulator adds only a correction."""

import functools
import hashlib
import json
import weakref
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from layg._core.protocols import Emulator, Query
from layg._core.records import Array, TrainingSet, keys
from layg._core.registry import create
from layg._core.saving import saved
from layg._exact.table import keeping_sign
from layg._model.coordinates import Coordinates

# By digest. The state is copied in every round, and its trend need not be fitted again for that.
_FITS: weakref.WeakValueDictionary[bytes, Any] = weakref.WeakValueDictionary()


@saved
@dataclass(frozen=True, eq=False)
class Trend:
    """Plain data, from which any process makes the same function of slow points (q, n).

    The coarse model is also computed at each exact point, and that result is used there. So the
    correction is learned free of this emulator's own error, which counts apart.
    """

    coordinates: Coordinates
    inputs: Array
    """Shape (N, n), in those coordinates. The `outputs` (N, m) and `depths` (N,) go with them."""
    outputs: Array
    depths: Array
    tuning: str
    """The emulator's choices, as JSON."""
    digest: bytes
    paired: Array
    """Shape (k, n): the exact points at which the coarse model has been computed."""
    misses: Array
    """Shape (k, m): its outputs there, less the emulator's."""
    error: float | None = None
    """In σ: how far its own error may move a number. None if nothing vouches for it. It is then
    only some fixed function, has no pairs, and its errors are a part of the correction."""

    @classmethod
    def of(cls, emulator: Any, coordinates: Coordinates, training: TrainingSet) -> Self:
        """From the default emulator, once it has been fitted to this set."""
        tuning = json.dumps(emulator._tuning(same_outputs=True))
        arrays = training.inputs.copy(), training.outputs.copy(), training.depths.copy()
        digest = hashlib.sha256(tuning.encode() + arrays[0].tobytes() + arrays[1].tobytes())
        return cls(coordinates, *arrays, tuning, digest.digest(), arrays[0][:0], arrays[1][:0])

    @property
    def vouched(self) -> bool:
        return self.error is not None

    @property
    def mark(self) -> tuple[bytes, bool]:
        """The same for two under which an emulator learns the same."""
        return self.digest, self.vouched

    def __call__(self, points: Array) -> Array:
        """Shape (q, m)."""
        outputs = self._emulated(points)
        return outputs + self.misses_at(points) if len(self.paired) else outputs

    def misses_at(self, points: Array) -> Array:
        """Shape (q, m), and zero where the coarse model has not been computed."""
        rows = np.array([self._rows.get(point, -1) for point in keys(points)], dtype=int)
        misses = np.zeros((len(points), self.outputs.shape[1]))
        misses[rows >= 0] = self.misses[rows[rows >= 0]]
        return misses

    def lacks(self, points: Array) -> Array:
        """Those of these exact points that are still to be paired."""
        return points[[self.vouched and point not in self._rows for point in keys(points)]]

    def with_pairs(self, points: Array, written: Array, outputs: Array) -> Self:
        """With the coarse outputs for these points, as computed at the `written` ones."""
        misses = np.vstack([self.misses, outputs - self._emulated(written)])
        return replace(self, paired=np.vstack([self.paired, points]), misses=misses)

    def unvouched(self) -> Self:
        return replace(self, paired=self.paired[:0], misses=self.misses[:0], error=None)

    def _emulated(self, points: Array) -> Array:
        return self._emulator.query(self.coordinates.forward(points)).predict()

    @functools.cached_property
    def _rows(self) -> dict[bytes, int]:
        return {point: row for row, point in enumerate(keys(self.paired))}

    @functools.cached_property
    def _emulator(self) -> Emulator:
        if (emulator := _FITS.get(self.digest)) is None:
            emulator = _FITS[self.digest] = create("emulator", "adaptive")
            training = TrainingSet(self.inputs, self.outputs, _no_eta, self.depths)
            emulator._fit_as(training, json.loads(self.tuning))
        fitted: Emulator = emulator
        return fitted


class CorrectedQuery:
    """A `Query` of the correction at these slow points, whose predictions include the trend.

    No output goes to zero or below if it has a positive one of the `floors` (m,).
    """

    def __init__(self, query: Query, trend: Trend, slow: Array, floors: Array) -> None:
        self._query, self._trend, self._slow, self._floors = query, trend, slow, floors
        self.points, self.sparsity = query.points, query.sparsity

    def predict(self) -> Array:
        return keeping_sign(self._query.predict() + self._trend(self._slow), self._floors)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._query, name)


def residual(training: TrainingSet, trend: Trend) -> TrainingSet:
    """What is left of a set's outputs beside the trend. Its `eta` adds that again."""
    rows = {point: row for row, point in enumerate(keys(training.inputs))}
    residuals = training.outputs - trend(training.inputs)

    def eta(inputs: Array, outputs: Array) -> Array:
        found = [rows.get(point, -1) for point in keys(inputs)]
        if -1 in found:
            return training.eta(inputs, outputs + trend(inputs))
        return training.eta(inputs, training.outputs[found] + (outputs - residuals[found]))

    return replace(training, outputs=residuals, eta=eta)


def _no_eta(inputs: Array, _: Array) -> Array:
    raise NotImplementedError("A fit with given choices scores nothing.")
