"""Ridges, plateaus, wide priors, angles and modes, against posteriors that are known."""

import numpy as np
import pytest
import scipy.stats

import layg
from benchmarks import problems
from layg import Parameter
from layg._cli.closing import show_result
from tests.design.test_problems import TOLERANCE, assert_right, run
from tests.runs import metropolis
from tests.samplers.harness import quick


def share(result, column, level):
    return np.average(result.samples[:, column] > level, weights=result.weights)


@pytest.mark.parametrize(
    ("name", "kurtosis"), [("thin_ridge", 6), ("decades", 3), ("plateau", 6), ("swapped", 3)]
)
def test_an_awkward_shape_is_right_in_few_calls(name, kurtosis):
    problem = problems.SMOOTH[name]()
    result = run(problem.likelihood)
    assert_right(result, *problem.reference, kurtosis)
    assert result.summary["calls"]["exact"] <= 300


def test_a_short_run_with_no_emulator_does_not_stop_on_a_part_of_a_ridge():
    problem = problems.thin_ridge()
    result = layg.Run(problem.likelihood, metropolis(ess=1000, r_hat=1.01), None).sample(seed=1)
    assert result.trusted
    assert abs(result.summary["parameters"]["a"]["sd"] - 1) < 4 / np.sqrt(2 * 1000)


def test_an_upper_limit_under_a_log_uniform_prior_fills_its_decades():
    parameters = [Parameter("a", scipy.stats.loguniform(1e-15, 1e3)), Parameter("b", (-9, 9))]
    result = run(layg.SplitLikelihood(parameters, lambda x: x, lambda y, _: -0.5 * y @ y))
    logs = np.linspace(-15, 3, 10_000)
    true = np.average(logs > -7, weights=np.exp(-0.5 * 100.0**logs))
    assert result.trusted
    assert abs(share(result, 0, 1e-7) - true) < TOLERANCE / 2


@pytest.mark.parametrize(
    ("sampler", "periodic"),
    [("metropolis", True), ("metropolis", False), ("zeus", True), ("dynesty", True)],
)
def test_an_angle_keeps_its_mass_at_both_ends(sampler, periodic):
    composed = layg.Run(
        problems.angle(periodic).likelihood, quick(sampler, ess=1000, live_points=400, walkers=16)
    )
    result, true = composed.sample(seed=1), scipy.stats.vonmises(25, 0.08).cdf(0)
    assert result.trusted
    assert abs(share(result, 0, np.pi) - true) < 4 * 0.5 / np.sqrt(min(result.summary["ess"], 1000))


def test_a_periodic_parameter_needs_a_period():
    with pytest.raises(layg.InputError, match="just one period"):
        Parameter("phase", scipy.stats.norm(), periodic=True)


def test_modes_of_a_fast_parameter_get_their_weights():
    def log_likelihood(output, fast):
        peaks = scipy.stats.norm.logpdf(fast[0], [-3, 4], [0.05, 0.1]) + np.log([0.7, 0.3])
        return np.logaddexp(*peaks) - 0.5 * output @ output

    parameters = [
        Parameter("a", (-9, 9), start=0.5, width=1),
        Parameter("g", (-6, 6), start=-3, width=0.1, fast=True),
    ]
    result = run(layg.SplitLikelihood(parameters, np.sinh, log_likelihood))
    assert result.trusted
    assert abs(share(result, 1, 0) - 0.3) < TOLERANCE / 2
    assert result.summary["calls"]["exact"] < 60


@pytest.mark.parametrize("explore", [False, True])
def test_a_far_mode_is_found_by_exploring_or_else_the_result_says_where_it_looked(explore, capsys):
    result = run(problems.swapped(start=True).likelihood, explore=explore)
    show_result(result.summary, "out")
    assert ("only near the start of log_k, log_q" in capsys.readouterr().out) != explore
    assert result.summary["searched_near_start"] == ([] if explore else ["log_k", "log_q"])
    assert abs(share(result, 0, -0.2) - (0.5 if explore else 1)) < TOLERANCE / 2


def test_deep_and_infinite_values_do_not_spoil_the_peak():
    def log_likelihood(output, fast):
        return -np.inf if output[0] > 1e30 else -0.5 * np.sum((np.log(output) / 0.1) ** 2)

    parameters = [Parameter(name, (-100, 100)) for name in "ab"]
    result = run(
        layg.SplitLikelihood(parameters, lambda x: np.exp(x + 1e-4 * x**3), log_likelihood)
    )
    assert_right(result, [0, 0], [0.1, 0.1])
