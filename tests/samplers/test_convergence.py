import numpy as np
import pytest
import scipy.signal
import scipy.stats

import layg
from layg_samplers._markov.convergence import Diagnosis, collect, diagnose


def autoregression(correlation, steps=5000):
    noise = np.random.default_rng(0).standard_normal((steps, 8, 1))
    return scipy.signal.lfilter([1], [1, -correlation], noise, axis=0)


@pytest.mark.parametrize("unit", [1, 1e-20, 1e20])
def test_effective_size_of_an_autoregression_in_any_unit(unit):
    diagnosis = diagnose(unit * autoregression(0.8))
    assert diagnosis.ess == pytest.approx(40_000 * 0.2 / 1.8, rel=0.2)
    assert diagnosis.r_hat < 1.01


@pytest.mark.parametrize(("shift", "stretch"), [(1, 1), (0, 3)])
def test_one_chain_that_differs_is_noticed_and_located(shift, stretch):
    points = np.random.default_rng(0).standard_normal((1000, 4, 3))
    points[:, 0, 1] = shift + stretch * points[:, 0, 1]
    diagnosis = diagnose(points)
    assert diagnosis.r_hat > 1.05
    assert diagnosis.r_hat_column == 1


@pytest.mark.parametrize(
    "points", [np.ones((100, 4, 1)), np.ones((100, 1, 1)) * [[1], [2]], autoregression(0, 3)]
)
def test_chains_that_are_stuck_or_short_have_not_converged(points):
    assert diagnose(points) == Diagnosis(np.inf, 0)


def test_held_states_merge_within_a_chain_and_impossible_ones_go():
    points = np.array([[1.0, 1, 2, 2], [2, 2, 2, 3]]).T[:, :, None]
    values = np.array([[-np.inf, -np.inf, -2, -2], [-2, -2, -2.5, -3]]).T
    samples = collect(points, values, Diagnosis())
    assert samples.points[:, 0].tolist() == [2, 2, 2, 3]
    assert samples.weights.tolist() == [2, 2, 1, 1]
    assert samples.log_posterior.tolist() == [-2, -2, -2.5, -3]
    assert samples.chains.tolist() == [0, 1, 1, 1]


@pytest.mark.parametrize("steps", [20, 102, 600])
@pytest.mark.parametrize("memory", [-0.3, 0.5, 0.9, 0.999])
def test_it_equals_arviz_on_chains_with_ties(memory, steps):
    from arviz_stats.base import array_stats

    points = np.exp(autoregression(memory)[:steps])
    points[1::3] = points[::3][: len(points[1::3])]
    diagnosis, draws = diagnose(points), points.T
    sizes = [array_stats.ess(draws, method=method) for method in ("bulk", "sd")]
    sizes.append(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert diagnosis.r_hat == pytest.approx(array_stats.rhat(draws).max(), abs=1e-6)
    assert diagnosis.ess == pytest.approx(np.min(sizes), rel=1e-6)


def test_the_size_of_weighted_draws_is_that_of_the_scatter_of_their_estimates():
    """Draws from N(0, 1) stand for N(0.7, 1), so its upper tail is the least well known."""
    points = np.random.default_rng(0).standard_normal((20_000, 8, 1))
    r_hats, sizes = layg.diagnose(points, np.exp(0.7 * points[:, :, 0]))
    exact = scipy.stats.norm(0.7)

    def variance(function):
        return exact.expect(lambda x: np.exp(0.7 * x - 0.245) * function(x) ** 2, lb=-9, ub=11)

    tail = 0.05 * 0.95 / variance(lambda x: (x > exact.isf(0.05)) - 0.05)
    width = 2 / variance(lambda x: (x - 0.7) ** 2 - 1)
    assert sizes[0] == pytest.approx(points.size * min(tail, width), rel=0.2)
    assert r_hats[0] < 1.001


def test_walkers_that_take_turns_need_blocks():
    flat = autoregression(0.9).reshape(-1, 1, 1)
    true = 40_000 * 0.1 / 1.9
    assert layg.diagnose(flat)[1][0] > 5 * true
    assert layg.diagnose(flat, block=200)[1][0] == pytest.approx(true, rel=0.5)
