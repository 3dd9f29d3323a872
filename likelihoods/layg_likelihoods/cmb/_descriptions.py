"""The small files by which Cobaya finds its way in the Planck data. They are written, not fetched.

They hold no data: only the names and sizes of the files that are fetched, and a version.
"""

from collections.abc import Mapping

_LENSING = "smicadx12_Dec5_ftl_mv2_ndclpp_p_teb_consext8"


def descriptions(high_ell: str, lensing: str) -> dict[str, bytes]:
    """Their contents, by their paths under `data/`, given the folders of the two likelihoods."""
    band_powers = {
        **{"use_cl": "tt te ee", "nbintt": 215, "nbinte": 199, "nbinee": 199},
        **{"lmax": 2508, "bin_lmin_offset": 30},
        **{"data": "cl_cmb_plik_v22.dat", "cov_file_binary": "c_matrix_plik_v22.dat"},
        **{"blmin": "blmin.dat", "blmax": "blmax.dat", "weights": "bweight.dat"},
        "calibration_param": "A_planck",
    }
    potential = {
        **{"like_approx": "gaussian", "fields_use": "P", "fields_required": "T E P"},
        **{"binned": "T", "nbins": 9, "use_min": 1, "use_max": 9, "cl_lmin": 2, "cl_lmax": 2500},
        "cl_hat_file": f"{_LENSING}_bandpowers.dat",
        "covmat_cl": "PP",
        "covmat_fiducial": f"{_LENSING}_cov.dat",
        "bin_window_files": f"{_LENSING}_window/window%u.dat",
        "bin_window_in_order": "PP",
        "bin_window_out_order": "PP",
        "linear_correction_fiducial_file": f"{_LENSING}_lensing_fiducial_correction.dat",
        "linear_correction_bin_window_files": f"{_LENSING}_lens_delta_window/window%u.dat",
        "linear_correction_bin_window_in_order": "TT EE TE PP",
        "linear_correction_bin_window_out_order": "PP PP PP PP",
        "calibration_param": "planck_calib.paramnames",
    }
    return {
        f"{high_ell}/plik_lite_v22.dataset": _settings(band_powers),
        f"{lensing}/{_LENSING}.dataset": _settings(potential),
        f"{lensing}/planck_calib.paramnames": b"A_planck\n",
        # The least releases that Cobaya accepts. These likelihoods' data are those of 2018.
        f"{high_ell}/version.dat": b"v1\n",
        f"{lensing.partition('/')[0]}/version.dat": b"v2.1\n",
    }


def _settings(values: Mapping[str, object]) -> bytes:
    return "".join(f"{name} = {value}\n" for name, value in values.items()).encode()
