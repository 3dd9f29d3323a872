import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import layg
from layg_backends.error_models._scale_kernels import nearby_mean, variances


def calibrated(function, inputs, emulator="adaptive"):
    outputs = function(inputs)[:, None]
    training = layg.TrainingSet(inputs, outputs, lambda _, y: y[:, 0], np.zeros(len(inputs)))
    emulator, model = layg.create("emulator", emulator), layg.create("error_model", "local_scale")
    emulator.fit(training)
    model.calibrate(emulator, training, np.random.default_rng(0))
    return emulator, model


@given(st.integers(0, 2**32 - 1), st.integers(0, 1), st.integers(1, 8))
def test_the_kernel_equals_sorting(seed, skip, count):
    rng = np.random.default_rng(seed)
    queries, points, values = rng.normal(size=(5, 3)), rng.normal(size=(20, 3)), rng.random(20)
    order = np.argsort(np.linalg.norm(queries[:, None] - points, axis=2), axis=1)
    means = np.empty(5)
    nearby_mean(queries, points.T.copy(), values, skip, count, means)
    np.testing.assert_allclose(means, values[order[:, skip : skip + count]].mean(axis=1))


@pytest.mark.parametrize("emulator", ["adaptive", "local_polynomial"])
def test_the_bound_covers_its_share_of_fresh_errors(emulator):
    def function(x):
        return np.sin(x[:, 0] * x[:, 1]) + np.cos(x[:, 2] + x[:, 0])

    rng, shares = np.random.default_rng(0), []
    for _ in range(8):
        fit, model = calibrated(function, rng.normal(size=(120, 3)), emulator)
        query = fit.query(points := rng.normal(size=(400, 3)))
        shares.append(
            np.mean(np.abs(query.predict()[:, 0] - function(points)) < model.bound(query))
        )
    # A quantile of 120 points is itself uncertain, so the error comes from the repeats.
    assert abs(np.mean(shares) - 0.955) < 4 * np.std(shares, ddof=1) / np.sqrt(8)


def test_a_step_is_mistrusted_where_it_is():
    inputs = np.random.default_rng(0).uniform(-3, 3, (200, 2))
    emulator, model = calibrated(lambda x: x[:, 1] ** 2 + (x[:, 0] + x[:, 1] > 2.3), inputs)
    near, far = model.bound(emulator.query(np.array([[2.0, 0.3], [-2.0, 0.3]])))
    assert near > 5 * far


def test_a_step_along_one_input_is_missed_only_in_the_gap_between_points():
    def function(x):
        return x[:, 1] ** 2 + (x[:, 0] > 2)

    inputs, points = np.random.default_rng(0).uniform(-3, 3, (2, 200, 2))
    emulator, model = calibrated(function, inputs)
    query = emulator.query(points)
    unforeseen = np.abs(query.predict()[:, 0] - function(points)) > model.bound(query) + 0.2
    below, above = inputs[inputs[:, 0] <= 2, 0].max(), inputs[inputs[:, 0] > 2, 0].min()
    assert ((below < points[unforeseen, 0]) & (points[unforeseen, 0] < above)).all()


def test_too_few_points_bound_nothing():
    emulator, model = calibrated(lambda x: x[:, 0], np.random.default_rng(0).normal(size=(8, 2)))
    assert model.bound(emulator.query(np.zeros((1, 2)))) == np.inf


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_the_variances_equal_their_formula(seed, steepens):
    rng = np.random.default_rng(seed)
    points, center, matrix, columns = (rng.normal(size=s) for s in ((5, 3), 3, (3, 3), (3, 20)))
    sparsity, values, found = rng.random(5), rng.random(20), np.empty(5)
    variances(points, sparsity, center, matrix, columns, values, 4, 0.6, steepens, found)
    located = (points - center) @ matrix
    nearest = np.argsort(np.linalg.norm(located[:, None] - columns.T, axis=2), axis=1)[:, :4]
    scales = (0.7 * values[nearest].mean(axis=1) + 0.3 * 0.6) * sparsity**2
    np.testing.assert_allclose(found, scales * (1 + steepens * (located**2).sum(axis=1)))
