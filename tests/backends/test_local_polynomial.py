"""The local polynomial against exact polynomials, and against the same sums in NumPy."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import layg
from layg_backends.emulators.local_polynomial import LocalPolynomial


def training(inputs, outputs):
    return layg.TrainingSet(inputs, outputs, lambda x, y: y[:, 0], np.zeros(len(inputs)))


def fitted(inputs, outputs, **options):
    emulator = LocalPolynomial(**options)
    emulator.fit(training(inputs, outputs))
    return emulator


def monomials(points, degree):
    axes = range(points.shape[1])
    terms = [t for d in range(degree + 1) for t in combinations_with_replacement(axes, d)]
    return np.column_stack([points[:, list(term)].prod(axis=1) for term in terms])


def waves(size, n=3, m=2):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(size, n)) @ (np.eye(n) + 0.3 * rng.normal(size=(n, n)))
    return inputs, np.sin(inputs @ rng.normal(size=(n, m)))


def plain(inputs, outputs, point, degree, k, whitened_by):
    """The prediction, the distances, and the length of the summed offsets."""
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(whitened_by.T)))
    offsets = np.linalg.solve(factor, (inputs - point).T).T
    distances = np.linalg.norm(offsets, axis=1)
    rows = np.argsort(distances)[:k]
    scales = distances[rows, None] ** -0.5
    solution = np.linalg.lstsq(scales * monomials(offsets[rows], degree), scales * outputs[rows])
    return solution[0][0], distances[rows], np.linalg.norm(offsets[rows].sum(axis=0))


def check_against_plain(query, inputs, outputs, degree, k, whitened_by):
    expected = [plain(inputs, outputs, x, degree, k, whitened_by) for x in query.points]
    predictions, distances, lengths = map(np.array, zip(*expected, strict=True))
    np.testing.assert_allclose(query.predict(), predictions, atol=1e-9)
    np.testing.assert_allclose(query.distances, distances, rtol=1e-9)
    np.testing.assert_allclose(query.sparsity, k / (1 / distances).sum(axis=1), rtol=1e-9)
    np.testing.assert_allclose(np.linalg.norm(query.offset_sum(), axis=1), lengths, rtol=1e-8)


@pytest.mark.parametrize("index", ["kdtree", "pykdtree"])
@pytest.mark.parametrize(
    ("degree", "n", "m", "neighbors", "k"),
    [
        (1, 1, 1, None, 4),
        (1, 6, 8, None, 14),
        (2, 2, 19, None, 12),
        (2, 6, 618, None, 56),
        (2, 9, 3, None, 110),
        (2, 3, 70, 33, 33),
    ],
)
def test_equals_weighted_least_squares(index, degree, n, m, neighbors, k):
    inputs, outputs = waves(410, n, m)
    inputs.flags.writeable = outputs.flags.writeable = False
    known = inputs[:400], outputs[:400]
    emulator = fitted(*known, degree=degree, neighbors=neighbors, index=index)
    check_against_plain(emulator.query(inputs[400:]), *known, degree, k, known[0])


@pytest.mark.parametrize("degree", [1, 2])
@given(
    decades=st.lists(st.integers(-14, 14), min_size=1, max_size=6),
    squeeze=st.floats(0, 5),
    shift=st.floats(-1e3, 1e3),
    offset=st.sampled_from([0, 1, -1e4, 1e9]),
    seed=st.integers(0, 2**32),
)
def test_reproduces_polynomials_under_affine_maps(degree, decades, squeeze, shift, offset, seed):
    rng, n = np.random.default_rng(seed), len(decades)
    points = rng.normal(size=(220, n))
    design = monomials(points, degree)
    outputs = design @ rng.normal(size=(design.shape[1], 9)) + offset
    first, second = np.linalg.qr(rng.normal(size=(2, n, n))).Q
    mixing = first * np.logspace(0, -squeeze, n) @ second
    inputs = (points @ mixing + shift) * 10.0 ** np.array(decades)
    predictions = fitted(inputs[:200], outputs[:200], degree=degree).query(inputs[200:]).predict()
    # The rounding of the data themselves, times the slope and the gain of a fit that extrapolates.
    rounding = np.finfo(float).eps * (abs(offset) + 30 * (1 + abs(shift)) * 10**squeeze)
    np.testing.assert_allclose(predictions, outputs[200:], rtol=0, atol=300 * rounding)


def test_an_affine_map_changes_no_prediction():
    inputs, outputs = waves(320)
    mapped = (inputs @ np.tril(np.ones((3, 3))) + 50) * [1e-9, 1, 1e5]
    one, other = (fitted(x[:300], outputs[:300]).query(x[300:]) for x in (inputs, mapped))
    np.testing.assert_allclose(one.predict(), other.predict(), atol=1e-9)
    np.testing.assert_allclose(one.sparsity, other.sparsity, rtol=1e-9)


def test_a_thin_neighborhood_is_still_fitted_to_rounding():
    rng = np.random.default_rng(0)
    thin = rng.normal(size=(60, 1)) + 1e-4 * rng.normal(size=(60, 2))
    inputs = np.vstack([100 + 20 * rng.normal(size=(50, 2)) * [1, -1] + [0, -200], thin])
    outputs = monomials(inputs, 2) @ rng.normal(size=(6, 1))
    predictions = fitted(inputs[:100], outputs[:100]).query(inputs[100:]).predict()
    np.testing.assert_allclose(predictions, outputs[100:], rtol=0, atol=1e-11)


@pytest.mark.parametrize("step", [0, 1e-15, 1e-12, 1e-8])
def test_at_and_beside_a_training_point(step):
    inputs, outputs = waves(100)
    query = fitted(inputs, outputs).query(inputs[:20] + step)
    np.testing.assert_allclose(query.predict(), outputs[:20], rtol=0, atol=100 * step)
    assert (query.sparsity <= 1000 * step).all()


@pytest.mark.parametrize("size", [1, 2, 3, 19])
def test_too_few_points_predict_nothing(size):
    emulator = fitted(*waves(size))
    for query in (emulator.query(np.ones((1, 3))), emulator.leave_out(np.array([0]))):
        assert np.isposinf([*query.sparsity, *query.distances[0], *query.offset_sum()[0]]).all()
        np.testing.assert_array_equal(query.predict(), [[np.nan, np.nan]])


@pytest.mark.parametrize("direction", [(1, 0), (1, 1), (1e-9, 1e5)])
def test_points_on_a_line_say_nothing_off_it(direction):
    along = np.random.default_rng(0).normal(size=(100, 1))
    emulator = fitted(along * direction, along**2)
    on = 0.3 * np.array(direction)
    off = on + np.array([0, 1e-3 * (direction[1] or 1e-20)])
    predictions = emulator.query(np.array([off, on])).predict()
    np.testing.assert_allclose(predictions, [[np.nan], [0.09]], rtol=1e-9)


def test_points_on_a_circle_do_not_fix_a_quadratic():
    angles = np.linspace(0, 6, 40)
    inputs = np.column_stack([np.cos(angles), np.sin(angles)])
    query = fitted(inputs, inputs).query(np.array([[0.5, 0.5]]))
    assert np.isnan(query.predict()).all()
    np.testing.assert_allclose(query.predict(degree=1), [[0.5, 0.5]])


def test_a_remote_query_predicts_nothing():
    inputs, outputs = waves(100)
    query = fitted(1e-20 * inputs, outputs).query(np.array([[1e-10, 0, 0], [1e300, -1e300, 0]]))
    assert (query.sparsity > 1e9).all()
    assert np.isnan(query.predict()).all()


@pytest.mark.parametrize("steps", [range(101, 301), [300]])
def test_extend_keeps_the_whitening_and_no_copy(steps):
    inputs, outputs = waves(310)
    emulator = fitted(inputs[:100], outputs[:100])
    for size in steps:
        emulator.extend(training(inputs[:size], outputs[:size]))
    query = emulator.query(inputs[300:])
    check_against_plain(query, inputs[:300], outputs[:300], 2, 20, inputs[:100])
    assert np.shares_memory(emulator._outputs, outputs)


@pytest.mark.parametrize("keep", [True, False])
def test_fit_keeps_the_whitening_if_asked(keep):
    inputs, outputs = waves(210)
    old, new = slice(100), slice(100, 200)
    emulator = fitted(inputs[old], outputs[old])
    emulator.fit(training(inputs[new], outputs[new]), keep_whitening=keep)
    query = emulator.query(inputs[200:])
    check_against_plain(query, inputs[new], outputs[new], 2, 20, inputs[old if keep else new])


def test_leave_out_hides_each_point_from_itself_alone():
    inputs, outputs = waves(60)
    emulator, rows = fitted(inputs, outputs), np.arange(60)
    expected = [
        plain(inputs[rows != row], outputs[rows != row], inputs[row], 2, 20, inputs)[0]
        for row in rows
    ]
    np.testing.assert_allclose(emulator.leave_out(rows).predict(), expected, atol=1e-9)


@pytest.mark.parametrize("held", [5, 170])
def test_hold_out_hides_all_the_points(held):
    inputs, outputs = waves(200)
    query = fitted(inputs, outputs).hold_out(np.arange(held))
    check_against_plain(query, inputs[held:], outputs[held:], 2, 20, inputs)


def test_predicts_at_the_other_degree():
    inputs, outputs = waves(110)
    known, points = (inputs[:100], outputs[:100]), inputs[100:]
    linear, quadratic = fitted(*known, degree=1).query(points), fitted(*known).query(points)
    np.testing.assert_array_equal(linear.predict(degree=2), quadratic.predict())
    wide = fitted(*known, degree=1, neighbors=20).query(points)
    np.testing.assert_array_equal(quadratic.predict(degree=1), wide.predict())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: LocalPolynomial(degree=3), "degree must be 1 or 2"),
        (lambda: LocalPolynomial(neighbors=2.5), "neighbors"),
        (lambda: LocalPolynomial(index="kdtre"), "kdtree"),
        (lambda: LocalPolynomial().query(np.ones((1, 3))), "call fit first"),
        (lambda: fitted(*waves(30), neighbors=9), "10 coefficients"),
        (lambda: fitted(*waves(0)), "at least one"),
        (lambda: fitted(waves(30)[0], waves(20)[1]), "outputs must have shape"),
        (lambda: fitted(*waves(30)).query(np.ones((1, 2))), r"shape \(q, 3\)"),
        (lambda: fitted(*waves(30)).leave_out(np.array([30])), "from 0 to 29"),
        (lambda: fitted(*waves(30)).extend(training(*waves(20))), "Cannot extend"),
    ],
)
def test_bad_input_is_refused(mistake, message):
    with pytest.raises(layg.InputError, match=message):
        mistake()


@pytest.mark.parametrize("index", ["kdtree", "pykdtree"])
def test_a_lone_answer_is_the_fit_if_the_neighbours_are_near_enough(index):
    inputs, outputs = waves(300)
    emulator = fitted(inputs, outputs, index=index)
    for point in np.random.default_rng(1).normal(size=(5, 6))[:, ::2]:
        [sparsity] = emulator.query(point[None]).sparsity
        expected = plain(inputs, outputs, point, 2, 20, inputs)[0]
        np.testing.assert_allclose(emulator.answer(point, 1.01 * sparsity), expected, atol=1e-9)
        assert emulator.answer(point, 0.99 * sparsity) is None
    assert fitted(inputs[:5], outputs[:5]).answer(inputs[9], np.inf) is None
