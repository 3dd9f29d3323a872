"""Searches and fits that are easily misled. Each test also turns off what it names."""

import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

import layg
from benchmarks import traps
from benchmarks.ablation import without
from layg import Parameter
from layg._design import steps
from layg._design.mirrors import mirror_images
from layg._exact.table import Table
from layg._model.model import Model
from layg._surrogate.penalties import penalised
from layg._surrogate.scores import Scores
from layg_backends.emulators.adaptive import Adaptive
from tests.design.test_problems import TOLERANCE, assert_right, run
from tests.design.test_shapes import share


def test_both_signs_of_a_squared_coupling_are_kept():
    likelihood = traps.squared().likelihood
    result = run(likelihood)
    assert result.trusted
    assert abs(share(result, 0, 0) - 0.5) < TOLERANCE / 2
    with without("mirrors"):
        assert share(run(likelihood), 0, 0) in (0, 1)


def test_the_images_of_images_are_found():
    parameters = [Parameter(name, (-1.3, 20)) for name in "abc"]
    result = run(layg.SplitLikelihood(parameters, np.square, lambda y, _: -200 * sum((y - 1) ** 2)))
    shares = np.bincount((result.samples > 0) @ [1, 2, 4], result.weights) / result.weights.sum()
    assert result.trusted
    np.testing.assert_allclose(shares, np.full(8, 1 / 8), atol=TOLERANCE / 3)


def test_the_images_include_an_exchange_of_two_components_and_stay_in_the_prior():
    priors = [(0, 9), (0, 9), scipy.stats.halfnorm(), scipy.stats.halfnorm(), (0, 1)]
    model = Model(layg.SplitLikelihood(list(map(Parameter, "abcde", priors)), np.sum))
    point = np.array([1, 2, 0.5, 0.7, 0.25])
    images = mirror_images(model, point, np.ones(5, dtype=bool))
    assert [2, 1, 0.7, 0.5, 0.75] in images.tolist()
    assert (images > 0).all()
    assert (mirror_images(model, point, np.arange(5) > 1)[:, :2] == point[:2]).all()


def test_a_joint_prior_that_allows_few_starts_gets_a_full_spread():
    problem, calls = traps.ordered(), []
    result = run(replace(problem, theory=lambda x: calls.append(x.copy()) or x).likelihood)
    assert_right(result, *problem.reference)
    assert len(np.unique(np.round(calls[:36], 1), axis=0)) == 36
    assert np.ptp(calls[:36], axis=0).min() > 3


def test_the_start_is_climbed_from_whatever_the_store_holds(tmp_path):
    def mean(start, favoured):
        def score(y, _):
            peaks = -2 * (y[0] - np.array([-7, 7])) ** 2 + 20 * favoured * np.array([-1, 1])
            return np.logaddexp(*peaks) - 0.5 * y[1:] @ y[1:]

        parameters = [Parameter("a", (-15, 15), start=start, width=0.5)]
        parameters += [Parameter(name, (-6, 6), start=0.2, width=1) for name in "bcd"]
        result = run(layg.SplitLikelihood(parameters, np.positive, score), store=tmp_path)
        assert result.trusted
        return result.summary["parameters"]["a"]["mean"]

    assert (mean(-7, -1), mean(7, 1)) == pytest.approx((-7, 7), abs=TOLERANCE)


def test_a_penalty_is_learned_as_an_edge_and_named():
    problem = traps.penalty()
    with pytest.warns(UserWarning, match="the same value, -100, at"):
        result = run(problem.likelihood, max_exact_calls=200)
    assert_right(result, *problem.reference, kurtosis=5)
    with without("penalties"), warnings.catch_warnings(action="ignore"):
        plain = run(problem.likelihood, max_exact_calls=200).summary
    assert not any("the same value" in text for text in plain["warnings"])
    assert plain["calls"]["exact"] > 1.5 * result.summary["calls"]["exact"]


@pytest.mark.parametrize(
    ("low", "found"),
    [([[2, 1], [1.5, 1.7]], True), ([[2, 1], [-2, 1]], False), ([[40, 50], [60, 70]], False)],
)
def test_equal_outputs_are_no_penalty_at_mirror_images_or_on_a_far_plateau(low, found):
    table, points = Table(2), np.array([[-1, -1], [1, 0], [0, 1.2], *low])
    values = np.array([-1, 0, -2, -100, -100.0])
    for point, value in zip(points, values, strict=True):
        table.add(point, np.array([value]))
    scores = Scores(points, values, np.empty((5, 0)), points[1])
    assert penalised(table, scores).tolist() == [False] * 3 + [found] * 2


def test_poisson_rates_are_never_emulated_below_zero():
    problem = traps.counts()
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert_right(run(problem.likelihood), *problem.reference, kurtosis=12)


