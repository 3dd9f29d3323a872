"""The Planck likelihood, against other codes' values and against CAMB."""

import shutil
import sys

import camb
import numpy as np
import pytest

import layg
from layg_likelihoods.cmb._planck_data import HighEll
from layg_likelihoods.cmb.planck import Planck

OFF = {"high_ell": None, "low_ell_tt": False, "low_ell_ee": False}
QUICK = OFF | {"low_ell_ee": True}
NAMES = ["ombh2", "omch2", "theta_MC_100", "tau", "logA", "ns"]
START = np.array([0.0224, 0.12, 1.041, 0.055, 3.04, 0.965])

pytestmark = pytest.mark.usefixtures("planck_data")


def output_from(path):
    """A theory's output that holds a file's spectra."""
    table, spectra = np.loadtxt(path), np.zeros((4, 2507))
    ells = table[:, 0]
    if path.name == "example_Cl.txt":
        spectra[[0, 2], : len(ells)] = table[:, 1:].T * ells * (ells + 1) / (2 * np.pi)
    else:
        spectra[: table.shape[1] - 1] = table[:, 1:].T
    return np.concatenate([spectra.ravel(), [67.0, 0.3, 0.8]])


def names(items):
    return [item.name for item in items]


@pytest.mark.parametrize(
    ("spectra", "part", "calibration", "expected", "tolerance"),
    [
        ("Dl_planck2015fit.dat", {"high_ell": "TTTEEE"}, 1, -291.33481235418, 1e-6),
        ("Dl_planck2015fit.dat", {"high_ell": "TT"}, 1, -101.58123068723, 1e-6),
        ("example_Cl.txt", {"low_ell_tt": True}, 1, -11.66080151531, 1e-6),
        ("example_Cl.txt", {"low_ell_ee": True}, 1, 9.65623515157, 1e-6),
        ("Dl_camb_2018.txt", {"high_ell": "TTTEEE"}, 1, -292.1163033, 1e-6),
        ("Dl_camb_2018.txt", {"high_ell": "TTTEEE"}, 1.002, -293.3064207, 1e-6),
        ("Dl_camb_2018.txt", {"lensing": True}, 1, -4.4597362, 1e-5),
        ("Dl_camb_2018.txt", {"lensing": True}, 1.002, -4.4158325, 1e-5),
    ],
)
def test_reference_values(planck_reference, spectra, part, calibration, expected, tolerance):
    """From planck-lite-py, planck-low-py and Cobaya 3.6.2."""
    output = output_from(planck_reference / spectra)
    value = Planck(**OFF | part).log_likelihood(output, np.array([calibration], dtype=float))
    assert value == pytest.approx(expected, abs=tolerance)


def test_parts_add_up_and_a_batch_equals_single_points(planck_reference, monkeypatch):
    output = output_from(planck_reference / "Dl_camb_2018.txt")
    planck, fast = Planck(lensing=True), np.array([[1.002], [0.997]])
    monkeypatch.setattr(planck, "theory", lambda slow: output)
    parts = planck.log_likelihoods(dict(zip(NAMES, START, strict=True), A_planck=1.002, H0=67))
    assert list(parts) == ["high_ell", "low_ell_tt", "low_ell_ee", "lensing"]
    assert [parts["high_ell"], parts["lensing"]] == pytest.approx([-293.3064207, -4.4158325])
    batch = planck.score(np.array([planck.compress(output), planck.compress(1.01 * output)]), fast)
    assert batch[0] == pytest.approx(sum(parts.values()), abs=1e-7)
    assert batch[1] == pytest.approx(planck.log_likelihood(1.01 * output, fast[1]), abs=1e-7)
    assert [planck.compress(output)[d.value] for d in planck.derived] == [67.0, 0.3, 0.8]


def test_a_profile_keeps_the_calibration(planck_reference):
    """The spectra are proportional to As, so the calibration alone could make up for any logA."""
    output = output_from(planck_reference / "Dl_camb_2018.txt")
    fixed = {name: value for name, value in zip(NAMES, START, strict=True) if name != "logA"}
    planck = Planck(high_ell="TT", low_ell_tt=False, low_ell_ee=False, **fixed)
    planck.theory = lambda slow: output * np.exp(slow[0] - 3.04)
    profile = layg.Run(planck).profile("logA", [3.04, 3.06], seed=1)
    grid = np.linspace(0.99, 1.02, 3001)
    for value, found in zip(profile.values, profile.log_likelihood, strict=True):
        outputs = np.tile(planck.compress(planck.theory([value])), (len(grid), 1))
        heights = planck.score(outputs, grid[:, None]) - 0.5 * ((grid - 1) / 0.0025) ** 2
        assert found == pytest.approx(heights.max(), abs=0.05)
    assert (profile.trusted, profile.warnings) == (True, [])


