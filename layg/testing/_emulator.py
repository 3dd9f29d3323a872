"""The checks of an `Emulator`."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

from layg._core.protocols import Emulator, Query
from layg._core.records import Array
from layg._core.registry import create
from layg.testing._functions import Waves
from layg.testing._kit import (
    SCALES,
    SEEDS,
    SIGMAS,
    examples,
    expect,
    expect_array,
    rms,
    run,
    unchanged,
)

_POINTS = 150


def check_emulator(emulator: str | Emulator) -> None:
    """It answers for any training set, learns a smooth function, and leaves points out honestly."""
    checks = [
        answers_for_any_set,
        learns_a_smooth_function,
        forgets_on_fit,
        learns_on_extend,
        leaves_points_out,
        is_sparser_far_away,
    ]
    run(checks, create("emulator", emulator))


@examples(
    12,
    dimension=st.integers(1, 4),
    outputs=st.integers(1, 3),
    size=st.sampled_from([1, 2, 5, 40]),
    constant=st.booleans(),
    seed=SEEDS,
)
def answers_for_any_set(
    emulator: Emulator, *, dimension: int, outputs: int, size: int, constant: bool, seed: int
) -> None:
    function, rng = Waves(dimension, outputs), np.random.default_rng(seed)
    training, points = function.training(function.draw(size, rng)), function.draw(5, rng)
    if constant:
        training.outputs[:, 0] = 1.0
    rows = rng.permutation(size)[:4]
    with unchanged(training.inputs, training.outputs, points):
        emulator.fit(training)
        _answers(emulator.query(points), points, outputs)
        _answers(emulator.leave_out(rows), training.inputs[rows], outputs)


@examples(3, scale=SCALES, seed=SEEDS)
def learns_a_smooth_function(emulator: Emulator, *, scale: float, seed: int) -> None:
    function, rng = Waves(scale=scale), np.random.default_rng(seed)
    emulator.fit(function.training(function.draw(_POINTS, rng)))
    points = function.draw(50, rng)
    together = emulator.query(points).predict()
    _expect_learned(together, function(points))
    alone = np.vstack([emulator.query(point[None]).predict() for point in points[:5]])
    expect(
        np.allclose(alone, together[:5], rtol=1e-5, equal_nan=True),
        "a point's prediction depends on the other points of its query",
    )


def forgets_on_fit(emulator: Emulator) -> None:
    rng = np.random.default_rng(0)
    for function in (Waves(), Waves(level=-20), Waves(dimension=1, outputs=3)):
        emulator.fit(function.training(function.draw(_POINTS, rng)))
        points = function.draw(50, rng)
        _expect_learned(emulator.query(points).predict(), function(points))


def learns_on_extend(emulator: Emulator) -> None:
    function, rng = Waves(), np.random.default_rng(0)
    inputs, points = function.draw(_POINTS, rng), function.draw(50, rng)
    inputs[: _POINTS // 2, 0] -= 1  # so only the later points cover the box
    emulator.fit(function.training(inputs[: _POINTS // 2]))
    for size in (_POINTS // 2 + 1, _POINTS - 2, _POINTS - 1, _POINTS):
        training = function.training(inputs[:size])
        with unchanged(training.inputs, training.outputs):
            emulator.extend(training)
        _answers(emulator.leave_out(np.array([size - 1])), inputs[size - 1 : size], 2)
    _expect_learned(emulator.query(points).predict(), function(points))


def leaves_points_out(emulator: Emulator) -> None:
    """A prediction that has seen its own point makes every error look too small."""
    function, rng = Waves(), np.random.default_rng(0)
    training, rows = function.training(function.draw(_POINTS, rng)), rng.permutation(_POINTS)
    points = function.draw(5, rng)
    emulator.fit(training)
    before = emulator.query(points).predict()
    _expect_learned(emulator.leave_out(rows).predict(), training.outputs[rows])
    expect(
        np.allclose(emulator.query(points).predict(), before, rtol=1e-5, equal_nan=True),
        "leave_out changed the emulator",
    )

    # Nothing but a point's own output can tell of its noise. Each pair of points counts twice.
    noise = rng.standard_normal((_POINTS, 8))
    emulator.fit(replace(training, outputs=noise))
    guesses = np.nan_to_num(emulator.leave_out(rows).predict())
    expect(
        np.mean(guesses * noise[rows]) <= SIGMAS * rms(guesses) * np.sqrt(2 / noise.size),
        "leave_out predicts pure noise, so it uses the point that it should leave out",
    )


def is_sparser_far_away(emulator: Emulator) -> None:
    function, rng = Waves(), np.random.default_rng(0)
    emulator.fit(function.training(function.draw(_POINTS, rng)))
    points = function.draw(20, rng)
    near, far = (np.median(emulator.query(points + shift).sparsity) for shift in (0, 5))
    expect(far > 2 * near, f"the sparsity is {near:.3g} among the points, and {far:.3g} far away")


def _answers(query: Query, points: Array, outputs: int) -> None:
    expect(np.array_equal(query.points, points), "query.points must be the points asked for")
    expect_array("sparsity", query.sparsity, (len(points),))
    expect((query.sparsity >= 0).all(), "sparsity must be neither negative nor NaN")
    first = query.predict()
    expect_array("predict()", first, (len(points), outputs))
    expect(
        (np.isfinite(first).all(axis=1) | np.isnan(first).all(axis=1)).all(),
        "each row of predict() must be all finite, or all NaN",
    )
    expect(not np.shares_memory(first, query.predict()), "predict() must return a new array")
    if correlation := getattr(query, "correlation", None):
        expect_array("correlation()", correlation(), (len(points), len(points)))


def _expect_learned(predicted: Array, exact: Array) -> None:
    expect_array("predict()", predicted, exact.shape)
    sound = ~np.isnan(predicted[:, 0])
    expect(sound.mean() > 0.8, "it declines to predict at points that are well covered")
    share = rms((predicted - exact)[sound]) / rms(exact - exact.mean(axis=0))
    expect(share < 0.5, f"its error is {share:.0%} of the function's own variation")
