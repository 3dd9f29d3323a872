import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import layg
from layg_backends._region import frame_of
from layg_backends.emulators.adaptive import _kernels
from layg_backends.emulators.adaptive._powers import Powers
from layg_backends.emulators.adaptive._process import Process, between, plane
from layg_backends.emulators.adaptive._tuning import Tuner, _balanced

seeds = st.integers(0, 2**32 - 1)


def training(inputs, outputs, depths=None):
    outputs = np.ascontiguousarray(outputs.reshape(len(inputs), -1))
    depths = np.zeros(len(inputs)) if depths is None else depths
    return layg.TrainingSet(inputs, outputs, lambda _, y: y.sum(axis=1), depths)


def fitted(function, inputs, **options):
    emulator = layg.create("emulator", "adaptive", **options)
    emulator.fit(training(inputs, function(inputs)))
    return emulator


def problem(rng, count=25, n=3, bend=False):
    inputs, depths = rng.normal(size=(count, n)), rng.uniform(0, 3, count)
    values = np.sin(inputs @ rng.normal(size=(n, 2)))
    held = training(inputs, values, depths)
    tuner = Tuner(frame_of(held, whiten=True), held, values, local=True, bend=bend)
    return (
        inputs,
        values,
        depths,
        tuner,
        rng.uniform(-0.5, 0.5, _kernels.AMPLITUDES + 5 + n + 4 * n * bend),
    )


@given(seeds, st.integers(1, 5))
def test_the_covariance_kernel_equals_its_formula(seed, n):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(size=(4, n)), rng.normal(size=(7, n)), rng.uniform(0.1, 2, 8 + 3 * n)
    u, offsets = a @ b.T, a[:, None] - b
    one, two, three = np.sqrt(offsets**2 @ c[8:].reshape(3, n).T).transpose(2, 0, 1)
    plain = c[0] * u**2 + c[1] * u**3 + c[2] * u**4 + c[5] * (1 + three) * np.exp(-three)
    plain += c[3] * np.exp(-0.5 * one**2) + c[4] * np.exp(-0.5 * two**2)
    plain += c[6] * (1 / (1 + c[7] * offsets**2)).sum(2)
    np.testing.assert_allclose(between(a, b, c), plain, rtol=1e-12, atol=1e-12)
    diagonal = np.empty(4)
    _kernels.variance(a, c, diagonal)
    np.testing.assert_allclose(diagonal, between(a, a, c).diagonal())


@settings(max_examples=10)
@given(seeds, st.booleans())
def test_the_gradient_of_the_cost_equals_finite_differences(seed, bend):
    *_, tuner, scores = problem(np.random.default_rng(seed), bend=bend)
    steps = 1e-4 * np.eye(len(scores))
    plain = [(tuner.cost(scores + h)[0] - tuner.cost(scores - h)[0]) / 2e-4 for h in steps]
    np.testing.assert_allclose(tuner.cost(scores)[1], plain, rtol=1e-3, atol=1e-3)


@settings(max_examples=10)
@given(seeds)
def test_a_process_equals_the_kriging_equations(seed):
    rng = np.random.default_rng(seed)
    inputs, values, depths, tuner, scores = problem(rng)
    s, points = tuner.settings(scores), rng.normal(size=(5, 3))
    own, new = s.frame(inputs), s.frame(points)
    matrix = between(own * s.stretch, own * s.stretch, s.shape) + np.diag(
        s.noise + s.misfit(depths)
    )
    system = np.block([[matrix, plane(own)], [plane(own).T, np.zeros((4, 4))]])
    right = np.hstack([between(new * s.stretch, own * s.stretch, s.shape), plane(new)]).T
    weights = np.linalg.solve(system, right)
    covariance = between(new * s.stretch, new * s.stretch, s.shape) - right.T @ weights

    process = Process(s, inputs, values, depths)
    scaled, features = process.features(points)
    np.testing.assert_allclose(process.predict(features), weights[:25].T @ values, atol=1e-5)
    np.testing.assert_allclose(
        process.covariance(scaled, features), covariance + s.noise * np.eye(5), 1e-4, 1e-6
    )


