"""The cheap fits to ln(posterior), and the calls of the likelihood that they spare."""

import numpy as np
import pytest
import scipy.stats

import layg
from layg._proposal.polynomial import Polynomial
from tests.runs import metropolis

PARAMETERS = [layg.Parameter(name, (-30, 30), start=0, width=1) for name in "ab"]


def skewed(points):
    """Each parameter is the logarithm of a gamma variate of shape 4, less one."""
    return (4 * (points + 1) - np.exp(points + 1)).sum(axis=-1)


def draw(count, rng):
    return np.log(rng.gamma(4, size=(count, 2))) - 1


def test_a_polynomial_finds_its_terms():
    def function(x):
        return 5 + x[:, 0] ** 2 * x[:, 1] - 0.5 * x[:, 2] ** 4 + x[:, 1]

    points, fresh = np.random.default_rng(0).normal(size=(2, 400, 3))
    fit = Polynomial(points, function(points), np.ones(400), 1e-6)
    assert fit(fresh) == pytest.approx(function(fresh), abs=1e-4)


def test_a_polynomial_knows_the_noise():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(1000, 4))
    fit = Polynomial(points, (points**2).sum(axis=1) + rng.normal(0, 0.3, 1000), np.ones(1000), 0)
    assert fit.error == pytest.approx(0.3, rel=4.5 / np.sqrt(2000))
    near, far = fit.leverage(np.array([[0.0] * 4, [8.0] * 4]))
    assert near < 0.05 < 1 < far


@pytest.mark.parametrize("misled", [False, True])
def test_a_sharpened_proposal_has_the_density_that_it_states(misled):
    """So the real likelihood has the last word, even where the fit was to another posterior."""
    rng = np.random.default_rng(0)
    plain = layg.Proposal.around(PARAMETERS, [draw(500, rng)], np.ones(2))
    points = plain.draw(1500, rng)
    sharp = plain.sharpen(points, skewed(points - 0.2 * misled), rng)

    drawn = sharp.draw(20_000, rng)
    weights = np.exp(skewed(drawn) - sharp.log_density(drawn))
    worth = weights.sum() ** 2 / (weights @ weights)
    assert (worth > 0.97 * len(drawn)) != misled
    truth = scipy.stats.loggamma(4, loc=-1)
    means = np.average(drawn, axis=0, weights=weights)
    assert means == pytest.approx(truth.mean(), abs=4.5 * truth.std() / np.sqrt(worth))


def test_a_survey_shaped_model_calls_its_likelihood_seldom_and_counts_each_call():
    rng, calls = np.random.default_rng(0), []
    design = rng.normal(size=(16, 60))

    def log_likelihood(output, fast):
        calls.append(1)
        return -0.5 * np.sum((output + fast @ design[4:]) ** 2)

    parameters = [
        layg.Parameter(f"p{i}", (-9, 9), start=0.1, width=0.3, fast=i >= 4) for i in range(16)
    ]
    likelihood = layg.SplitLikelihood(
        parameters, lambda x: x @ design[:4], log_likelihood, derived=[layg.Derived("first", 0)]
    )
    summary = layg.Run(likelihood).sample(seed=1).summary
    assert summary["trusted"]
    assert summary["calls"]["likelihood"] == len(calls) < 40_000
    sds = np.sqrt(np.diag(np.linalg.inv(design @ design.T)))
    found = np.array([[own["mean"], own["sd"]] for own in summary["parameters"].values()])[:16].T
    assert abs(found / sds - [[0], [1]]).max() < 4.5 / np.sqrt(10_000)


def test_a_lone_call_equals_one_in_a_batch():
    parameters = [PARAMETERS[0], layg.Parameter("b", scipy.stats.norm(0, 2), start=0, fast=True)]
    likelihood = layg.SplitLikelihood(
        parameters, np.sinh, lambda y, fast: skewed(np.append(np.arcsinh(y), fast))
    )
    points = np.vstack([draw(50, np.random.default_rng(0)), [[25, 0], [31, 0]]])
    run = layg.Run(likelihood, metropolis())
    with pytest.warns(layg.TrustWarning), run.posterior(seed=1) as posterior:
        for function in (posterior.log_posterior, posterior.log_likelihood):
            # The two sum a smooth fit's large terms in different orders.
            expected = pytest.approx(function(points), rel=1e-4, abs=1e-4)
            assert [function(point) for point in points] == expected
