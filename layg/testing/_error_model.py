"""The checks of an `ErrorModel`, against the true errors at fresh points."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from layg._core.protocols import Emulator, ErrorModel
from layg._core.records import Array
from layg._core.settings import Learning, build_pair
from layg.testing._functions import Waves
from layg.testing._kit import SCALES, SEEDS, SIGMAS, examples, expect, expect_array, run, unchanged

_COVERAGE = 0.955
_POINTS, _FRESH = 300, 1000


def check_error_model(
    error_model: str | ErrorModel, emulator: str | Emulator = "local_polynomial"
) -> None:
    """With this emulator, it answers for any training set, and its 95.5% bound is honest."""
    learner, judge = build_pair(Learning(emulator=emulator, error_model=error_model))
    run([answers_for_any_set, covers_the_errors, leaves_the_emulator], judge, learner)


@examples(
    10,
    dimension=st.integers(1, 3),
    size=st.sampled_from([1, 2, 8, 60]),
    eta=st.sampled_from(["smooth", "constant", "impossible in places"]),
    seed=SEEDS,
)
def answers_for_any_set(
    error_model: ErrorModel, emulator: Emulator, *, dimension: int, size: int, eta: str, seed: int
) -> None:
    function, rng = Waves(dimension, gain=float(eta != "constant")), np.random.default_rng(seed)

    def with_gaps(points: Array, outputs: Array) -> Array:
        return np.where(points[:, 0] < 2.2, -np.inf, function.eta(points, outputs))

    training = function.training(function.draw(size, rng))
    training = replace(training, eta=with_gaps) if eta == "impossible in places" else training
    emulator.fit(training)
    query = emulator.query(np.vstack([training.inputs[0], function.draw(4, rng)]))
    with unchanged(training.inputs, training.outputs):
        error_model.calibrate(emulator, training, rng)
    for name in ("bound", "variance"):
        values = getattr(error_model, name)(query)
        expect_array(f"{name}()", values, (5,))
        expect((values >= 0).all(), f"{name}() is negative or NaN. If unknown, it must be infinite")


@examples(4, scale=SCALES, gain=SCALES, seed=SEEDS)
def covers_the_errors(
    error_model: ErrorModel, emulator: Emulator, *, scale: float, gain: float, seed: int
) -> None:
    function, rng = Waves(scale=scale, gain=gain), np.random.default_rng(seed)
    training, points = function.training(function.draw(_POINTS, rng)), function.draw(_FRESH, rng)
    emulator.fit(training)
    error_model.calibrate(emulator, training, rng)
    query = emulator.query(points)
    errors = abs(function.eta(points, query.predict() - function(points)))
    sound = np.isfinite(errors)
    errors, bounds = errors[sound], error_model.bound(query)[sound]

    covered = np.mean(errors <= bounds)
    noise = np.sqrt(_COVERAGE * (1 - _COVERAGE) * (1 / _POINTS + 1 / _FRESH))
    expect(covered > _COVERAGE - SIGMAS * noise, f"the bound covers {covered:.1%} of the errors")
    expect(
        np.median(bounds) < 30 * np.quantile(errors, _COVERAGE),
        "the bound is over 30 times too large, so it would refuse good predictions",
    )
    # For a normal error this is 1. The range allows for heavy tails, and for some caution.
    spread = np.quantile(errors / np.sqrt(error_model.variance(query)[sound]), 0.683)
    expect(0.03 < spread < 2, f"the errors are {spread:.3g} times the root of the variance")


def leaves_the_emulator(error_model: ErrorModel, emulator: Emulator) -> None:
    function, rng = Waves(), np.random.default_rng(0)
    training, points = function.training(function.draw(100, rng)), function.draw(50, rng)
    emulator.fit(training)
    before = emulator.query(points).predict()
    error_model.calibrate(emulator, training, rng)
    expect(
        np.allclose(emulator.query(points).predict(), before, rtol=1e-7, equal_nan=True),
        "after calibrate, the emulator no longer holds the training set",
    )
