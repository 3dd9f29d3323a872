"""ln(posterior) at each exact result."""

import functools
import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._exact.table import Table
from layg._model.model import Model

_DEEPEST = 1e8  # powers of a depth must not overflow


@saved
@dataclass(frozen=True, eq=False)
class Scores:
    """The table holds slow parameters only. This adds the best fast values known for each row."""

    points: Array
    """Shape (N, d): the table's first N rows, each with its best fast values."""
    values: Array
    """Shape (N,): ln(posterior) there, in the prior's coordinates."""
    typical: Array
    """Shape (N, d - n): the fast values at which each row's error is measured, or NaN."""
    peak: Array
    """Shape (d,): the highest point that has been seen, whose fast values a new row begins with."""
    height: float = -np.inf
    """The value there."""

    @classmethod
    def empty(cls, model: Model) -> Self:
        points = np.empty((0, len(model.names)))
        return cls(points, np.empty(0), points[:, model.fast], model.prior.start)

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def digest(self) -> bytes:
        """The same for two that teach an emulator the same."""
        arrays = self.points, self.values, self.typical, self.peak
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()

    @functools.cached_property
    def depths(self) -> Array:
        """1 is at about the 99% contour, or holds n + 2 points at least."""
        values, n = self.values, self.points.shape[1] - self.typical.shape[1]
        if not np.isfinite(values).any():
            return np.zeros(len(values))
        depths = values.max() - values
        nearest = np.sort(depths[np.isfinite(depths)])[: n + 2]
        return np.asarray(np.minimum(depths / max(n + 3, nearest[-1]), _DEEPEST))

    def typical_points(self, model: Model) -> Array:
        """Shape (N, d): each row with its `typical` fast values, or else with its best."""
        fast = np.where(np.isnan(self.typical), self.points[:, model.fast], self.typical)
        return model.join(self.points[:, model.slow], fast)

    def caught_up(self, model: Model, table: Table) -> Self:
        """With the table's new rows."""
        if not len(rows := np.arange(len(self), len(table))):
            return self
        points = model.join(table.inputs[rows], self.peak[model.fast])
        return replace(
            self,
            points=np.vstack([self.points, points]),
            values=np.append(self.values, heights(model, table.outputs[rows], points)),
            typical=np.vstack([self.typical, np.full((len(rows), len(model.fast)), np.nan)]),
        )

    def noticed(self, points: Array, values: Array) -> Self:
        """With the highest of these points for its `peak`, if that is higher."""
        if not values.max(initial=-np.inf) > self.height:
            return self
        return replace(self, peak=points[values.argmax()].copy(), height=float(values.max()))

    def offered(self, model: Model, table: Table, rows: Rows, fast: Array) -> Self:
        """With these fast values at those of these rows where they do better."""
        tried = model.join(table.inputs[rows], fast)
        found = heights(model, table.outputs[rows], tried)
        points, values, better = self.points.copy(), self.values.copy(), found > self.values[rows]
        points[rows[better]], values[rows[better]] = tried[better], found[better]
        return replace(self, points=points, values=values)

    def varied(self, model: Model, table: Table, rows: Rows, fast: Array) -> Self:
        """With errors to be measured at these fast values, where they are typical of a sample.

        At the best fast values, an error that they could absorb would not show.
        """
        found = heights(model, table.outputs[rows], model.join(table.inputs[rows], fast))
        usual, typical = found > self.values[rows] - 3 - 2 * len(model.fast), self.typical.copy()
        typical[rows] = np.where(usual[:, None], fast, self.points[rows][:, model.fast])
        return replace(self, typical=typical)

    def related(self, model: Model, table: Table, modes: list[Array], first: int = 0) -> Self:
        """From this row on, with the fast values that samples (k, d) of each mode suggest there."""
        slow, fast, rows, scores = model.slow, model.fast, np.arange(first, len(self)), self
        for samples in modes if len(fast) and len(rows) else []:
            mean, scales = samples.mean(axis=0), samples.std(axis=0) + np.finfo(float).tiny
            scaled = (samples - mean) / scales
            slopes = np.linalg.lstsq(scaled[:, slow], scaled[:, fast])[0]
            expected = (table.inputs[rows] - mean[slow]) / scales[slow] @ slopes
            scatter = (scaled[:, fast] - scaled[:, slow] @ slopes)[rows % len(samples)]
            scores = scores.offered(model, table, rows, mean[fast] + scales[fast] * expected)
            scattered = mean[fast] + scales[fast] * (expected + scatter)
            scores = scores.varied(model, table, rows, scattered)
        return scores

    def rescored(self, model: Model, table: Table) -> Self:
        """For a model with another prior."""
        return replace(self, values=heights(model, table.outputs[: len(self)], self.points))


def heights(model: Model, outputs: Array, points: Array) -> Array:
    """ln(posterior) in the prior's coordinates, from the outputs (q, m) at points (q, d)."""
    return np.asarray(model.log_posterior(outputs, points) + model.coordinates.log_volume(points))
