"""The toys' stated answers, against quadrature and SciPy."""

import numpy as np
import pytest
import scipy.stats

import layg
from layg_likelihoods.toys import Banana, FastSlow, Gaussian, TwoModes

NAMES = ["gaussian", "banana", "two_modes", "fast_slow"]


def log_likelihoods(toy, points):
    slow = sum(not parameter.fast for parameter in toy.parameters)
    return toy.score(toy.theory(points[:, :slow]), points[:, slow:])


def quadrature(toy, cells=400):
    """The midpoints of a grid over the prior, and each cell's share of the evidence."""
    units = (np.arange(cells) + 0.5) / cells
    axes = [p.bounds[0] + (p.bounds[1] - p.bounds[0]) * units for p in toy.parameters]
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))
    return points, np.exp(log_likelihoods(toy, points)) / len(points)


@pytest.mark.parametrize("toy", [Gaussian(1), Gaussian(2), Gaussian(2, -0.9), Banana(), TwoModes()])
def test_answers_match_quadrature(toy):
    points, masses = quadrature(toy)
    means = np.average(points, axis=0, weights=masses)
    variances = np.average((points - means) ** 2, axis=0, weights=masses)
    assert np.log(masses.sum()) == pytest.approx(toy.log_evidence, abs=1e-8)
    assert means == pytest.approx(toy.means, abs=1e-8)
    assert np.sqrt(variances) == pytest.approx(toy.sds, rel=1e-7)


def test_mode_weights_match_quadrature():
    toy = TwoModes()
    points, masses = quadrature(toy)
    assert masses[points[:, 0] < 0].sum() / masses.sum() == pytest.approx(toy.mode_weights[0], 1e-6)
    assert all(parameter.start is None for parameter in toy.parameters)


@pytest.mark.parametrize("toy", [Gaussian(20), FastSlow()])
def test_normal_toys_match_scipy(toy):
    points = toy.means + 2 * toy.sds * np.random.default_rng(0).standard_normal((20, 20))
    expected = scipy.stats.multivariate_normal(toy.means, toy.covariance).logpdf(points)
    assert log_likelihoods(toy, points) == pytest.approx(expected, rel=1e-10)
    assert np.sqrt(np.diag(toy.covariance)) == pytest.approx(toy.sds)


def test_fast_parameters_are_correlated_with_slow_ones():
    toy = FastSlow()
    assert [parameter.fast for parameter in toy.parameters] == [False] * 6 + [True] * 14
    correlation = toy.covariance / np.outer(toy.sds, toy.sds)
    assert np.abs(correlation[6:, :6]).max(axis=1).min() > 0.5


@pytest.mark.parametrize("name", NAMES)
def test_draws_follow_the_likelihood(name):
    toy = layg.create("likelihood", name)
    points = toy.draw(20_000, np.random.default_rng(1))
    standard = (points - toy.means) / toy.sds
    # Stein's identity, E[(x - mean) · ∇ ln p] = -d, ties the draws to the density's shape.
    step = 1e-5 * (points - toy.means)
    slope = (log_likelihoods(toy, points + step) - log_likelihoods(toy, points - step)) / 2e-5
    residuals = np.column_stack([standard, standard**2 - 1, slope + len(toy.means)])
    errors = residuals.std(axis=0) / np.sqrt(len(points))
    assert (np.abs(residuals.mean(axis=0)) < 4.5 * errors).all()


@pytest.mark.parametrize("name", NAMES)
def test_one_point_scores_as_in_a_batch(name):
    toy = layg.create("likelihood", name)
    points = toy.draw(5, np.random.default_rng(2))
    fast = np.array([parameter.fast for parameter in toy.parameters])
    singly = [toy.log_likelihood(toy.theory(point[~fast]), point[fast]) for point in points]
    assert singly == pytest.approx(log_likelihoods(toy, points), rel=1e-12)


@pytest.mark.parametrize("options", [{"dimension": 0}, {"correlation": 1}, {"correlation": "a"}])
def test_bad_options_are_named(options):
    with pytest.raises(layg.InputError, match=next(iter(options))):
        Gaussian(**options)