def test_a_surprise_added_later_makes_it_tune_again_and_lose_confidence():
    inputs, points = np.random.default_rng(0).uniform(-1, 1, (2, 60, 2))
    inputs[-1] = [1.05, 0]
    outputs = np.sin(inputs.sum(axis=1)) + (inputs[:, 0] > 1)
    emulator = layg.create("emulator", "adaptive")
    emulator.fit(training(inputs[:-1], outputs[:-1]))
    before = emulator.query(points).sparsity
    emulator.extend(training(inputs, outputs))
    extended, afresh = emulator.query(points), fitted(lambda _: outputs, inputs).query(points)
    np.testing.assert_allclose(extended.predict(), afresh.predict())
    assert np.median((extended.sparsity / before)[points[:, 0] > 0.5]) > 100
    errors = np.abs(extended.predict()[:, 0] - np.sin(points.sum(axis=1)))
    assert np.median(errors / extended.sparsity) < 3  # the confidence that it keeps is earned


def test_leaving_out_equals_fitting_without_the_point():
    inputs, values, depths, tuner, scores = problem(np.random.default_rng(0))
    s = tuner.settings(scores)
    predictions, variances = Process(s, inputs, values, depths).leave_out(np.arange(25))
    for row in range(25):
        rest = Process(s, *(np.delete(array, row, axis=0) for array in (inputs, values, depths)))
        scaled, features = rest.features(inputs[[row]])
        np.testing.assert_allclose(predictions[row], rest.predict(features)[0], atol=1e-6)
        np.testing.assert_allclose(variances[row], rest.variance(scaled, features)[0], rtol=1e-4)


@pytest.mark.parametrize("local", [True, False])
@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_it_finds_the_degree_whatever_the_offset_and_the_scales(degree, local):
    rng, scales = np.random.default_rng(degree), np.array([1e-7, 1e7])

    def function(x):
        x = x / scales - 50
        return 1e4 + (x @ [1.0, 0.5]) ** degree + x[:, 1]

    emulator = fitted(function, (50 + rng.normal(size=(40, 2))) * scales, local=local)
    points = (50 + rng.normal(size=(50, 2))) * scales
    np.testing.assert_allclose(emulator.query(points).predict()[:, 0], function(points), atol=1e-3)


def test_it_goes_local_where_a_polynomial_will_not_do():
    rng = np.random.default_rng(0)
    inputs, points = rng.uniform(-3, 3, (150, 2)), rng.uniform(-2.5, 2.5, (200, 2))

    def function(x):
        return np.sin(2 * x[:, 0]) * np.cos(x[:, 1])

    local, polynomial = (
        np.std(fitted(function, inputs, local=on).query(points).predict()[:, 0] - function(points))
        for on in (True, False)
    )
    assert local < 0.01
    assert polynomial > 0.2


@pytest.mark.parametrize(
    ("function", "low"),
    [(lambda x: -np.exp(3 * x.sum(axis=1)), -1), (lambda x: np.log(x).sum(axis=1), 0.01)],
    ids=["output", "input"],
)
def test_it_takes_logarithms_where_they_make_the_function_linear(function, low):
    rng = np.random.default_rng(0)
    emulator, points = fitted(function, rng.uniform(low, 1, (20, 2))), rng.uniform(0.05, 1, (50, 2))
    np.testing.assert_allclose(emulator.query(points).predict()[:, 0], function(points), rtol=1e-3)


def test_an_output_that_changes_sign_undoes_its_transform():
    inputs = np.linspace(0, 3, 13)[:, None]
    outputs = np.append(np.exp(-3 * inputs[:12, 0]), -1.0)
    emulator = layg.create("emulator", "adaptive")
    emulator.fit(training(inputs[:12], outputs[:12]))
    emulator.extend(training(inputs, outputs))
    assert emulator.query(inputs[12:]).predict()[0, 0] < 0


@given(seeds)
def test_powers_are_undone(seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1.0, 1.0], 6)
    outputs, powers = signs * rng.lognormal(size=(4, 6)), Powers(rng.choice([0, 0.5, 1], 6), signs)
    np.testing.assert_allclose(powers.backward(powers.forward(outputs).copy()), outputs)


