"""The learned theory, for use without the model."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, TrustWarning
from layg._core.records import Array, Mask
from layg._model.readers import usable
from layg._results.contents import Contents
from layg._results.corrected import Corrected
from layg._results.fitted import UNRESOLVED, Fitted
from layg._results.folder import read_finished
from layg._results.lessons import FILE, Lessons
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.whitening import whitening

_MARGIN = 1.25  # beyond the furthest sample or exact point in the posterior
_NAMED = 3  # outputs in a warning


class Surrogate:
    """The theory as a run learned it. Get one from `load`, or from `Result.surrogate`.

    A point holds the slow parameters, in the order of `names`, or is a dictionary of them. A batch
    of shape (q, n) gives each array of the output one more axis, in front, and makes a Series a
    DataFrame with a row for each point.
    """

    def __init__(self, lessons: Lessons) -> None:
        self.names = list(lessons.names)
        self._structure, self._ends = usable(lessons.structure), lessons.coordinates.ends
        self._forward = lessons.coordinates.around(lessons.samples).forward
        samples = self._forward(lessons.samples)
        self._whitening = whitening(samples, np.full(len(samples), 1 / len(samples)))
        known = np.vstack([samples, self._forward(lessons.inputs[lessons.depths <= 1.5])])
        self._reach = _MARGIN * np.linalg.norm(self._whiten(known), axis=1).max()
        self._fails = None
        if len(lessons.failures):
            self._fails = FailureClassifier(lessons.inputs, lessons.failures, lessons.samples)
        self._fitted = Corrected(lessons) if lessons.coarse else Fitted(lessons)
        self._complaint = self._describe(self._fitted.shares)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Surrogate":
        """From a finished run's folder, or from its `surrogate.npz` alone."""
        path = Path(folder).expanduser()
        if (file := path if path.is_file() else path / FILE).is_file():
            return Surrogate(Lessons.load(file))
        return Surrogate(read_finished(path, Contents)._find_lessons())

    def predict(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """The theory's output, in its own form.

        It warns of points that it does not cover, and of outputs that it has not learned well.
        """
        batch, single = self._batch(points)
        self._warn(batch, spared=0, stacklevel=3)
        outputs = self._fitted.predict(batch)
        return self._structure.restore(outputs[0] if single else outputs)

    def errors(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """The standard deviation of each prediction's error. Infinite where `covers` is false."""
        batch, single = self._batch(points)
        errors = self._fitted.estimate(batch)[1]
        errors[~self._covers(batch)] = np.inf
        return self._structure.restore(errors[0] if single else errors, typed=False)

    def covers(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Any:
        """Whether each point lies within what was learned: the posterior and its surroundings."""
        batch, single = self._batch(points)
        covered = self._covers(batch)
        return bool(covered[0]) if single else covered

    def __repr__(self) -> str:
        return f"<layg.Surrogate of {len(self._fitted.shares)} outputs in {', '.join(self.names)}>"

    def _describe(self, shares: Array) -> str:
        if not (count := int(np.count_nonzero(shares > UNRESOLVED))):
            return ""
        places = self._structure.places(len(shares))
        worst = np.argsort(-shares)[: min(count, _NAMED)]
        sizes = ", ".join(f"{places[column]} ({shares[column]:.0%})" for column in worst)
        return (
            f"For {count} of {len(shares)} outputs, the emulator's error matters beside their "
            f"spread over the posterior: {sizes}{', and more' * (count > _NAMED)}. A run learns "
            "an output only as well as the likelihood and the derived parameters need it. "
            "Surrogate.errors gives each one's error. For their bands, call the theory itself at "
            "some of the samples."
        )

    def _warn(self, batch: Array, spared: float, stacklevel: int) -> None:
        """No warning is given if only the `spared` share of the points is not covered."""
        outside = int(np.count_nonzero(~self._covers(batch)))
        if outside > np.ceil(spared * len(batch)):
            warnings.warn(
                f"{outside} of {len(batch)} points lie outside what the surrogate has learned, and "
                "their predictions may be far off. covers(points) says which.",
                TrustWarning,
                stacklevel=stacklevel,
            )
        if self._complaint:
            warnings.warn(self._complaint, TrustWarning, stacklevel=stacklevel)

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

    def _covers(self, points: Array) -> Mask:
        covered = ((points >= self._ends[0]) & (points <= self._ends[1])).all(axis=1)
        covered &= np.linalg.norm(self._whiten(self._forward(points)), axis=1) <= self._reach
        covered &= self._fitted.is_dense(points)
        return np.asarray(covered & ~self._fails(points) if self._fails else covered)
