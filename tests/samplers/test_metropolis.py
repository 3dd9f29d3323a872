import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.stats

import layg
from layg_likelihoods.toys import Gaussian
from layg_samplers._markov.chains import Chains
from layg_samplers._markov.moves import Moves
from layg_samplers._markov.screening import ScreenedChains
from layg_samplers.metropolis import Metropolis
from tests.samplers import targets
from tests.samplers.harness import SIGMAS, assert_recovers, sample
from tests.samplers.targets import Direct


def run(posterior, seed=0, **options):
    return Metropolis(**({"ess": 2000} | options)).sample(posterior, np.random.default_rng(seed))


@pytest.mark.parametrize(
    "make",
    [
        targets.one_dimension,
        targets.twenty_dimensions,
        targets.unlike_scales,
        targets.wrong_widths,
        targets.narrow_ridge,
        targets.prior_edge,
        targets.holes,
        targets.negligible_mode,
    ],
)
def test_awkward_posteriors(make):
    assert_recovers(run(Direct(make())), make())


def test_the_ends_of_a_strong_banana_are_not_missed():
    target = targets.strong_banana()
    samples = run(Direct(target), ess=10_000)
    assert_recovers(samples, target)
    variances = np.cov(samples.points.T, aweights=samples.weights).diagonal()
    np.testing.assert_allclose(np.sqrt(variances), [10, np.sqrt(201)], rtol=0.05)


def test_pilot_modes_get_their_true_weights_even_with_no_chain_in_them():
    weights, sds = np.array([0.9, 0.08, 0.02]), [0.5, 0.2, 1.0]
    target, rng = targets.modes(weights, sds, 4), np.random.default_rng(0)
    pilot = [rng.normal(10 * mode + 0.3 * sd, 1.3 * sd, (50, 4)) for mode, sd in enumerate(sds)]
    samples = run(Direct(target, pilot), chains=2, ess=4000)
    assert_recovers(samples, target)
    found = np.bincount(np.rint(samples.points[:, 0] / 10).astype(int), samples.weights)
    assert (abs(found / found.sum() - weights) < SIGMAS * np.sqrt(weights / samples.ess)).all()


def test_a_gaussian_takes_few_evaluations_and_the_size_is_not_overshot():
    target = targets.normal(targets.box([(-9, 9)] * 6), np.zeros(6), np.ones(6), 0.8)
    posterior = Direct(target, [target.draw(50, np.random.default_rng(0))])
    samples = run(posterior, ess=10_000)
    assert samples.r_hat < 1.01
    assert 10_000 <= samples.ess < 13_000
    assert samples.ess > 0.3 * posterior.evaluations


class WronglyEmulated(Direct):
    emulates = True

    def emulated_log_posterior(self, points):
        return -3 * (points[:, 0] - 1) ** 2


@pytest.mark.parametrize("screened", [False, True])
def test_moves_from_an_ill_fitting_mixture_leave_exact_samples_exact(screened):
    target, rng = targets.normal(targets.box([(-9, 9)]), [0], [1], 0.0), np.random.default_rng(0)
    posterior, starts = WronglyEmulated(target), target.draw(10_000, rng)
    chains = ScreenedChains(starts, posterior) if screened else Chains(starts, target.log_density)
    modes = [rng.normal(-1, 0.2, (50, 1))] * 3 + [rng.normal(1, 1.4, (50, 1))]
    Moves(
        layg.Proposal.around(target.parameters, modes, np.ones(1)), 1, target.log_density
    ).advance(chains, 40, rng)
    assert (chains.points != starts).mean() > 0.5
    assert scipy.stats.kstest(chains.points[:, 0], "norm").pvalue > 1e-4


def test_current_and_proposed_values_come_from_one_version():
    version = 0

    def log_density(points):
        nonlocal version
        values = points[:, 0] + 100 * version
        version = max(version, int(points.max() > 5))
        return values

    chains = Chains(np.array([[1.0]]), log_density, lambda: version)
    assert chains.evaluate(np.array([[7.0]])) == 107
    assert chains.values == 101


def test_learning_as_the_chains_go():
    target = Gaussian(3)
    samples, counts = sample(Metropolis(ess=1500), target, layg.Learning.paper(min_points=50))
    assert_recovers(samples, target)
    assert counts.exact < counts.total / 4


def test_one_seed_gives_one_result():
    first, second, other = (run(Direct(targets.holes()), seed, ess=200) for seed in (1, 1, 2))
    assert np.array_equal(first.points, second.points)
    assert not np.array_equal(first.points, other.points)


@pytest.mark.parametrize("max_steps", [1, 2, 5, 9, 30, 200])
def test_a_small_budget_returns_samples_and_a_reason(max_steps):
    posterior = Direct(targets.unlike_scales())
    samples = run(posterior, max_steps=max_steps)
    assert not samples.converged
    assert f"max_steps={max_steps}" in samples.reason
    assert 0 < samples.weights.sum() <= 8 * max_steps
    assert np.isfinite(samples.log_posterior).all()


class Threads:
    """A team whose ranks are threads. Collective calls that do not match break the barrier."""

    def __init__(self, rank, slots, barrier):
        self.rank, self.size, self._slots, self._barrier = rank, len(slots), slots, barrier

    def allgather(self, value):
        self._slots[self.rank] = value
        self._barrier.wait(timeout=60)
        values = list(self._slots)
        self._barrier.wait(timeout=60)
        return values


@pytest.mark.parametrize(("chains", "expected"), [(2, 6), (8, 8)])
def test_all_ranks_return_the_same_pooled_samples(chains, expected):
    target, slots, barrier = targets.narrow_ridge(), [None] * 3, threading.Barrier(3)

    def rank(number):
        posterior = Direct(target, team=Threads(number, slots, barrier))
        return run(posterior, number, chains=chains, ess=1000)

    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(rank, range(3))
    assert_recovers(first, target)
    assert np.unique(first.chains).tolist() == list(range(expected))
    assert (np.diff(first.chains) >= 0).all()
    assert all(np.array_equal(first.points, other.points) for other in others)


@pytest.mark.parametrize(
    "options",
    [
        {"chains": 1},
        {"chains": 2.5},
        {"r_hat": 0.01},
        {"r_hat": np.nan},
        {"ess": 0},
        {"max_steps": 0},
        {"exact": "yes"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(layg.InputError, match=next(iter(options))):
        Metropolis(**options)