def test_it_knows_that_it_has_no_points_off_a_line():
    along = np.linspace(-1, 1, 30)[:, None]
    emulator = fitted(lambda x: x[:, 0] ** 2, along * [1.0, 2.0])
    on, off = emulator.query(np.array([[0.11, 0.22], [0.11, 0.3]])).sparsity
    assert off > 1e4 * on


def test_past_its_limit_it_hands_over_to_the_local_fit_if_that_is_better():
    rng = np.random.default_rng(0)
    inputs, points = rng.uniform(-3, 3, (3000, 2)), rng.uniform(-2.5, 2.5, (200, 2))

    def function(x):
        return np.sin(3 * x[:, 0] * x[:, 1])

    predictions = fitted(function, inputs, max_points=30).query(points).predict()[:, 0]
    assert np.median(np.abs(predictions - function(points))) < 0.02


def test_after_handing_over_it_can_leave_out_a_row_that_extended_it():
    inputs = np.random.default_rng(0).uniform(-3, 3, (3010, 2))
    outputs = np.sin(3 * inputs[:, :1] * inputs[:, 1:])
    whole = layg.TrainingSet(inputs, outputs, lambda _, y: y[:, 0], np.zeros(3010))
    found = []
    for name, options in (("adaptive", {"max_points": 30}), ("local_polynomial", {})):
        emulator = layg.create("emulator", name, **options)
        emulator.fit(whole.take(np.arange(3000)))
        emulator.extend(whole)
        found.append(emulator.leave_out(np.arange(3000, 3010)).predict())
    np.testing.assert_allclose(*found)


@pytest.mark.parametrize("bends", [1, 2])
def test_outputs_that_bend_along_few_directions_need_far_fewer_points_than_a_quadratic(bends):
    n, rng = 30, np.random.default_rng(bends)
    slopes, directions = rng.normal(size=(n, 20)), rng.normal(size=(bends, n, 20)) / np.sqrt(n)

    def function(x):
        return x @ slopes + sum((k + 1) * np.exp(0.3 * x @ own) for k, own in enumerate(directions))

    inputs, fresh = rng.normal(size=(2, 9 * n, n))
    errors = fitted(function, inputs).query(fresh).predict() - function(fresh)
    curvature = function(fresh) - plane(fresh) @ np.linalg.lstsq(plane(fresh), function(fresh))[0]
    assert errors.std() < 0.1 * curvature.std()


@given(seeds, st.booleans())
def test_the_kernel_for_a_few_points_equals_the_batched_sums(seed, bend):
    rng = np.random.default_rng(seed)
    inputs, values, depths, tuner, logs = problem(rng, bend=bend)
    process = Process(tuner.settings(logs), inputs, values, depths)
    points = 2 * rng.normal(size=(12, 3))
    for few, many in zip(process.locate(points[:3]), process.locate(points), strict=True):
        np.testing.assert_allclose(few, many[:3], rtol=1e-5, atol=1e-7)


def test_each_independent_bend_of_the_targets_is_one_witness():
    inputs = np.random.default_rng(0).normal(size=(200, 3))
    held, bends = training(inputs, inputs), inputs**2 * [1, 0.5, 0.7]
    copies = np.outer(bends[:, 0], [1, 2, 3]) + 100 * inputs
    assert _balanced(held, copies)[1] == pytest.approx(1)
    assert _balanced(held, np.hstack([bends, bends]))[1] == pytest.approx(3, abs=0.01)


def test_some_outputs_are_predicted_as_they_are_among_all():
    rng = np.random.default_rng(0)
    inputs, waves = rng.normal(size=(30, 2)), rng.normal(size=(2, 12))
    outputs = np.hstack([np.exp(inputs @ waves), np.sin(inputs @ waves), abs(inputs @ waves)])
    emulator = layg.create("emulator", "adaptive")
    emulator.fit(layg.TrainingSet(inputs, outputs, lambda _, y: y.sum(axis=1), np.zeros(30)))
    query, some = emulator.query(3 * rng.normal(size=(200, 2))), rng.permutation(36)[:20]
    np.testing.assert_allclose(query._predict_some(some), query.predict()[:, some], 1e-7, 1e-9)
