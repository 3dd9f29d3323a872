"""Chooses the frame and the output transform by leave-one-out error."""

import numpy as np

from layg import Array, TrainingSet
from layg_backends._region import Frame, frames, relevance
from layg_backends.emulators.adaptive._powers import Powers
from layg_backends.emulators.adaptive._process import Process, Settings
from layg_backends.emulators.adaptive._targets import targets
from layg_backends.emulators.adaptive._tuning import Tuner


def choose(training: TrainingSet, whole: TrainingSet, *, local: bool) -> tuple[Settings, Powers]:
    """Tune on `training`, a part of `whole`. The transform suits every output of the whole."""
    inputs, depths, rows = training.inputs, training.depths, np.arange(len(training))
    weights = relevance(depths - depths.min())
    plain = Powers.uniform(1, whole.outputs)
    axes, whitened = frames(whole)
    if len(training) < inputs.shape[1] + 3:  # too few to tell one choice from another
        return Tuner(axes, inputs, training.outputs[:, :1], depths, local=local).best(), plain

    def tune(frame: Frame, columns: Array) -> Settings:
        return Tuner(frame, inputs, columns, depths, local=local).best()

    def predict(settings: Settings, powers: Powers) -> Array:
        process = Process(settings, inputs, powers.forward(training.outputs), depths)
        return powers.backward(process.leave_out(rows)[0])

    exact = training.eta(inputs, training.outputs)

    def eta_error(choice: tuple[Settings, Powers]) -> float:
        return typical_error(training.eta(inputs, predict(*choice)), exact, weights)

    columns = targets(training, plain)
    best = min(
        ((tune(frame, columns), plain) for frame in (axes, whitened)[: inputs.shape[1]]),
        key=eta_error,
    )

    def output_errors(powers: Powers) -> Array:
        with np.errstate(over="ignore"):
            return weights @ np.nan_to_num(np.abs(predict(best[0], powers) - training.outputs))

    powers = Powers.choose(whole.outputs, output_errors)
    if powers.trivial:
        return best
    return min(best, (tune(best[0].frame, targets(training, powers)), powers), key=eta_error)


def typical_error(emulated: Array, exact: Array, weights: Array) -> float:
    """A weighted mean error that grows only slowly past 1, so that no one point decides."""
    usable = np.isfinite(exact)
    errors = np.nan_to_num(np.abs(emulated[usable] - exact[usable]), nan=1e6, posinf=1e6)
    return float(weights[usable] @ np.log1p(errors))
