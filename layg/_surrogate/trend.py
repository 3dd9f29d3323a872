"""A coarse model's emulator, to which the theory's own emulator adds only a correction."""

import functools
import hashlib
import json
import weakref
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from layg._core.protocols import Emulator, Query
from layg._core.records import Array, TrainingSet, keys
from layg._core.registry import create
from layg._core.saving import saved
from layg._model.coordinates import Coordinates

_LEAST_REACH = 0.5  # a sparsity is about an error in ln L, and one so small invents nothing
_FURTHER = 3.0  # times the largest sparsity at which it has held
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
    reach: float
    """The sparsity up to which it has been seen to hold. Beyond, it may invent any peak."""
    paired: Array
    """Shape (k, n): the exact points at which the coarse model has been computed."""
    misses: Array
    """Shape (k, m): its outputs there, less the emulator's."""
    error: float | None = None
    """In σ: how far its own error may move a number. None if nothing vouches for it. It is then
    only some fixed function, has no pairs, and its errors are a part of the correction."""

    @classmethod
    def of(
        cls, emulator: Any, coordinates: Coordinates, training: TrainingSet, seen: Array
    ) -> Self:
        """From the default emulator, once it has been fitted to this set, and `seen` to hold."""
        tuning = json.dumps(emulator._tuning(same_outputs=True))
        arrays = training.inputs.copy(), training.outputs.copy(), training.depths.copy()
        digest = hashlib.sha256(tuning.encode() + arrays[0].tobytes() + arrays[1].tobytes())
        pairs = arrays[0][:0], arrays[1][:0]
        trend = cls(coordinates, *arrays, tuning, digest.digest(), _LEAST_REACH, *pairs)
        return trend.reaching(seen)

    @property
    def vouched(self) -> bool:
        return self.error is not None

    @property
    def mark(self) -> tuple[bytes, bool]:
        """The same for two under which an emulator learns the same."""
        return self.digest, self.vouched

    def __call__(self, points: Array, query: Query | None = None) -> Array:
        """Shape (q, m). The points' `query` may be at hand."""
        outputs = (query or self.query(points)).predict()
        return outputs + self.misses_at(points) if len(self.paired) else outputs

    def query(self, points: Array) -> Query:
        return self._emulator.query(self.coordinates.forward(points))

    def reaching(self, points: Array) -> Self:
        """With a reach that takes in these points, and their surroundings."""
        sparsity = self.query(points).sparsity
        return replace(self, reach=max(self.reach, _FURTHER * sparsity.max(initial=0)))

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
        misses = np.vstack([self.misses, outputs - self.query(written).predict()])
        return replace(self, paired=np.vstack([self.paired, points]), misses=misses)

    def unvouched(self) -> Self:
        return replace(self, paired=self.paired[:0], misses=self.misses[:0], error=None)

    def __getstate__(self) -> dict[str, Any]:
        """Another rank fits it for itself."""
        return {own.name: getattr(self, own.name) for own in fields(self)}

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


def _no_eta(inputs: Array, _: Array) -> Array:
    raise NotImplementedError("A fit with given choices scores nothing.")