@pytest.mark.parametrize("mechanism", [None, "floors"])
def test_a_positive_output_stays_so_but_a_line_crosses_zero(mechanism):
    def theory(x):
        return np.hstack([x + 3, np.maximum(1 - x**2, 0)])

    inputs, queries = np.linspace(-2, 2, 9)[:, None] + 0.03, np.linspace(-5, 5, 400)[:, None]
    emulator = layg.create("emulator", "adaptive")
    emulator.fit(layg.TrainingSet(inputs, theory(inputs), lambda _, y: y.sum(1), np.zeros(9)))
    with without(mechanism):
        found = emulator.query(queries).predict()
    assert (found[:, 1].min() >= 0) == (mechanism is None)
    np.testing.assert_allclose(found[:, 0], queries[:, 0] + 3, atol=1e-4)


def test_a_fine_ripple_is_averaged_over():
    problem = traps.ripple()
    result = run(problem.likelihood)
    assert_right(result, *problem.reference)
    assert result.summary["audit"]["noise"] == pytest.approx(0.4 / np.sqrt(2), rel=0.3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("late", "mean"),
    [
        (lambda x: x[2] ** 0.6 * np.exp(0.1 * x[0]), (2**1.6 - 0.05**1.6) / 3.12 * np.exp(0.005)),
        (lambda x: np.sin(2 * x[2]) + 0.3 * x[1], (np.cos(0.1) - np.cos(4)) / 3.9),
    ],
    ids=["power", "wave"],
)
def test_a_derived_value_of_a_free_parameter_is_learned_in_few_more_calls(late, mean, seed):
    parameters = [Parameter(name, (-8, 8), start=0.3, width=1) for name in "ab"]
    parameters += [Parameter("free", (0.05, 2), start=0.2, width=0.01)]

    def summary(*derived):
        likelihood = layg.SplitLikelihood(
            parameters,
            lambda x: np.array([x[0], np.sinh(x[1]), late(x)]),
            lambda y, _: -0.5 * y[:2] @ y[:2],
            derived=derived,
        )
        return run(likelihood, seed).summary

    plain, found = summary(), summary(layg.Derived("late", -1))
    assert found["trusted"] and found["calls"]["exact"] < 2 * plain["calls"]["exact"]
    own = found["parameters"]["late"]
    assert own["mean"] == pytest.approx(mean, abs=TOLERANCE * own["sd"])


def test_a_derived_value_that_raises_while_the_emulator_is_tuned_costs_nothing(monkeypatch):
    tuning, raised, fit = [], [], Adaptive.fit

    def watched(emulator, training):
        tuning.append(True)
        fit(emulator, training)
        tuning.clear()

    def fussy(output, _):
        if tuning:
            raised.append(True)
            raise ValueError("not here")
        return output[0]

    monkeypatch.setattr(Adaptive, "fit", watched)
    parameters = [Parameter(name, (-8, 8), start=0.3, width=1) for name in "ab"]
    derived = [layg.Derived("first", fussy)]
    result = run(layg.SplitLikelihood(parameters, np.sinh, lambda y, _: -y @ y, derived=derived))
    assert raised and result.trusted


def test_a_smooth_theory_with_heavy_tailed_errors_shows_no_step():
    """The largest of many such errors is far above their median, by chance alone."""

    def suspects(errors):
        fitted = SimpleNamespace(
            rows=np.arange(len(errors)), left_out_errors=lambda at: (errors[at], 1 + 0 * at)
        )
        emulator = SimpleNamespace(surrogate=fitted)
        known = SimpleNamespace(emulator=emulator, scores=SimpleNamespace(values=0 * errors))
        return steps.abrupt(steps.StepTest(), known, SimpleNamespace(level=lambda _: -1))

    def quantiles(count):
        return 0.1 * scipy.stats.t(2.5).isf((np.arange(count) + 0.5) / count / 2)

    assert quantiles(500).max() > 20 * np.median(quantiles(500))
    assert not suspects(quantiles(500))
    assert suspects(np.append(quantiles(50), quantiles(500).max()))


def test_a_plateau_far_below_the_peak_is_found_by_its_length():
    """A rate is measured at 3.6σ and sampled by its logarithm. The plateau is 6.5 down in ln L."""

    def residuals(x):
        return np.array([np.exp(x[0]) - 3.6, x[1] + x[2], x[1] - x[2]])

    rate = Parameter("ln_rate", (-60, 3), start=1.2, width=0.3)
    others = [Parameter(name, (-6, 6), start=0.2, width=0.7) for name in ("slope", "offset")]
    likelihood = layg.SplitLikelihood([rate, *others], residuals, lambda y, _: -0.5 * y @ y)
    grid = np.linspace(*rate.bounds, 100_000)
    share = np.average(grid < -2, weights=np.exp(-0.5 * (np.exp(grid) - 3.6) ** 2))
    sampler = layg.create("sampler", "metropolis", ess=1000)
    for seed in range(20):
        result = layg.Run(likelihood, sampler).sample(seed=seed)
        found = np.average(result.samples[:, 0] < -2, weights=result.weights)
        assert result.trusted
        assert found == pytest.approx(share, abs=4.5 * np.sqrt(share / 1000))
