"""The ratio error model: its coverage of fresh errors, its formulae and its distribution."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import layg
from layg_backends.emulators.local_polynomial import LocalPolynomial
from layg_backends.error_models._ratio_distribution import RatioDistribution
from layg_backends.error_models.ratio import Ratio

MEASURES = [
    "minimum_distance",
    "average_distance",
    "inverse_distance",
    "sum_distance",
    "linear_quadratic",
]
FRESH = np.random.default_rng(1).normal(size=(4000, 3))


def smooth(x):
    return np.column_stack([np.sin(x[:, 0] + x[:, 1] / 2), np.exp(x[:, 2] / 2) * x[:, 0]])


def add_outputs(x, y):
    return y.sum(axis=1)


def calibrated(size, function=smooth, eta=add_outputs, degree=2, **options):
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(size, 3))
    training = layg.TrainingSet(inputs, function(inputs), eta, np.zeros(size))
    emulator, model = LocalPolynomial(degree), Ratio(**options)
    emulator.fit(training)
    model.calibrate(emulator, training, rng)
    return emulator, model, training


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("size", "degree"), [(1500, 1), (1500, 2), (20_000, 2)])
def test_bounds_cover_their_shares_of_fresh_errors(measure, size, degree):
    emulator, model, _ = calibrated(size, degree=degree, measure=measure)
    query = emulator.query(FRESH)
    errors = np.abs((query.predict() - smooth(FRESH)).sum(axis=1))
    for share, bound in zip((0.683, 0.955), model.bounds(query), strict=True):
        # Binomial noise from the calibration points and from the fresh ones.
        variance = share * (1 - share) * (1 / len(model.distribution.ratios) + 1 / len(FRESH))
        assert np.mean(errors <= bound) == pytest.approx(share, abs=4 * np.sqrt(variance))


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("rule", ["bound_68", "bound_95", "sd"])
def test_formulae(measure, rule):
    def sparsity(query):
        return {
            "minimum_distance": query.distances.min(axis=1),
            "average_distance": query.distances.sum(axis=1) / 20,
            "inverse_distance": 20 / (1 / query.distances).sum(axis=1),
            "sum_distance": np.sqrt((query.offset_sum() ** 2).sum(axis=1)),
            "linear_quadratic": np.abs((query.predict(2) - query.predict(1)).sum(axis=1)),
        }[measure]

    emulator, model, training = calibrated(200, measure=measure, rule=rule)
    left_out = emulator.leave_out(np.arange(200))
    errors = np.abs((left_out.predict() - training.outputs).sum(axis=1))
    ratios = np.sort(errors / sparsity(left_out))
    np.testing.assert_allclose(model.distribution.ratios, ratios)

    query = emulator.query(FRESH[:50])
    # The ranks are 0.683 and 0.955 of 201, rounded up.
    factors = {"bound_68": ratios[137], "bound_95": ratios[191], "sd": np.mean(ratios**2) ** 0.5}
    expected = {name: factor * sparsity(query) for name, factor in factors.items()}
    np.testing.assert_allclose(model.bound(query), expected[rule])
    np.testing.assert_allclose(model.bounds(query), [expected["bound_68"], expected["bound_95"]])
    np.testing.assert_allclose(model.variance(query), expected["sd"] ** 2)


@pytest.mark.parametrize(("size", "tried"), [(1999, 1999), (2000, 100), (30_000, 1000)])
def test_tries_the_right_number_of_points_and_puts_them_back(size, tried):
    emulator, model, training = calibrated(size)
    assert len(model.distribution.ratios) == tried
    assert model.distribution.ratios.min() > 0
    np.testing.assert_array_equal(emulator.query(training.inputs).predict(), training.outputs)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("size", [1, 20, 21])
def test_knows_nothing_without_enough_points(measure, size):
    emulator, model, training = calibrated(size, measure=measure, rule="bound_68")
    query = emulator.query(np.vstack([FRESH[:2], training.inputs[:1]]))
    assert Ratio().distribution is None
    for each in (model, Ratio(measure)):
        assert np.isposinf([each.bound(query), each.variance(query), *each.bounds(query)]).all()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(
    "function", [lambda x: 0 * x, lambda x: 0 * x + 7, lambda x: x + 1e4, lambda x: x**2]
)
def test_a_polynomial_has_bounds_near_zero(measure, function):
    emulator, model, _ = calibrated(300, function, measure=measure)
    assert (model.bound(emulator.query(FRESH[:200])) < 1e-8).all()
    assert np.trapezoid(model.distribution.density, model.distribution.grid) == pytest.approx(1)


@pytest.mark.parametrize("impossible", [np.nan, -np.inf])
def test_impossible_exact_outputs_are_skipped(impossible):
    _, model, training = calibrated(
        300, eta=lambda x, y: np.where(x[:, 0] > 0, impossible, y[:, 0])
    )
    assert len(model.distribution.ratios) == np.sum(training.inputs[:, 0] <= 0)
    assert np.isfinite(model.distribution.ratios).all()


@pytest.mark.parametrize("impossible", [np.nan, -np.inf])
def test_an_impossible_prediction_is_an_infinite_error(impossible):
    def eta(x, y):
        return np.where((x[:, 0] > 1) & (y != smooth(x)).any(axis=1), impossible, y[:, 0])

    emulator, model, training = calibrated(300, eta=eta)
    assert np.isinf(model.distribution.ratios).sum() == np.sum(training.inputs[:, 0] > 1)
    narrow, wide = model.bounds(emulator.query(FRESH[:5]))
    assert np.isfinite(narrow).all()
    assert np.isposinf(wide).all()


def test_a_degenerate_fit_has_an_infinite_difference():
    emulator, model, _ = calibrated(100, measure="linear_quadratic")
    assert np.isposinf(model.bound(emulator.query(np.full((1, 3), 1e9)))).all()


@pytest.mark.parametrize("power", [1, 3])
def test_smoothing_keeps_the_quantiles_of_a_heavy_tail(power):
    ratios = 1e-7 * np.abs(np.random.default_rng(0).standard_cauchy(1000)) ** power
    distribution = RatioDistribution(ratios)
    below = cumulative_trapezoid(distribution.density, distribution.grid, initial=0)
    assert below[-1] == pytest.approx(1)
    for share in (0.683, 0.955):
        quantile = distribution.quantile(share)
        assert np.mean(ratios <= quantile) == pytest.approx(share, abs=1.5e-3)
        noise = np.sqrt(share * (1 - share) / len(ratios))
        assert np.interp(quantile, distribution.grid, below) == pytest.approx(share, abs=noise)


def test_bad_input_is_refused():
    _, model, training = calibrated(30)
    with pytest.raises(layg.InputError, match="inverse_distance"):
        Ratio(measure="inverse")
    with pytest.raises(layg.InputError, match="bound_95"):
        Ratio(rule="95")
    with pytest.raises(layg.InputError, match="between 0 and 1"):
        model.distribution.quantile(95.5)
    with pytest.raises(layg.InputError, match="offers neighbors"):
        model.calibrate(object(), training, np.random.default_rng(0))
