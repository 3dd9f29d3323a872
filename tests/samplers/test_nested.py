"""What both nested samplers must get right, and the parts that they share."""

import math

import numpy as np
import pytest
import scipy.stats

import layg
from layg_samplers._nested.integral import contradiction, integrate
from tests.samplers.harness import SIGMAS, assert_recovers, quick
from tests.samplers.targets import Direct, Target, box, modes, one_dimension

both = pytest.mark.parametrize("name", ["dynesty", "multinest"])


def draw(name, posterior, **options):
    return quick(name, **{"live_points": 150} | options).sample(posterior, np.random.default_rng(0))


def assert_evidence(samples, truth):
    assert samples.converged, samples.reason
    assert abs(samples.log_evidence.value - truth) < SIGMAS * samples.log_evidence.error + 1e-6


def test_ideal_runs_scatter_by_the_stated_error_about_the_truth():
    """A normal likelihood in two dimensions is exp(-X / Z) at the enclosed volume X."""
    rng, live, runs, truth = np.random.default_rng(0), 100, 600, -6.0
    found = []
    for _ in range(runs):
        dead = np.exp(-np.cumsum(rng.exponential(1 / live, 8 * live)))
        volumes = np.append(dead, dead[-1] * np.sort(rng.random(live))[::-1])
        found.append(integrate(-volumes / math.exp(truth), live)[1][:2])
    values, errors = np.array(found).T
    assert abs(values.mean() - truth) < SIGMAS * errors.mean() / math.sqrt(runs)
    assert values.std() == pytest.approx(errors.mean(), rel=SIGMAS / math.sqrt(2 * runs))


@both
@pytest.mark.parametrize("outside", [-np.inf, -1e30, -1e300, -1e5])
def test_a_forbidden_region_counts_in_the_evidence(name, outside):
    """MultiNest would draw again, and so take the allowed 1% of the prior for all of it."""

    def log_density(points):
        return np.where((points < 0.1).all(axis=1), -10 * points[:, 0], outside)

    target = Target(box([(0, 1)] * 2, start=0.05), log_density, None)
    samples = draw(name, Direct(target), live_points=80)
    assert_evidence(samples, math.log(0.01 * (1 - 1 / math.e)))
    assert (samples.points < 0.1).all()


@both
def test_plateaus_have_their_volumes(name):
    def log_density(points):
        return np.log(np.select([points[:, 0] < 0.1, points[:, 0] < 0.4], [6.0, 2.0], 1.0))

    samples = draw(name, Direct(Target(box([(0, 1)] * 2), log_density, None)), live_points=300)
    assert_evidence(samples, math.log(1.8))
    top = np.average(samples.points[:, 0] < 0.1, weights=samples.weights)
    assert abs(top - 1 / 3) < SIGMAS * math.sqrt(2 / 9 / 300)


@both
def test_a_flat_likelihood_gives_the_prior(name):
    target = Target(
        box([(0, 2)] * 2),
        lambda points: np.full(len(points), -3.0),
        lambda count, rng: 2 * rng.random((count, 2)),
    )
    samples = draw(name, Direct(target))
    assert_evidence(samples, -3)
    assert_recovers(samples, target)


@both
def test_a_parameter_that_only_its_prior_constrains_keeps_its_tails(name):
    prior = scipy.stats.norm(2, 3)
    target = Target(
        [*box([(-5, 5)]), layg.Parameter("gain", prior)],
        lambda points: -0.5 * points[:, 0] ** 2,
        lambda count, rng: rng.normal([0, 2], [1, 3], (count, 2)),
    )
    samples = draw(name, Direct(target))
    assert_evidence(samples, math.log(math.sqrt(2 * math.pi) / 10))
    assert_recovers(samples, target)
    x, gain = samples.points.T
    expected = -0.5 * x**2 - math.log(10) + prior.logpdf(gain)
    np.testing.assert_allclose(samples.log_posterior, expected, rtol=1e-12)


@both
@pytest.mark.parametrize("max_calls", [150, 1000])
def test_a_spent_budget_is_reported(name, max_calls):
    posterior = Direct(one_dimension())
    samples = draw(name, posterior, max_calls=max_calls)
    assert not samples.converged
    assert f"max_calls={max_calls}" in samples.reason
    assert len(samples.points)
    assert posterior.evaluations < max_calls + 800


@both
def test_a_needle_that_was_missed_is_reported(name):
    def log_density(points):
        return np.where(abs(points[:, 0] - 0.5) < 1e-9, 0.0, -100.0)

    target = Target(box([(0, 1)], start=0.5, width=1e-10), log_density, None)
    samples = draw(name, Direct(target), live_points=30)
    assert not samples.converged
    assert "is known to be reached" in samples.reason


@both
def test_a_model_that_fails_everywhere_raises(name):
    target = Target(box([(0, 1)]), lambda points: np.full(len(points), -np.inf), None)
    with pytest.raises(layg.ModelError, match="at every start"):
        draw(name, Direct(target))


@both
def test_no_contour_moves_during_a_run(name, monkeypatch):
    """An exact result that arrives during the run must wait, as a refit moves the far tails."""
    sampler, versions = quick(name, live_points=60), []
    climb = type(sampler)._climb

    def watched(self, cube, rng):
        before = cube.posterior.version
        cube.posterior.exact_log_posterior(cube.place(rng.random((1, 2)))[0])
        found = climb(self, cube, rng)
        cube.posterior.synchronize()
        versions.append(cube.posterior.version - before)
        return found

    monkeypatch.setattr(type(sampler), "_climb", watched)
    run = layg.Run("banana", sampler)
    evidence = run.sample(seed=0).summary["log_evidence"]
    assert set(versions) == {0}
    assert abs(evidence["value"] - run.likelihood.log_evidence) < SIGMAS * evidence["error"]


@pytest.mark.parametrize(
    ("lose_mode", "bias", "faulty"), [(False, 0, False), (True, 0, True), (False, 0.8, True)]
)
def test_importance_sampling_shows_a_lost_mode_or_a_wrong_evidence(lose_mode, bias, faulty):
    target, rng = modes([4, 1], [1, 0.3], 2), np.random.default_rng(0)
    points = target.draw(4000, rng)
    far = points[:, 0] > 5
    posterior = Direct(target, pilot=[points[~far], points[far]])
    kept = points[~far] if lose_mode else points
    evidence = layg.Evidence(math.log(2 * math.pi / 26**2 * len(kept) / 4000) + bias, 0.1)
    samples = layg.Samples(kept, np.ones(len(kept)), posterior.log_posterior(kept))
    assert bool(contradiction(posterior, samples, evidence, rng)) == faulty


@both
@pytest.mark.parametrize(
    "options", [{"live_points": 3}, {"remainder": 0}, {"max_calls": 10}, {"live_points": 25}]
)
def test_bad_options_are_refused_before_any_call(name, options):
    quick(name)
    with pytest.raises(layg.InputError, match=next(iter(options))):
        layg.Run("fast_slow", layg.create("sampler", name, **options))
