"""The simulated sky is a fair draw from the likelihood that scores it."""

import camb
import numpy as np
import pytest

import layg
from layg_likelihoods.cmb import forecast
from layg_likelihoods.cmb._camb import Camb
from layg_likelihoods.cmb.forecast import Forecast

TRUTH = np.array([Forecast().truth[parameter.name] for parameter in Forecast().parameters])


@pytest.fixture(scope="module")
def true_output():
    return Forecast().theory(TRUTH[:6])


@pytest.fixture
def calls(true_output, monkeypatch):
    """The points that CAMB is asked for. It answers each with the true spectra."""
    calls = []
    monkeypatch.setattr(Camb, "__call__", lambda _, slow: calls.append(slow) or true_output)
    return calls


def test_building_it_computes_no_spectra(monkeypatch):
    monkeypatch.delattr(camb, "get_results")
    likelihood = layg.create("likelihood", "cmb_forecast")
    assert [p.name for p in likelihood.parameters if p.fast] == ["A_ps", "A_cib", "A_dust"]


def test_the_sky_is_made_once_from_the_truth_and_the_seed(calls, true_output):
    likelihood = Forecast(seed=3)
    value = likelihood.log_likelihood(true_output, TRUTH[6:])
    batch = likelihood.score(
        np.tile(likelihood.compress(true_output), (2, 1)), TRUTH[6:] * [[1], [2]]
    )
    assert np.array_equal(calls, [TRUTH[:6]])
    assert batch[0] == pytest.approx(value)
    assert batch[1] < value - 10
    assert Forecast(seed=3).log_likelihood(true_output, TRUTH[6:]) == value
    assert Forecast(seed=4).log_likelihood(true_output, TRUTH[6:]) != value


def test_the_truth_has_the_expected_chi_squared(calls, true_output):
    skies = [Forecast(seed) for seed in range(20)]
    bands = len(skies[0].compress(true_output)) - len(skies[0].derived)
    mean = np.mean([-2 * sky.log_likelihood(true_output, TRUTH[6:]) for sky in skies])
    assert mean == pytest.approx(bands, abs=4 * np.sqrt(2 * bands / len(skies)))


def test_the_covariance_is_that_of_simulated_modes(true_output):
    spectra, trials = true_output[:-3].reshape(4, -1), 20_000
    rng = np.random.default_rng(0)
    # The second bin, ℓ = 8 to 15, where the beam is negligible. Whole-sky modes, scaled after.
    estimates = []
    for ell in range(8, 16):
        tt, te, ee, _ = spectra[:, ell - 2]
        noise = np.radians(np.array([33, 70]) / 60) ** 2 * ell * (ell + 1) / (2 * np.pi)
        total = np.array([[tt, te], [te, ee]]) + np.diag(noise)
        t, e = rng.multivariate_normal([0, 0], total, (trials, 2 * ell + 1)).T
        estimates.append(np.mean([t * t, t * e, e * e], axis=1))
    simulated = np.cov(np.mean(estimates, axis=0)) / 0.6
    covariance = forecast._covariance(spectra)
    rows = 1 + len(covariance) // 3 * np.arange(3)
    stated = covariance[np.ix_(rows, rows)]
    scale = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    assert simulated / scale == pytest.approx(stated / scale, abs=4 * np.sqrt(2 / trials))


def test_a_bad_seed_is_refused():
    with pytest.raises(layg.InputError, match="seed"):
        Forecast(seed=-1)
