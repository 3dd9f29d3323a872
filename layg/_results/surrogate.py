"""The learned theory, for use without the model."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, TrustWarning
from layg._core.protocols import Emulator, Query
from layg._core.records import Array, Mask, TrainingSet
from layg._core.registry import create
from layg._results.lessons import FILE, Lessons
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.whitening import whitening

_MARGIN = 1.25  # beyond the furthest sample or exact point in the posterior
_SPARSE = 3.0  # times the largest sparsity that is usual there
_NEIGHBOURS = 8  # whose left-out errors scale the error at a point


class Surrogate:
    """The theory as a run learned it. Get one from `load`, or from `Result.surrogate`.

    A point holds the slow parameters, in the order of `names`, or is a dictionary of them. A batch
    of shape (q, n) gives each array of the output one more axis, in front.
    """

    def __init__(self, lessons: Lessons) -> None:
        self.names = list(lessons.names)
        self._structure, self._ends = lessons.structure, lessons.coordinates.ends
        self._forward = lessons.coordinates.around(lessons.samples).forward
        inputs, outputs, depths = self._forward(lessons.inputs), lessons.outputs, lessons.depths
        relevant = np.flatnonzero(depths <= max(1.5, np.sort(depths)[: len(self.names) + 8][-1]))
        self._emulator: Emulator = create("emulator", "adaptive")
        self._emulator.fit(TrainingSet(inputs, outputs, _Misfit(outputs[relevant]), depths))
        samples = self._forward(lessons.samples)
        self._whitening = whitening(samples, np.full(len(samples), 1 / len(samples)))
        known = np.vstack([samples, inputs[depths <= 1.5]])
        self._reach = _MARGIN * np.linalg.norm(self._whiten(known), axis=1).max()
        left_out = self._emulator.leave_out(relevant)
        self._measure(left_out, outputs[relevant])
        usual = np.append(self._emulator.query(samples).sparsity, np.median(left_out.sparsity))
        self._sparsest = _SPARSE * usual.max()
        self._fails = None
        if len(lessons.failures):
            self._fails = FailureClassifier(lessons.inputs, lessons.failures, lessons.samples)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Surrogate":
        """From a finished run's folder, or from its `surrogate.npz` alone."""
        from layg._results.result import Result

        path = Path(folder).expanduser()
        if (file := path if path.is_file() else path / FILE).is_file():
            return Surrogate(Lessons.load(file))
        return Result.load(path).surrogate

    def predict(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """The theory's output, in its own form. It warns of points that it does not cover."""
        batch, single = self._batch(points)
        query = self._emulator.query(self._forward(batch))
        if outside := int(np.count_nonzero(~self._covers(batch, query))):
            warnings.warn(
                f"{outside} of {len(batch)} points lie outside what the surrogate has learned, and "
                "their predictions may be far off. covers(points) says which.",
                TrustWarning,
                stacklevel=2,
            )
        return self._structure.restore(query.predict()[0 if single else slice(None)])

    def errors(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """The standard deviation of each prediction's error. Infinite where `covers` is false."""
        batch, single = self._batch(points)
        query = self._emulator.query(self._forward(batch))
        errors = np.outer(query.sparsity * self._local_scale(query.points), self._scales)
        errors[~self._covers(batch, query)] = np.inf
        return self._structure.restore(errors[0 if single else slice(None)])

    def covers(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """Whether each point lies within what was learned: the posterior and its surroundings."""
        batch, single = self._batch(points)
        covered = self._covers(batch, self._emulator.query(self._forward(batch)))
        return bool(covered[0]) if single else covered

    def __repr__(self) -> str:
        return f"<layg.Surrogate of {len(self._scales)} outputs in {', '.join(self.names)}>"

    def _batch(self, points: Any) -> tuple[Array, bool]:
        try:
            if isinstance(points, Mapping):
                points = np.stack(np.broadcast_arrays(*(points[n] for n in self.names)), axis=-1)
            batch = np.array(points, dtype=float, ndmin=2, order="C")
        except (KeyError, TypeError, ValueError):
            batch = np.empty(0)
        if batch.shape[1:] != (len(self.names),) or not np.isfinite(batch).all():
            raise InputError(
                f"A point needs a finite value for each slow parameter ({', '.join(self.names)}) "
                f"and no other, but got {points!r:.80}."
            )
        return batch, np.ndim(points) < 2

    def _whiten(self, located: Array) -> Array:
        return np.asarray((located - self._whitening[0]) @ self._whitening[1])

    def _covers(self, points: Array, query: Query) -> Mask:
        covered = ((points >= self._ends[0]) & (points <= self._ends[1])).all(axis=1)
        covered &= np.linalg.norm(self._whiten(query.points), axis=1) <= self._reach
        covered &= query.sparsity <= self._sparsest
        return np.asarray(covered & ~self._fails(points) if self._fails else covered)

    def _measure(self, left_out: Query, outputs: Array) -> None:
        """Each output's error beside the sparsity, and how that varies from place to place."""
        from scipy.spatial import KDTree

        ratios = (left_out.predict() - outputs) / left_out.sparsity[:, None]
        sound = np.isfinite(ratios).all(axis=1)
        self._scales, self._tree = np.full(outputs.shape[1], np.inf), None
        if sound.sum() > 2:
            squares = ratios[sound] ** 2
            usual = squares.mean(axis=0)
            self._scales = np.sqrt(usual) * getattr(self._emulator, "optimism", 1)
            self._local = (squares / (usual + 1e-300)).sum(axis=1) / max(np.count_nonzero(usual), 1)
            self._tree = KDTree(self._whiten(left_out.points[sound]))

    def _local_scale(self, located: Array) -> Array:
        if not self._tree:
            return np.ones(len(located))
        count = min(_NEIGHBOURS, len(self._local))
        nearby = self._local[self._tree.query(self._whiten(located), count)[1]].mean(axis=1)
        return np.asarray(np.sqrt(0.25 + 0.75 * nearby))  # so few neighbours can all be lucky


class _Misfit:
    """Stands in for ln L: a χ² of noisy data, with each output's spread as its error."""

    def __init__(self, outputs: Array) -> None:
        spreads, sizes = outputs.std(axis=0), np.abs(outputs).max(axis=0)
        self._errors = np.where(spreads > 1e-12 * sizes, spreads, np.inf)
        self._data = outputs.mean(axis=0) + spreads * np.random.default_rng(0).normal(
            size=len(sizes)
        )

    def __call__(self, _: Array, outputs: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(-np.mean(((outputs - self._data) / self._errors) ** 2, axis=1))
