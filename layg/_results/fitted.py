"""The emulator that a run's lessons give, with each output's error."""

import numpy as np

from layg._core.protocols import Query
from layg._core.records import Array, Mask, TrainingSet
from layg._core.registry import create
from layg._core.weights import SD_PER_MEDIAN
from layg._results.lessons import Lessons
from layg._surrogate.whitening import whitening

UNRESOLVED = 0.2
"""An error of this share of an output's spread can move its 95% band by σ/2."""
_NEIGHBOURS = 8  # whose left-out errors scale the error at a point
_REGIONAL = 0.25  # the share of all the points in that scale, as so few can all be lucky
_SPARSE = 3.0  # times the largest sparsity that is usual in the posterior
_FINE = 0.03  # of an output's spread: with no larger error, no second fit is tried
_CLEARLY = 0.5  # the second fit must do this much better, as its errors are only estimates
_FLATTERED = 1.5  # the optimism with four points for each setting: with fewer, tuning can fit noise
_FOLDS = 4
_ROUNDING = 1e-10  # of an output's size: a smaller spread is none
_MOST_NUMBERS = 1 << 22  # of predictions at the samples, to measure spreads and errors


class Fitted:
    """Fits as the run did. An output that the data left out of that may do better in a second fit.

    Points have the shape (q, n), and predictions and their errors (q, m).
    """

    def __init__(self, lessons: Lessons) -> None:
        size = lessons.outputs.shape[1]
        samples = lessons.samples[: max(_MOST_NUMBERS // size, 200)]
        self._first = first = _Fit(lessons, as_run=bool(lessons.tuning))
        self._second: _Fit | None = None
        self._handed = np.zeros(size, dtype=bool)
        outputs, errors = first.estimate(samples)
        # Errors are given on the safe side, as the tuning flatters those that are left out. It
        # does so less for one output than for the sums that it saw, so an alarm allows for half.
        excess = np.sqrt(first.optimism)
        shares, usual = _shares(outputs, errors / excess), first.usual_miss
        if lessons.tuning and not (shares <= _FINE).all():
            second = _Fit(lessons, as_run=False)
            others, errors = second.estimate(samples)
            better = _shares(outputs, errors / excess) < _CLEARLY * shares
            self._handed = better & (shares > _FINE)
            shares = np.where(self._handed, _shares(others, errors / excess), shares)
            if self._handed.any():
                self._second = second
                usual = np.where(self._handed, second.unseen_miss(), usual)
                shares = np.fmax(shares, self._handed * usual / second.spreads)
        self.shares = shares
        """Shape (m,): each output's likely error over its spread, across the posterior."""
        # An exact point nearby says little of such an output, so its error does not fall there.
        self._least = np.zeros(size)
        if (unresolved := shares > UNRESOLVED).any():
            stated = np.median(self.estimate(samples)[1], axis=0)
            self._least[unresolved] = np.fmax(stated, SD_PER_MEDIAN * usual)[unresolved]

    def predict(self, points: Array) -> Array:
        outputs = self._first.predict(points)
        if self._second:
            return np.where(self._handed, self._second.predict(points), outputs)
        return outputs

    def estimate(self, points: Array) -> tuple[Array, Array]:
        """The predictions, and the standard deviations of their errors."""
        found = self._first.estimate(points)
        outputs, errors = (
            np.where(self._handed, self._second.estimate(points), found) if self._second else found
        )
        return outputs, np.maximum(errors, self._least)

    def is_dense(self, points: Array) -> Mask:
        """Whether there are exact points about as near as is usual in the posterior."""
        return self._first.is_dense(points)


class _Fit:
    """With the run's own choices, or else with those that serve all outputs alike."""

    def __init__(self, lessons: Lessons, *, as_run: bool) -> None:
        outputs, depths, fewest = lessons.outputs, lessons.depths, len(lessons.names) + 8
        relevant = np.flatnonzero(depths <= max(1.5, np.sort(depths)[:fewest][-1]))
        own = lessons.tuned_coordinates if as_run else lessons.coordinates.around(lessons.samples)
        self._forward, samples = own.forward, own.forward(lessons.samples)
        self._mean, self._matrix = whitening(samples, np.full(len(samples), 1 / len(samples)))
        inputs, misfit = own.forward(lessons.inputs), Misfit(outputs[relevant])
        self._training, self._relevant = TrainingSet(inputs, outputs, misfit, depths), relevant
        self.spreads = misfit.spreads
        self._emulator = emulator = create("emulator", "adaptive")
        if as_run:
            emulator._fit_as(self._training, lessons.tuning)
        else:
            emulator.fit(self._training)
        self.optimism: float = emulator.optimism
        left_out = emulator.leave_out(relevant)
        usual = np.append(emulator.query(samples).sparsity, np.median(left_out.sparsity))
        self._sparsest = _SPARSE * usual.max()
        self._measure(left_out, outputs[relevant])

    def predict(self, points: Array) -> Array:
        return np.asarray(self._query(points).predict())

    def estimate(self, points: Array) -> tuple[Array, Array]:
        """An error is the sparsity, times that output's own ratio to it at the points nearby."""
        query, squares = self._query(points), self._squares
        outputs = query.predict()
        if not self._tree:
            return outputs, np.full(outputs.shape, np.inf)
        count = min(_NEIGHBOURS, len(squares))
        rows = self._tree.query(self._whiten(query.points), count)[1]
        nearby = sum(squares[column] for column in rows.T) / count
        scales = np.sqrt(_REGIONAL * squares.mean(axis=0) + (1 - _REGIONAL) * nearby)
        with np.errstate(all="ignore"):
            units = self.optimism * self._emulator._error_units(outputs)
            return outputs, query.sparsity[:, None] * scales * units

    def is_dense(self, points: Array) -> Mask:
        return np.asarray(self._query(points).sparsity <= self._sparsest)

    def unseen_miss(self) -> Array:
        """The `usual_miss`, at points that the tuning has not seen either, where that matters."""
        if self.optimism < _FLATTERED:
            return self.usual_miss
        training, misses = self._training, []
        for fold in range(_FOLDS):
            held, emulator = self._relevant[fold::_FOLDS], create("emulator", "adaptive")
            emulator.fit(training.take(np.delete(np.arange(len(training)), held)))
            misses.append(emulator.query(training.inputs[held]).predict() - training.outputs[held])
        return np.asarray(np.median(np.abs(np.vstack(misses)), axis=0))

    def _query(self, points: Array) -> Query:
        query: Query = self._emulator.query(self._forward(points))
        return query

    def _whiten(self, located: Array) -> Array:
        return np.asarray((located - self._mean) @ self._matrix)

    def _measure(self, left_out: Query, exact: Array) -> None:
        from scipy.spatial import KDTree

        predicted, units = left_out.predict(), self._emulator._error_units
        sound = np.isfinite(left_out.sparsity) & ~np.isnan(predicted).all(axis=1)
        with np.errstate(all="ignore"):
            misses = (predicted - exact) / np.sqrt(units(predicted)) / np.sqrt(units(exact))
            squares = (misses / left_out.sparsity[:, None])[sound] ** 2
        self.usual_miss: Array = np.median(np.abs(predicted - exact)[sound | ~sound.any()], axis=0)
        """Shape (m,): of each output, at an exact point that is left out."""
        self._squares = np.where(np.isfinite(squares), squares, np.inf)
        self._tree = KDTree(self._whiten(left_out.points[sound])) if sound.sum() > 2 else None


def _shares(outputs: Array, errors: Array) -> Array:
    """Each output's error over its spread, from both at the samples (k, m).

    A long tail may hold all of a standard deviation, so the middle is judged apart too.
    """
    with np.errstate(all="ignore"):
        low, high = np.quantile(outputs, [0.16, 0.84], axis=0)
        floor = _ROUNDING * np.median(abs(outputs), axis=0) + np.finfo(float).tiny
        whole = np.sqrt(np.mean(errors**2, axis=0)) / (outputs.std(axis=0) + floor)
        middle = np.median(errors, axis=0) / ((high - low) / 2 + floor)
    return np.asarray(np.nan_to_num(np.maximum(whole, middle), nan=np.inf, posinf=np.inf))


class Misfit:
    """Stands in for ln L: a χ² of noisy data, with each output's spread as its error."""

    def __init__(self, outputs: Array) -> None:
        spreads, sizes = outputs.std(axis=0), np.abs(outputs).max(axis=0)
        self.spreads: Array = np.where(spreads > 1e-12 * sizes, spreads, np.inf)
        self._data = outputs.mean(axis=0) + spreads * np.random.default_rng(0).normal(
            size=len(sizes)
        )

    def __call__(self, _: Array, outputs: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(-np.mean(((outputs - self._data) / self.spreads) ** 2, axis=1))
