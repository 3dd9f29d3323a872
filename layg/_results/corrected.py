"""The emulator of a run that had a coarse model: one of that model, and one of its correction."""

from dataclasses import replace

import numpy as np

from layg._core.records import Array, Mask
from layg._exact.table import floors_of, keeping_sign
from layg._results.fitted import Fitted
from layg._results.lessons import Lessons
from layg._surrogate.correction import NEAR

_SAMPLES = 200  # they give each output's spread to 5%


class Corrected:
    """It answers as `Fitted` does. The errors of its two parts are independent."""

    def __init__(self, lessons: Lessons) -> None:
        assert lessons.coarse and lessons.pairs is not None
        coarse = Fitted(lessons.coarse)
        pairs = np.where(np.isnan(lessons.pairs), coarse.predict(lessons.inputs), lessons.pairs)
        self._parts = coarse, Fitted(replace(lessons, outputs=lessons.outputs - pairs))
        # A few exact points may all be positive by chance.
        best = lessons.depths.argmin()
        near = lessons.coarse.outputs[lessons.coarse.depths <= NEAR]
        corrected = near + (lessons.outputs - pairs)[best]
        self._floors = floors_of(np.vstack([lessons.outputs, corrected]))
        outputs = [part.predict(lessons.samples[:_SAMPLES]) for part in self._parts]
        with np.errstate(all="ignore"):
            errors = [
                p.shares * own.std(axis=0) for p, own in zip(self._parts, outputs, strict=True)
            ]
            shares = np.hypot(*errors) / np.add(*outputs).std(axis=0)
        self.shares: Array = np.where(np.isnan(shares), coarse.shares, shares)

    def predict(self, points: Array) -> Array:
        return keeping_sign(np.add(*(part.predict(points) for part in self._parts)), self._floors)

    def estimate(self, points: Array) -> tuple[Array, Array]:
        outputs, errors = zip(*(part.estimate(points) for part in self._parts), strict=True)
        return keeping_sign(np.add(*outputs), self._floors), np.hypot(*errors)

    def is_dense(self, points: Array) -> Mask:
        return self._parts[0].is_dense(points) & self._parts[1].is_dense(points)
