"""The `Emulator` that wraps the tuned process."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import layg
from layg import Array, InputError, Query, TrainingSet
from layg_backends._blocks import blocks
from layg_backends._region import relevance
from layg_backends.emulators.adaptive._choice import choose, choose_powers, typical_error
from layg_backends.emulators.adaptive._floors import Floors
from layg_backends.emulators.adaptive._powers import ALL, Columns, Powers, Transformed
from layg_backends.emulators.adaptive._process import Process, Settings
from layg_backends.emulators.adaptive._ridges import Ridges
from layg_backends.emulators.adaptive._saving import as_data, from_data

_TUNING_POINTS = 300
_TRIAL_POINTS = 200
_TRIAL_OUTPUTS = 12
_SURPRISE = 5
_MANY_INPUTS = 8  # with fewer, a full quadratic takes hardly more points than one bend
_MOST_BENDS = 3
_MOST_WORK = 2e10  # products in one step of their fit: about a second


class Adaptive:
    """A Gaussian process whose covariance has polynomial and local terms.

    It chooses their sizes, the noise, and a scale and transform for each input and output.
    Its `sparsity` is the process's standard deviation, which for a polynomial is the leverage.
    With many inputs, it fits a few bends to each output instead, if that is clearly better.

    Args:
        local: whether it may use the local terms. Without them it fits one polynomial.
        max_points: the most points that the process holds, as a prediction costs their square.
            Given more, it keeps a selection, or hands over to `local_polynomial` if that is better.
    """

    any_coordinates = True

    def __init__(self, local: bool = True, max_points: int = 1000) -> None:
        if local not in (True, False):
            raise InputError(f"local must be True or False, but is {local!r}.")
        self._local, self._limit = local, layg.check_count("max_points", max_points, 10)
        self._substitute: layg.Emulator | None = None
        self._ridges: Ridges | None = None
        self._size = 0

    @property
    def optimism(self) -> float:
        """By what factor fresh errors exceed those left out, which the settings were tuned on."""
        if self._substitute or self._ridges:
            return 1.0
        settings = self._process.settings
        tuned = len(settings.shape) + len(settings.stretch)
        return 1 + 2 * tuned / len(self._process)

    def fit(self, training: TrainingSet, /) -> None:
        if not len(training):
            raise InputError("An emulator needs at least one training point.")
        rows = _select(training, self._limit)
        self._release()
        settings, self._powers = self._choose(_subset(training, rows))
        self._substitute = self._ridges = None
        self._hold(training, rows, settings)
        self._strain = self._process.strain
        if self._local and len(training) > self._limit:
            self._consider_substitute()
        if self._local:
            self._consider_ridges(_subset(training, rows), rows)
        self._floors = Floors(training.outputs, self._output_errors)  # for whichever fit has won

    def extend(self, training: TrainingSet, /) -> None:
        """Keep the settings, unless the new points show that they were wrong."""
        self._check_fitted()
        if self._ridges:
            self.fit(training)
            return
        if self._substitute:
            self._substitute.extend(training)
            return
        rows = np.append(np.flatnonzero(self._places >= 0), np.arange(self._size, len(training)))
        if len(rows) <= 1.25 * self._limit and self._powers.admits(training.outputs[self._size :]):
            self._hold(training, rows, self._process.settings)
            # Forced through a point that its settings cannot explain, a fit swings everywhere.
            if not (self._process.strain > _SURPRISE * self._strain).any():
                return
        self.fit(training)

    def query(self, points: Array, /) -> Query:
        self._check_fitted()
        if points.shape[1:] != self._training.inputs.shape[1:]:
            n = self._training.inputs.shape[1]
            raise InputError(f"The points must have shape (q, {n}), not {points.shape}.")
        if self._ridges:
            sparsity, outputs = self._ridges.sparsity(points), self._ridges.predict(points)
        elif self._substitute:
            query = self._substitute.query(points)
            sparsity, outputs = query.sparsity, query.predict()
        else:
            return _ProcessQuery(self._process, self._powers, self._floors, points)
        return _AnsweredQuery(points, sparsity, self._floors(outputs, sparsity))

    def leave_out(self, rows: NDArray[np.int64], /) -> Query:
        self._check_fitted()
        query = self._left_out(rows)
        outputs = self._floors(query.predict(), query.sparsity)
        return _AnsweredQuery(query.points, query.sparsity, outputs)

    def _output_errors(self) -> Array:
        """Shape (m,): the mean leave-one-out error of each output, over the sparsity."""
        query = self._left_out(rows := _select(self._training, _TRIAL_POINTS))
        with np.errstate(all="ignore"):
            ratios = (
                np.abs(query.predict() - self._training.outputs[rows]) / query.sparsity[:, None]
            )
        return np.asarray(np.nan_to_num(ratios, nan=np.inf).mean(axis=0))

    def _left_out(self, rows: NDArray[np.int64]) -> Query:
        if self._substitute and not self._ridges:  # it alone knows the rows that extended it
            return self._substitute.leave_out(rows)
        points, places = self._training.inputs[rows], self._places[rows]
        held = places >= 0
        if self._ridges:
            outputs = np.where(
                held[:, None], self._ridges.held_out[places], self._ridges.predict(points)
            )
            return _AnsweredQuery(points, self._ridges.sparsity(points), outputs)
        outputs = np.empty((len(rows), self._training.outputs.shape[1]))
        sparsity = np.empty(len(rows))
        values, variances = self._process.leave_out(places[held])
        outputs[held] = self._powers.backward(values)
        sparsity[held] = self._process.settings.amplitude * np.sqrt(variances)
        others = _ProcessQuery(self._process, self._powers, lambda own, *_: own, points[~held])
        outputs[~held], sparsity[~held] = others.predict(), others.sparsity
        return _AnsweredQuery(points, sparsity, outputs)

    def _tuning(self, *, same_outputs: bool) -> dict[str, Any]:
        """All that `fit` chose with the help of eta, as plain data, for `_fit_as`."""
        self._check_fitted()
        tuning = {"settings": as_data(self._process.settings)}
        bends = {"bends": self._ridges.bends if self._ridges else 0}
        return tuning | bends | ({"powers": self._powers.powers.tolist()} if same_outputs else {})

    def _fit_as(self, training: TrainingSet, tuning: dict[str, Any]) -> None:
        """Fit all of the points with the choices of an earlier fit."""
        settings, (count, n) = from_data(tuning["settings"]), training.inputs.shape
        outputs = training.outputs
        if "powers" in tuning:
            self._powers = Powers.uniform(np.array(tuning["powers"], dtype=float), outputs)
        else:
            self._powers = choose_powers(training, settings)
        self._substitute = self._ridges = None
        self._hold(training, np.arange(count), settings)
        self._strain = self._process.strain
        if tuning["bends"] and outputs.shape[1] * count * n**2 <= _MOST_WORK:
            self._ridges = Ridges(training)
            for _ in range(tuning["bends"]):
                self._ridges.add_bend()

    def _error_units(self, outputs: Array) -> Array:
        """Shape (q, m): what each output's error grows with, as its size does if it is a log."""
        powers = 1.0 if self._ridges or self._substitute else self._powers.powers
        return np.asarray(np.abs(outputs) ** (1 - powers))

    def _choose(self, held: TrainingSet) -> tuple[Settings, Powers]:
        return choose(_subset(held, _select(held, _TUNING_POINTS)), held, local=self._local)

    def _release(self) -> None:
        """Drop the process before the next is made, as each is as large as the outputs."""
        if self._size:
            self._size = 0
            del self._process

    def _hold(self, training: TrainingSet, rows: NDArray[np.int64], settings: Settings) -> None:
        self._release()
        values = Transformed(self._powers, training.outputs, rows)
        self._process = Process(settings, training.inputs[rows], values, training.depths[rows])
        self._training, self._size = training, len(training)
        self._floors = Floors(training.outputs, self._output_errors)
        self._places = np.full(len(training), -1)
        self._places[rows] = np.arange(len(rows))

    def _consider_substitute(self) -> None:
        training = self._training
        substitute: layg.Emulator = layg.create("emulator", "local_polynomial")
        substitute.fit(training)
        rows = _select(training, _TRIAL_POINTS)
        own = other = 0.0
        for part in blocks(len(rows), training.outputs.shape[1]):
            own += _error(self, training, rows[part])
            other += _error(substitute, training, rows[part])
        self._substitute = substitute if other < own else None

    def _consider_ridges(self, held: TrainingSet, rows: NDArray[np.int64]) -> None:
        """Add bends while that halves the error, and hand over if they beat the process."""
        (count, n), m = held.inputs.shape, held.outputs.shape[1]
        if n < _MANY_INPUTS or count < 3.5 * n or m * count * n**2 > _MOST_WORK:
            return
        if m > 2 * _TRIAL_OUTPUTS and not self._bends_promise(held, rows):
            return
        exact, weights = held.eta(held.inputs, held.outputs), relevance(held.depths)
        best, ridges, last = _error(self, self._training, rows) / 2, Ridges(held), np.inf
        for rank in range(1, _MOST_BENDS + 1):
            ridges = copy.copy(ridges)
            ridges.add_bend()
            error = typical_error(held.eta(held.inputs, ridges.held_out), exact, weights)
            if error < best:
                best, self._ridges = error / 2, ridges
            if (
                not error < 0.8 * last
                or count < (2 * rank + 3.5) * n
                or best < 1e-3 * weights.sum()
            ):
                return
            last = error

    def _bends_promise(self, held: TrainingSet, rows: NDArray[np.int64]) -> bool:
        """Whether they beat the process on a few of the outputs, which takes far less time."""
        (count, n), varied = held.inputs.shape, np.flatnonzero(np.ptp(held.outputs, axis=0))
        columns = np.random.default_rng(0).permutation(varied)[:_TRIAL_OUTPUTS]
        outputs, weights = np.ascontiguousarray(held.outputs[:, columns]), relevance(held.depths)
        own = weights @ np.abs(self.leave_out(rows).predict()[:, columns] - outputs)
        ridges = Ridges(replace(held, outputs=outputs))
        while len(columns) and ridges.bends < _MOST_BENDS and count >= (2 * ridges.bends + 3.5) * n:
            ridges.add_bend()
            if np.mean(weights @ np.abs(ridges.held_out - outputs) < own) > 0.5:
                return True
        return False

    def _check_fitted(self) -> None:
        if not self._size:
            raise InputError("The emulator has no training set: call fit first.")


