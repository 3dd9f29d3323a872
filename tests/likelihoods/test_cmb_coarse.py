"""CAMB's accuracy settings, for the theory and for a coarse model."""

import pickle

import camb
import numpy as np
import pytest

import layg
from layg_likelihoods.cmb.forecast import Forecast
from layg_likelihoods.cmb.planck import Planck
from tests.likelihoods.test_planck import QUICK, START, StoppedError

RAISED = {"AccuracyBoost": 2, "lens_potential_accuracy": 4, "lmax": 3000}
RAISED |= {"Accuracy.LensingBoost": 2, "kmax": 10, "DoLateRadTruncation": False}


@pytest.fixture(params=["planck", "cmb_forecast"])
def create(request):
    """Builds either likelihood from its options."""
    if request.param == "cmb_forecast":
        return lambda **options: layg.create("likelihood", "cmb_forecast", **options)
    request.getfixturevalue("planck_data")
    return lambda **options: layg.create("likelihood", "planck", **QUICK, **options)


@pytest.fixture
def settings_of(monkeypatch):
    """What CAMB is given when a model is called. Nothing is computed."""

    def stop(settings):
        raise StoppedError(settings)

    def settings_of(model):
        with pytest.raises(StoppedError) as stopped:
            model(START)
        return stopped.value.args[0]

    monkeypatch.setattr(camb, "get_results", stop)
    return settings_of


def test_an_empty_coarse_is_the_default_theory(create, settings_of):
    default, likelihood = create(), create(**RAISED, coarse={})
    assert default.coarse is None
    assert str(settings_of(likelihood.coarse)) == str(settings_of(default.theory))
    assert str(settings_of(likelihood.theory)) == str(settings_of(create(**RAISED).theory))
    precise = settings_of(likelihood.theory)
    assert (precise.Accuracy.AccuracyBoost, precise.Accuracy.LensingBoost) == (2, 2)


def test_a_worker_gets_the_coarse_settings(create, settings_of):
    likelihood = create(lAccuracyBoost=2, coarse={"AccuracyBoost": 0.7})
    accuracy = settings_of(pickle.loads(pickle.dumps(likelihood.coarse))).Accuracy
    assert (accuracy.AccuracyBoost, accuracy.lAccuracyBoost) == (0.7, 1)


@pytest.mark.usefixtures("planck_data")
def test_the_coarse_model_keeps_the_physics(settings_of):
    physics = {"nnu": 3.2, "wa": 0.1, "halofit_version": "takahashi"}
    likelihood = Planck(**QUICK, **physics, **RAISED, coarse={})
    expected = settings_of(Planck(**QUICK, **physics).theory)
    assert str(settings_of(likelihood.coarse)) == str(expected)


@pytest.mark.usefixtures("planck_data")
def test_coarse_is_described_only_if_it_is_given():
    plain = QUICK | {"lensing": False, "tensors": False, "AccuracyBoost": 2}
    assert Planck(**plain).describe() == plain
    assert Planck(**plain, coarse={}).describe() == plain | {"coarse": {}}


def test_the_coarse_output_is_cambs_own_whatever_ran_before():
    likelihood = Forecast(coarse={"AccuracyBoost": 0.7})
    ombh2, omch2, theta, tau, log_amplitude, ns = START
    settings = camb.set_params(
        **{"ombh2": ombh2, "omch2": omch2, "cosmomc_theta": theta / 100, "tau": tau, "ns": ns},
        **{"As": 1e-10 * np.exp(log_amplitude), "WantTransfer": True},
        **{"lmax": 2000, "lens_potential_accuracy": 0, "AccuracyBoost": 0.7},
    )
    camb.free_global_memory()
    expected = camb.get_results(settings).get_total_cls(2000, CMB_unit="muK")[2:, 0]
    precise, rough = likelihood.theory(START), likelihood.coarse(START)
    assert rough[:1999] == pytest.approx(expected, rel=1e-12)
    assert rough.shape == precise.shape
    assert 1e-5 < np.abs(rough[:1999] / precise[:1999] - 1).max() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"AccuracyBost": 2}, "Did you mean 'AccuracyBoost'"),
        ({"Accuracy.Boost": 2}, r"Unknown.*Accuracy\.Boost"),
        ({"AccuracyBoost": 0}, "AccuracyBoost must be"),
        ({"corse": {}}, "Did you mean 'coarse'"),
        ({"coarse": {"AccuracyBost": 0.5}}, "In coarse.*Did you mean 'AccuracyBoost'"),
        ({"coarse": {"lSampleBoost": "low"}}, "In coarse: lSampleBoost must be"),
        ({"coarse": {"lmax": 1000}}, "In coarse: lmax"),
        ({"coarse": {"DoLensing": False}}, "In coarse.*DoLensing"),
        ({"coarse": {"tau": 0.05}}, "tau is a parameter"),
        ({"coarse": {"H0": 70}}, "H0 is a parameter"),
        ({"coarse": True}, "coarse must be a dict"),
        ({"coarse": {}}, "same settings as the theory"),
    ],
)
def test_bad_settings_are_refused_before_camb_runs(create, options, message, monkeypatch):
    monkeypatch.delattr(camb, "get_results")
    with pytest.raises(layg.InputError, match=message):
        create(**options)


def test_the_forecast_takes_no_other_physics():
    with pytest.raises(layg.InputError, match="accuracy setting: 'mnu'"):
        Forecast(mnu=0.1)
