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


def test_its_density_is_normalised(proposal):
    """The mean weight is the target's integral, which is 2π times its two widths."""
    points = proposal.draw(COUNT, np.random.default_rng(4))
    weights = np.exp(log_density(points) - proposal.log_density(points))
    assert abs(weights.mean() - 2 * np.pi * 0.01) < 4 * weights.std() / np.sqrt(COUNT)


def test_a_fit_follows_the_weights():
    rng = np.random.default_rng(5)
    points = rng.normal(0, 3, (COUNT, 1))
    weights = np.exp(points[:, 0] ** 2 / 18 - 2 * (points[:, 0] - 2) ** 2)
    first = layg.Proposal.around(PARAMETERS[1:], [points], np.ones(1))
    drawn = first.refit(points, 3000, rng, weights=weights).draw(COUNT, rng)
    assert np.median(drawn) == pytest.approx(2, abs=0.05)
    assert 0.45 < scipy.stats.iqr(drawn, scale="normal") < 0.65


def test_sharpening_brings_it_to_the_posterior():
    rng = np.random.default_rng(6)
    parameters = [layg.Parameter(name, (-30, 30)) for name in "ab"]
    plain = layg.Proposal.around(parameters, [rng.normal(1, 3, (500, 2))], np.ones(2))
    points = plain.draw(1500, rng)
    sharp = plain.sharpen(points, -0.5 * (points**2).sum(axis=1), rng)
    shares = []
    for own in (plain, sharp):
        drawn = own.draw(COUNT, rng)
        weights = np.exp(-0.5 * (drawn**2).sum(axis=1) - own.log_density(drawn))
        shares.append(weights.mean() ** 2 / np.mean(weights**2))
    assert shares[0] < 0.2 < 0.7 < shares[1]


def test_sharpening_leaves_it_alone_if_the_values_are_far_from_one_peak():
    rng = np.random.default_rng(6)
    parameters = [layg.Parameter(name, (-30, 30)) for name in "ab"]
    plain = layg.Proposal.around(parameters, [rng.normal(0, 1, (500, 2))], np.ones(2))
    points = plain.draw(1500, rng)
    lumpy = -0.5 * (points**2).sum(axis=1) + np.sin(5 * points[:, 0])
    assert plain.sharpen(points, lumpy, rng) is plain
    assert plain.sharpen(points, -0.5 * points[:, 0] ** 2, rng) is plain  # level along b


def test_a_ridge_is_straightened_among_many_parameters_in_any_order():
    rng, d = np.random.default_rng(9), 30
    parameters = [layg.Parameter(f"x{i}", (-50, 50)) for i in range(d)]
    latent = rng.standard_normal((2, 1500, d))
    points = latent.copy()
    points[..., -2] = latent[..., -1] + 0.1 * latent[..., -2]
    points[..., -3] = latent[..., -1] + 0.1 * latent[..., -1] ** 2 + 0.01 * latent[..., -3]
    fitted = layg.Proposal.around(parameters, [points[0]], np.ones(d)).refit(points[0], 1500, rng)
    true = scipy.stats.norm.logpdf(latent[1]).sum(axis=1) - np.log(0.1 * 0.01)
    assert np.mean(true - fitted.log_density(points[1])) < 1.3  # an ellipsoid loses over 2


def test_it_does_not_fall_away_toward_a_bound_that_the_posterior_is_piled_against():
    rng = np.random.default_rng(7)
    points = abs(rng.standard_normal((1000, 1)))
    fitted = layg.Proposal.around([layg.Parameter("a", (0, 50))], [points], np.ones(1))
    for _ in range(8):
        fitted = fitted.refit(points, 100, rng)
    at_bound, inside = fitted.log_density(np.array([[0.0], [0.8]]))
    assert at_bound - inside > -0.2  # the truth is 0.32, and a fit to the samples alone gives -1


def test_it_reaches_past_the_end_of_a_bent_ridge():
    rng = np.random.default_rng(8)
    along = rng.uniform(-1, 1, 3000)
    points = np.column_stack([along, along**4 + 0.01 * rng.standard_normal(3000)])
    parameters = [layg.Parameter(name, (-30, 30)) for name in "ab"]
    fitted = layg.Proposal.around(parameters, [points], np.ones(2))
    for _ in range(3):
        fitted = fitted.refit(points, 3000, rng)
    on_ridge, level_beyond = fitted.log_density(np.array([[0.9, 0.9**4], [2.0, 1.0]]))
    assert on_ridge > 1
    assert level_beyond > -9
