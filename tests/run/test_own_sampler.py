"""A sampler that layg does not wrap: the callables that it is lent, and the audit of its draws."""

import math
import multiprocessing
import runpy
import sys

import numpy as np
import pytest

import layg
from layg_likelihoods.toys import Gaussian, TwoModes
from tests.runs import MEANS, ROOT, SDS, Theory, normal
from tests.samplers.harness import assert_recovers

pytestmark = pytest.mark.filterwarnings("error::layg.TrustWarning")


def exact_draws(*shape):
    return MEANS + SDS * np.random.default_rng(0).standard_normal((*shape, 2))


def values_at(posterior, points):
    return posterior.log_posterior(points.reshape(-1, 2)).reshape(points.shape[:-1])


def test_the_emcee_example_is_right_and_writes_a_run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["emcee_sampler.py", str(tmp_path)])
    result = runpy.run_path(str(ROOT / "examples" / "emcee_sampler.py"))["result"]
    summary = result.summary
    samples = layg.Samples(result.samples, result.weights, result.log_posterior, ess=summary["ess"])
    assert_recovers(samples, Gaussian())
    assert summary["audit"]["passed"]
    assert summary["calls"]["exact"] < 100
    assert layg.Result.load(tmp_path).summary == summary


def test_importance_sampling_gets_both_modes_and_a_corrected_evidence():
    toy, count = TwoModes(), 40_000
    with layg.Run(toy).posterior(seed=0, explore=True) as posterior:
        points = posterior.prior_transform(np.random.default_rng(0).random((count, 2)))
        values = posterior.log_likelihood(points)
        weights = np.exp(values)
        evidence = math.log(weights.mean()), weights.std() / weights.mean() / math.sqrt(count)
        result = posterior.finish(points, values + posterior.log_prior(points), weights, evidence)
    found = result.summary["log_evidence"]
    assert abs(found["value"] - toy.log_evidence) < 3 * found["error"]
    assert found["emulator_error"] > 0
    heavier = np.average(result.samples[:, 0] < 0, weights=result.weights)
    assert heavier == pytest.approx(0.7, abs=0.05)


def test_error_estimates_can_be_joined_to_a_chain_afterwards():
    theory, points = Theory(), exact_draws(1500)
    with layg.Run(normal(theory)).posterior(seed=0) as posterior:
        result = posterior.finish(points, values_at(posterior, points))
    calls = len(theory.calls)
    errors, audited = posterior.errors(points), (points[:, None] == theory.calls).all(2).any(1)
    np.testing.assert_allclose(errors[~audited], result.errors[~audited], rtol=0.01, atol=1e-9)
    assert (errors[~audited] > 0).all()
    assert posterior.errors(theory.calls[0]) == 0
    assert np.isnan(posterior.errors([np.nan, 0]))
    assert len(theory.calls) == calls == result.summary["calls"]["exact"]
    with pytest.raises(layg.InputError, match="has ended"):
        posterior.log_posterior(points[0])


def test_the_audit_fails_a_wrong_emulator():
    theory, points = Theory(), exact_draws(500)
    with layg.Run(normal(theory)).posterior(seed=0) as posterior:
        values = values_at(posterior, points)
        theory.gain = 1.5
        with pytest.warns(layg.TrustWarning, match="audit failed"):
            assert not posterior.finish(points, values).trusted


def test_without_learning_the_samples_are_kept_as_they_are():
    points = exact_draws(100, 2)
    with layg.Run(normal(), learning=None).posterior() as posterior:
        result = posterior.finish(points, values_at(posterior, points))
    np.testing.assert_array_equal(result.samples[result.chains == 1], points[:, 1])
    np.testing.assert_array_equal(result.derived["twice"], 2 * result.samples[:, 0])
    assert not result.errors.any()


def test_chains_that_disagree_are_not_trusted():
    points = exact_draws(200, 2)
    points[:, 0] += SDS
    with layg.Run(normal()).posterior(seed=0) as posterior:
        values = values_at(posterior, points)
        with pytest.warns(layg.TrustWarning, match="R-hat"):
            assert not posterior.finish(points, values).summary["converged"]


def test_bad_arrays_are_refused_and_lose_nothing():
    points = exact_draws(300)
    with layg.Run(normal()).posterior(seed=0) as posterior:
        values = values_at(posterior, points)
        for arguments, message in [
            ((points.T, values), "must have the shape"),
            (("chain.txt", values), "array of numbers"),
            ((points, values[1:]), "log_posterior must have the shape"),
            ((points, values - np.inf), "not finite"),
            ((points, values, -np.ones(300)), "none negative"),
            ((points, values, None, -3.0), "a value and its error"),
            ((points[:, ::-1], values), "outside the prior"),
            ((points, -values), "differs from the posterior"),
            ((points, posterior.log_likelihood(points)), "differs from the posterior"),
        ]:
            with pytest.raises(layg.InputError, match=message):
                posterior.finish(*arguments)
        assert posterior.finish(points, values).trusted


def test_a_block_with_no_audit_warns_and_keeps_its_exact_calls(tmp_path):
    first, second = Theory(), Theory()
    for theory in (first, second):
        with (
            pytest.warns(layg.TrustWarning, match="finish") as caught,
            layg.Run(normal(theory)).posterior(tmp_path, seed=0, force=True),
        ):
            pass
        assert caught[0].filename == __file__
    assert len(second.calls) < len(first.calls) / 2


def test_a_process_pool_is_refused():
    points = exact_draws(200)
    with (
        layg.Run(normal(), learning=None).posterior() as posterior,
        multiprocessing.get_context("spawn").Pool(1) as pool,
    ):
        for function in (
            posterior.log_posterior,
            posterior.log_likelihood,
            posterior.prior_transform,
        ):
            with pytest.raises(layg.InputError, match="mpirun"):
                pool.map(function, points)
