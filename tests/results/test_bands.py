import numpy as np
import pytest
import scipy.signal
import scipy.stats

import layg
from layg._checks.replicas import Replicas
from layg._results.bands import marginal
from layg._results.summary.moments import emulation_errors, monte_carlo_errors

GRID = scipy.stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
EVEN = np.full(len(GRID), 1 / len(GRID))
SIGNS = np.array([[1.0], [-1.0]])


def test_the_papers_band_matches_a_case_worked_by_hand():
    values, errors = np.array([0.2, 0.7, 1.1, 1.5, 1.9]), np.array([0.3, 0.4, 0.0, 0.6, 0.8])
    found = marginal(values, np.ones(5), errors, None, bins=[0, 1, 2, 3])
    # Σσ² is 0.25 over the first bin's two samples, 1 over the second's three, and 1.25 over all.
    assert found.paper_error**2 == pytest.approx([0.25 / 4 + 1.25 / 25, 1 / 9 + 1.25 / 25, 0])
    assert found.density == pytest.approx([0.4, 0.6, 0])
    assert np.isnan(found.error[:2]).all()


def test_the_papers_band_for_weighted_samples_matches_a_simulation():
    rng = np.random.default_rng(0)
    values, weights, errors = rng.random(60), 7 * rng.exponential(size=60), 0.1 * rng.random(60)
    first = values < 0.5
    # The paper takes the bin's mean error and the overall mean to be independent.
    own, overall = errors * rng.standard_normal((2, 20_000, 60))
    changes = np.average(own[:, first], 1, weights[first]) - np.average(overall, 1, weights)
    found = marginal(values, weights, errors, None, bins=[0, 0.5, 1])
    assert found.paper_error[0] == pytest.approx(changes.std(), rel=4 / np.sqrt(40_000))


@pytest.mark.parametrize("kind", ["tilt", "shift"])
def test_a_known_error_moves_a_normal_by_the_known_amount(kind):
    """ln L tilted by εx, and a derived value shifted by ε, both move the mean by ε."""
    tilt = 0.01 * SIGNS * GRID * (kind == "tilt")
    shift = 0.01 * SIGNS * np.ones(len(GRID)) * (kind == "shift")
    replicas = Replicas(np.arange(len(GRID)), EVEN, tilt, shift[None])
    ((mean_error, sd_error),) = emulation_errors(replicas, GRID[:, None])
    assert mean_error == pytest.approx(0.01, rel=1e-3)
    assert sd_error < 1e-5
    edges = np.linspace(-2, 2, 21)
    found = marginal(GRID, EVEN, EVEN, replicas, derived=0, bins=edges)
    expected = 0.01 * np.abs(edges[1:] + edges[:-1]) / 2
    assert found.error[1:-1] == pytest.approx(expected[1:-1], rel=0.05)


def test_a_constant_error_moves_nothing():
    replicas = Replicas(np.arange(len(GRID)), EVEN, SIGNS * (GRID * 0 + 3), np.empty((0, 2, 0)))
    assert marginal(GRID, EVEN, EVEN, replicas).error.max() < 1e-10
    assert emulation_errors(replicas, GRID[:, None]).max() < 1e-10


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_monte_carlo_errors_match_those_of_an_autoregression(memory):
    count = 40_000
    noise = np.random.default_rng(0).standard_normal((count, 16))
    points = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)
    times = (1 + memory) / (1 - memory), (1 + memory**2) / (1 - memory**2)
    chains = np.arange(count) // 10_000 if memory else None
    samples = layg.Samples(points, np.ones(count), np.zeros(count), chains, ess=count / times[0])
    found = monte_carlo_errors(samples, points).mean(axis=0)
    # Each of 16 estimates comes from 100 batches.
    expected = np.sqrt(np.array([times[0], times[1] / 2]) / count)
    assert found == pytest.approx(expected, rel=4 / np.sqrt(2 * 100 * 16))


def test_an_exact_run_has_no_emulation_error(exact):
    folder, result = exact
    assert not (folder / "replicas.npz").exists()
    for name, facts in result.summary["parameters"].items():
        found = result.marginal(name)
        assert not found.error.any() and not found.paper_error.any()
        assert facts["mean_error"]["emulation"] == facts["sd_error"]["emulation"] == 0
        assert facts["mean_error"]["monte_carlo"] > 0


@pytest.mark.parametrize(
    ("name", "bins"),
    [("z", 5), ("y", 0), ("y", 2.5), ("y", [1]), ("y", [2, 1]), ("y", [0, np.inf])],
)
def test_a_bad_name_or_bad_bins_are_refused(finished, name, bins):
    with pytest.raises(layg.InputError):
        finished[1].marginal(name, bins)