def test_a_fixed_calibration_leaves_no_fast_parameter(planck_reference):
    output = output_from(planck_reference / "Dl_camb_2018.txt")
    planck = Planck(**OFF, lensing=True, A_planck=1.002)
    assert names(planck.parameters) == NAMES
    assert planck.log_likelihood(output, np.empty(0)) == pytest.approx(-4.4158325, abs=1e-5)


@pytest.mark.filterwarnings("error")
def test_impossible_low_ell_power_has_no_likelihood(planck_reference):
    output = output_from(planck_reference / "example_Cl.txt")
    assert Planck(**QUICK).log_likelihood(-output, np.ones(1)) == -np.inf


def test_camb_gives_the_reference_evaluation(planck_reference):
    with np.load(planck_reference / "camb_samples.npz") as samples:
        slow, bands, low_ell, hubble = (
            samples[key][0] for key in ("parameters", "band_powers", "low_ell", "H0")
        )
    planck = Planck()
    output = planck.theory(slow)
    compressed = planck.compress(output)
    # Another build of CAMB may differ by its numerical noise: far below the data's errors.
    assert compressed[:613] == pytest.approx(HighEll(None, True).whiten(bands), abs=0.02)
    assert compressed[613:618] == pytest.approx(low_ell, rel=1e-3)
    derived = {d.name: compressed[d.value] for d in planck.derived}
    assert derived["H0"] == pytest.approx(hubble, abs=0.01)
    matter = (slow[0] + slow[1] + 0.06 / 93.1) / (hubble / 100) ** 2
    assert derived["omega_m"] == pytest.approx(matter, rel=1e-3)
    assert derived["sigma8"] == pytest.approx(0.812, abs=0.02)
    # The potential is in the lensing data's units only if it fits their nine bands.
    assert Planck(**OFF, lensing=True).log_likelihood(output, np.ones(1)) > -10


class StoppedError(Exception):
    """Carries the settings that CAMB was about to compute with."""


def settings_at(planck, slow, monkeypatch):
    def stop(settings):
        raise StoppedError(settings)

    monkeypatch.setattr(camb, "get_results", stop)
    with pytest.raises(StoppedError) as stopped:
        planck.theory(np.array(slow))
    return stopped.value.args[0]


def test_camb_gets_the_same_settings_whichever_data_are_on(monkeypatch):
    choices = [QUICK, {"high_ell": "TT"}, {"lensing": True}]
    assert len({str(settings_at(Planck(**c), START, monkeypatch)) for c in choices}) == 1


def test_parameters_are_sampled_fixed_and_replaced_by_name(monkeypatch):
    planck = Planck(
        **QUICK,
        H0=layg.Parameter("H0", (40, 100)),
        mnu=layg.Parameter("mnu", (0, 5)),
        wa=layg.Parameter("wa", (-3, 2)),
        tau=0.07,
        w=-0.9,
        omk=0.01,
        nrun=-0.02,
    )
    assert names(planck.parameters) == [
        "ombh2",
        "omch2",
        "H0",
        "logA",
        "ns",
        "mnu",
        "wa",
        "A_planck",
    ]
    assert names(planck.derived) == ["omega_m", "sigma8"]
    settings = settings_at(planck, [0.022, 0.12, 70, 3.0, 0.97, 0.3, -0.5], monkeypatch)
    assert (settings.H0, settings.omk, settings.Reion.optical_depth) == (70, 0.01, 0.07)
    assert (settings.DarkEnergy.w, settings.DarkEnergy.wa) == (-0.9, -0.5)
    assert isinstance(settings.DarkEnergy, camb.dark_energy.DarkEnergyPPF)
    assert settings.omnuh2 == pytest.approx(0.3 / 93.1, rel=0.01)
    assert (settings.InitPower.nrun, settings.WantTensors) == (-0.02, False)
    assert settings.InitPower.As == pytest.approx(np.exp(3) * 1e-10, abs=1e-20)


