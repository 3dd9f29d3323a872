"""Real CAMB, in three cheap calls, and the power spectrum's fixed grid."""

from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.theories.cosmo import PowerSpectrumInterpolator

import layg
from layg_likelihoods.cobaya._binning import quicken
from layg_likelihoods.cobaya._products import regrid
from layg_likelihoods.cobaya._reading import read

EXAMPLES = Path(__file__).parents[3] / "examples"
K = np.geomspace(1e-4, 0.5, 400)
REQUIRES = {
    "Cl": {"tt": 200, "te": 100},
    "Pk_interpolator": {"z": [0, 0.3, 0.6, 1], "k_max": 0.5, "nonlinear": False},
    "Hubble": {"z": [0.5]},
    "angular_diameter_distance": {"z": [0.5, 2]},
    "angular_diameter_distance_2": {"z_pairs": [(0.1, 0.5)]},
    "fsigma8": {"z": [0.5]},
    "sigma8_z": {"z": [0.5]},
    "sigma_R": {"z": [0], "R": [8, 12]},
    "rdrag": None,
}


def camb(likelihood, requires):
    return {
        "theory": {"camb": {"extra_args": {"lens_potential_accuracy": 0}}},
        "likelihood": {"probe": {"external": likelihood, "requires": requires}},
        "params": {"omch2": [0.1, 0.14], "H0": [60, 80], "ombh2": 0.0224, "As": 2e-9, "tau": 0.05},
    }


def test_likelihoods_get_from_the_vector_what_they_get_from_camb():
    seen = []

    def probe(_self):
        get = _self.provider
        spectra = get.get_Cl(ell_factor=True), get.get_Cl(units="K2")
        exact = [cl[name][:201] for cl in spectra for name in ("ell", "tt", "te")]
        exact += [get.get_Hubble(0.5), get.get_angular_diameter_distance([0.5, 2])]
        exact += [get.get_angular_diameter_distance_2([(0.1, 0.5)]), get.get_sigma_R()[2]]
        exact += [get.get_fsigma8(0.5), get.get_sigma8_z(0.5), get.get_param("rdrag")]
        power = get.get_Pk_interpolator(nonlinear=False).P(0.4, K)
        seen.append((np.concatenate(exact, axis=None), power, spectra[0]["ee"]))
        return 0.0

    likelihood = layg.create("likelihood", "cobaya", info=camb(probe, REQUIRES), slow="camb")
    sizes = set()
    for slow in ([0.12, 68.0], [0.105, 77.0]):
        seen.clear()
        output = likelihood.theory(np.array(slow))
        likelihood.log_likelihood(output, [])
        (true, true_power, _), (played, power, unasked) = seen[0], seen[-1]
        assert played.tolist() == true.tolist()
        assert power == pytest.approx(true_power, rel=1e-4)
        assert np.isnan(unasked).all()
        sizes.add(len(likelihood.compress(output)))
    assert len(sizes) == 1


def test_a_spectrum_that_was_read_but_not_requested_is_not_made_up():
    info = camb(lambda _self: _self.provider.get_Cl()["ee"][50], {"Cl": {"tt": 100}})
    with pytest.raises(layg.InputError, match="must request all that it reads"):
        layg.create("likelihood", "cobaya", info=info, slow="camb").theory(np.array([0.12, 68.0]))


def test_what_is_computed_from_cambs_own_object_is_emulated():
    def probe(_self):
        return _self.provider.get_CAMBdata().hubble_parameter(0)

    requires = {"CAMBdata": None, "rdrag": None}
    with pytest.warns(UserWarning, match="probe is emulated too, as it asks camb for CAMBdata"):
        likelihood = layg.create("likelihood", "cobaya", info=camb(probe, requires))
    output = likelihood.theory(np.array([0.12, 68.0]))
    assert likelihood.log_likelihood(output, []) == pytest.approx(68)


def test_the_sparse_binning_equals_cobayas_loop(planck_data):
    from cobaya.likelihoods.planck_2018_highl_plik.TTTEEE_lite_native import TTTEEE_lite_native

    likelihood = TTTEEE_lite_native(packages_path=str(planck_data))
    spectra = np.random.default_rng(0).uniform(0, 1000, (3, 2509))
    expected = likelihood.get_chi_squared(0, *spectra, 1.002)
    quicken(likelihood, lambda: True)
    assert likelihood.get_chi_squared.__module__ == quicken.__module__
    assert likelihood.get_chi_squared(0, *spectra, 1.002) == pytest.approx(expected, rel=1e-12)


def test_the_examples_are_one_model(planck_data, tmp_path, monkeypatch):
    plain, wrapped = (read(EXAMPLES / name) for name in ("planck.yaml", "planck_wrapped.yaml"))
    assert all(plain[block] == wrapped[block] for block in ("params", "likelihood"))
    assert plain["theory"]["camb"].items() < wrapped["theory"]["camb"].items()

    monkeypatch.setenv("COBAYA_PACKAGES_PATH", str(tmp_path))
    info = wrapped | {"packages_path": str(planck_data)}
    likelihood = layg.create("likelihood", "cobaya", info=info)
    assert likelihood.slow == ["camb", "camb.transfers"]
    assert [parameter.name for parameter in likelihood.parameters if parameter.fast] == ["A_planck"]


def test_the_wrapper_shares_out_parameters_as_camb_does():
    info = camb(lambda _self: 0.0, REQUIRES)
    info["theory"]["camb"] |= {"class": "layg_likelihoods.cobaya.Learned", "wraps": "camb"}
    with cobaya.get_model(info) as model:
        assert model.theory["camb"].input_params == ["As"]
        assert "omch2" in model.theory["camb.transfers"].input_params
        assert hasattr(model.theory["camb"], "get_auto_covmat")


@pytest.mark.parametrize("sign", [1, -1])
def test_grids_that_move_in_k_and_z_give_one_fixed_grid(sign):
    def power(z, k):
        wiggles = 1 + 0.05 * np.sin(147 * k) * np.exp(-((k / 0.2) ** 2))
        return sign * k / (1 + (k / 0.02) ** 2) ** 1.4 * wiggles / (1 + z) ** 2

    request, grids = {"z": [0.5, 2.0], "k_max": 0.5}, []
    for stretch, count in ((1.0, 900), (1.1, 950)):
        k, z = stretch * np.geomspace(5e-5, 0.5, count), stretch * np.linspace(2.5, 0, count // 20)
        k, z, values = regrid(k, z, power(z[:, None], k), request, moving_z=True)
        spline = PowerSpectrumInterpolator(z, k, np.log(sign * values), logP=True, logsign=sign)
        assert spline.P(0.77, K) == pytest.approx(power(0.77, K), rel=1e-4)
        assert {0.5, 2.0} <= set(z)
        grids.append((k.tolist(), z.tolist()))
    assert grids[0] == grids[1]


def test_a_quick_likelihood_that_reads_spectra_and_declares_no_speed_is_not_emulated():
    def probe(_self):
        return -_self.provider.get_Cl()["tt"][100]

    assert "probe" not in layg.create("likelihood", "cobaya", info=camb(probe, REQUIRES)).slow
