"""A proposal's draws, density and walks agree, whatever its coordinates."""

import numpy as np
import pytest
import scipy.stats

import layg

PARAMETERS = [layg.Parameter("a", scipy.stats.lognorm(1)), layg.Parameter("b", (-50, 50))]
COUNT = 20_000


def draw(count, rng):
    logs = rng.standard_normal(count)
    return np.column_stack([np.exp(logs), logs**2 + 0.01 * rng.standard_normal(count)])


def log_density(points):
    with np.errstate(all="ignore"):
        logs = np.log(points[:, 0])
        values = -0.5 * logs**2 - logs - 0.5 * ((points[:, 1] - logs**2) / 0.01) ** 2
    return np.where(points[:, 0] > 0, values, -np.inf)


@pytest.fixture(scope="module")
def proposal():
    rng = np.random.default_rng(0)
    samples = draw(3000, rng)
    fitted = first = layg.Proposal.around(PARAMETERS, [samples], np.ones(2))
    for _ in range(3):
        fitted = fitted.refit(samples, 3000, rng)
    return fitted.blend(first, 0.1)


def test_its_draws_reweight_to_a_thin_curved_posterior_with_little_loss(proposal):
    points = proposal.draw(COUNT, np.random.default_rng(1))
    weights = np.exp(log_density(points) - proposal.log_density(points))
    size, logs = weights.sum() ** 2 / (weights @ weights), np.log(np.abs(points[:, 0]))
    assert size > 0.2 * COUNT
    assert abs(np.average(logs, weights=weights)) < 4 / np.sqrt(size)
    assert abs(np.average(logs**2, weights=weights) - 1) < 4 * np.sqrt(2 / size)


def test_its_walks_leave_exact_samples_exact(proposal):
    rng = np.random.default_rng(2)
    points = (starts := draw(COUNT, rng)).copy()
    for _ in range(10):
        candidates, log_factors = proposal.walk(points, np.full(COUNT, 1.0), rng)
        moved = log_density(candidates) - log_density(points) + log_factors > -rng.exponential(
            size=COUNT
        )
        points[moved] = candidates[moved]
    assert np.mean(points != starts) > 0.8
    assert scipy.stats.kstest(np.log(points[:, 0]), "norm").pvalue > 1e-4


def test_widening_reaches_the_ends_of_a_ridge_from_a_short_piece():
    rng = np.random.default_rng(3)
    piece = (samples := draw(COUNT, rng))[np.abs(samples[:, 0] - 2) < 0.1]
    wide = layg.Proposal.around(PARAMETERS, [piece], np.ones(2)).widen(log_density, piece, rng)
    points = wide.draw(COUNT, rng)
    logs = np.log(points[log_density(points) > -12, 0])
    assert np.quantile(logs, 0.01) < -2.3
    assert np.quantile(logs, 0.99) > 2.3