@pytest.mark.parametrize(
    "shape",
    [{}, {"nrun": 0.02, "nrunrun": -0.01, "pivot_tensor": 0.01}, {"nt": 0.3, "ntrun": 0.05}],
)
def test_the_tensor_ratio_is_cambs(shape, monkeypatch):
    planck = Planck(**QUICK, tensors=True, **shape)
    assert names(planck.parameters) == [*NAMES, "r", "A_planck"]
    settings = settings_at(planck, [*START, 0.2], monkeypatch)
    assert settings.WantTensors
    ratio = planck.derived[-1].value(np.empty(0), np.array([*START, 0.2, 1.0]))
    assert ratio == pytest.approx(settings.tensor_power(0.002) / settings.scalar_power(0.002))


def test_a_failure_in_camb_is_a_value_error():
    with pytest.raises(ValueError, match="CAMB failed") as failure:
        Planck(**QUICK).theory(START * [1, 1, 5, 1, 1, 1])
    assert not isinstance(failure.value, layg.InputError)


@pytest.mark.parametrize("value", [np.nan, -1.0])
def test_unphysical_spectra_are_a_value_error(value, monkeypatch):
    monkeypatch.setattr(camb, "get_results", camb.get_background)
    monkeypatch.setattr(camb.CAMBdata, "get_total_cls", lambda *_, **__: np.full((2509, 4), value))
    monkeypatch.setattr(camb.CAMBdata, "get_lens_potential_cls", lambda *_: np.ones((2509, 3)))
    monkeypatch.setattr(camb.CAMBdata, "get_sigma8_0", lambda _: 0.8)
    with pytest.raises(ValueError, match="negative or not finite"):
        Planck(**QUICK).theory(START)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mnuu": 0.1}, "Did you mean 'mnu'"),
        ({"lensng": True}, "Did you mean 'lensing'"),
        ({"omkk": layg.Parameter("omkk", (-1, 1))}, "Did you mean 'omk'"),
        ({"mnu": layg.Parameter("nnu", (1, 5))}, "must match"),
        ({"mnu": layg.Parameter("mnu", (0, 5), fast=True)}, "cannot be fast"),
        ({"mnu": (0, 5)}, "mnu must be a finite number"),
        ({"tau": float("nan")}, "tau must be a finite number"),
        ({"H0": 70, "theta_MC_100": 1.04}, "same thing"),
        ({"nt": 0.1}, "without tensors"),
        ({"lmax": 1000}, "lmax"),
        ({"DoLensing": False}, "DoLensing"),
        ({"halofit_version": "none"}, "halofit_version"),
        ({"dark_energy_model": "none"}, "dark_energy_model"),
        ({"high_ell": "EE"}, "high_ell"),
        ({"lensing": "no"}, "lensing must be True or False"),
        ({"A_planck": 0}, "A_planck"),
        ({"data": 3}, "data must be"),
        (OFF, "Every part"),
    ],
)
def test_bad_options_are_refused_before_camb_runs(options, message, monkeypatch):
    monkeypatch.delattr(camb, "get_results")
    with pytest.raises(layg.InputError, match=message):
        layg.create("likelihood", "planck", **options)


def test_an_incomplete_point_is_refused():
    with pytest.raises(layg.InputError, match="values for ombh2"):
        Planck(**QUICK).log_likelihoods({"tau": 0.05})


def test_missing_camb_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "camb", None)
    with pytest.raises(layg.InputError, match=r'pip install "\.\[cmb\]"'):
        Planck()


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.unlink(),
        lambda path: path.write_bytes(path.read_bytes()[:-20]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"5", b"6", 1)),
    ],
    ids=["missing", "cut", "altered"],
)
def test_a_damaged_file_is_named(planck_data, tmp_path, damage):
    name = "data/planck_2018_low_ell_lognormal/lognormal_fit_3bins_EE.txt"
    (tmp_path / name).parent.mkdir(parents=True)
    shutil.copyfile(planck_data / name, tmp_path / name)
    Planck(**QUICK, data=tmp_path)
    damage(tmp_path / name)
    with pytest.raises(layg.InputError, match=r"lognormal_fit_3bins_EE\.txt.*`layg data`"):
        Planck(**QUICK, data=tmp_path)
