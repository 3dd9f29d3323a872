"""Chooses the frame, and the transforms of inputs and outputs, by leave-one-out error."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from layg import Array, TrainingSet
from layg_backends._blocks import blocks
from layg_backends._region import Frame, Warp, frame_of, possible_knees, relevance
from layg_backends.emulators.adaptive._powers import Powers, Transformed
from layg_backends.emulators.adaptive._process import Process, Settings
from layg_backends.emulators.adaptive._targets import targets
from layg_backends.emulators.adaptive._tuning import Tuner

_CLEARLY = 0.85  # more settings lower the leave-one-out error by this much for no true gain


def choose(training: TrainingSet, whole: TrainingSet, *, local: bool) -> tuple[Settings, Powers]:
    """Tune on `training`, a part of `whole`. The transforms suit every point of the whole."""
    trials, n = _Trials(training, local=local), training.inputs.shape[1]
    plain = Powers.uniform(1, whole.outputs)
    if len(training) < n + 3:  # too few to tell one choice from another
        return trials.tune(frame_of(whole, whiten=False), training.outputs[:, :1]), plain

    columns = targets(training, plain)
    options = [
        (trials.tune(frame_of(whole, whiten=whiten), columns), whiten)
        for whiten in (False, True)[:n]
    ]
    best, whiten = min(options, key=lambda option: trials.error(option[0], plain))

    knees = possible_knees(whole)
    if knees.any() and len(training) > 3 * n:
        warped = trials.tune(frame_of(whole, whiten=whiten, warp=Warp(knees)), columns)
        for axis in np.flatnonzero(knees) if np.count_nonzero(knees) > 1 else []:
            fewer = np.where(np.arange(n) == axis, 0, knees)
            other = replace(warped, frame=frame_of(whole, whiten=whiten, warp=Warp(fewer)))
            if trials.error(other, plain) < trials.error(warped, plain):
                warped, knees = other, fewer
        best = min(best, warped, key=lambda settings: trials.error(settings, plain))

    powers = Powers.choose(whole.outputs, lambda powers: trials.output_errors(best, powers))
    choices = [(best, plain)]
    if not powers.trivial:
        columns = targets(training, powers)
        choices.append((trials.tune(best.frame, columns), powers))
    simple = min(choices, key=lambda choice: trials.error(*choice))
    if len(training) > 3 * n:
        bent = trials.tune(best.frame, columns, bend=True), powers
        if trials.error(*bent) < _CLEARLY * trials.error(*simple):
            return bent
    return simple


def choose_powers(training: TrainingSet, settings: Settings) -> Powers:
    """For settings that are given."""
    trials = _Trials(training, local=True)
    return Powers.choose(training.outputs, lambda powers: trials.output_errors(settings, powers))


class _Trials:
    """Tunes and scores choices on one training set."""

    def __init__(self, training: TrainingSet, *, local: bool) -> None:
        self._training, self._local = training, local
        self._weights = relevance(training.depths - training.depths.min())
        self._parts = blocks(*training.outputs.shape)
        self._exact = np.concatenate(
            [training.eta(training.inputs[part], training.outputs[part]) for part in self._parts]
        )
        self._errors: dict[tuple[Settings, Powers], float] = {}

    def tune(self, frame: Frame, columns: Array, *, bend: bool = False) -> Settings:
        return Tuner(frame, self._training, columns, local=self._local, bend=bend).best()

    def error(self, settings: Settings, powers: Powers) -> float:
        """In eta."""
        if (settings, powers) not in self._errors:
            inputs, emulated = self._training.inputs, np.empty(len(self._training))
            for part, predictions in self._predict(settings, powers):
                emulated[part] = self._training.eta(inputs[part], predictions)
            self._errors[settings, powers] = typical_error(emulated, self._exact, self._weights)
        return self._errors[settings, powers]

    def output_errors(self, settings: Settings, powers: Powers) -> Array:
        """Shape (m,)."""
        outputs, total = self._training.outputs, np.zeros(self._training.outputs.shape[1])
        with np.errstate(over="ignore"):
            for part, predictions in self._predict(settings, powers):
                total += self._weights[part] @ np.nan_to_num(np.abs(predictions - outputs[part]))
        return total

    def _predict(self, settings: Settings, powers: Powers) -> Iterator[tuple[slice, Array]]:
        """Each block of rows, with its leave-one-out predictions."""
        training, rows = self._training, np.arange(len(self._training))
        values = Transformed(powers, training.outputs, rows)
        process = Process(settings, training.inputs, values, training.depths)
        for part in self._parts:
            yield part, powers.backward(process.leave_out(rows[part])[0])


def typical_error(emulated: Array, exact: Array, weights: Array) -> float:
    """A weighted mean error that grows only slowly past 1, so that no one point decides."""
    usable = np.isfinite(exact)
    errors = np.nan_to_num(np.abs(emulated[usable] - exact[usable]), nan=1e6, posinf=1e6)
    return float(weights[usable] @ np.log1p(errors))