class _ProcessQuery:
    """Predictions and their spread share the costly step, which is done once."""

    def __init__(
        self,
        process: Process,
        powers: Powers,
        floors: Callable[[Array, Array, Columns], Array],
        points: Array,
    ) -> None:
        self.points, self._process, self._powers, self._floors = points, process, powers, floors
        self._features, self.sparsity = process.locate(points)

    @property
    def noise(self) -> float:
        settings = self._process.settings
        return float(settings.amplitude * np.sqrt(settings.noise))

    def correlation(self) -> Array:
        """Shape (q, q): between the errors at these points."""
        matrix = self._process.covariance(*self._process.features(self.points))
        scales = matrix.diagonal() ** -0.5
        matrix *= scales
        matrix *= scales[:, None]
        return np.asarray(matrix.clip(-1, 1, out=matrix))

    def predict(self) -> Array:
        return self._predict_some(ALL)

    def _predict_some(self, of: Columns) -> Array:
        outputs = self._powers.backward(self._process.predict(self._features, of), of)
        return self._floors(outputs, self.sparsity, of)


class _AnsweredQuery:
    def __init__(self, points: Array, sparsity: Array, outputs: Array) -> None:
        self.points, self.sparsity, self._outputs = points, sparsity, outputs

    def predict(self) -> Array:
        return self._outputs.copy()


def _error(emulator: layg.Emulator, training: TrainingSet, rows: NDArray[np.int64]) -> float:
    """The leave-one-out error in eta, summed over these rows."""
    trial = training.take(rows)
    emulated = trial.eta(trial.inputs, emulator.leave_out(rows).predict())
    return typical_error(emulated, trial.eta(trial.inputs, trial.outputs), relevance(trial.depths))


def _subset(training: TrainingSet, rows: NDArray[np.int64]) -> TrainingSet:
    return training if len(rows) == len(training) else training.take(rows)


def _select(training: TrainingSet, count: int) -> NDArray[np.int64]:
    """At most `count` rows, in order, favouring relevant points and late ones."""
    if len(training) <= count:
        return np.arange(len(training))
    # Late points were computed because the earlier ones did not cover them.
    # A search leaves many deep ones, which would otherwise decide the settings.
    weights = np.linspace(1, 3, len(training)) / (1 + training.depths**3)
    keys = np.random.default_rng(0).exponential(size=len(training)) / weights
    return np.sort(np.argpartition(keys, count)[:count])
