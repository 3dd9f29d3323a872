"""Angular spectra of shear and galaxies in Limber's approximation, with a BBKS power spectrum.

It has the shape of a survey's theory, and none of its accuracy.
"""

from typing import Any

import numpy as np

from layg import Array

NAMES = [
    *(("cosmological_parameters", key) for key in ("omega_m", "sigma_8", "h0", "omega_b", "n_s")),
    *(("intrinsic_alignment_parameters", key) for key in ("a", "alpha")),
    *(("bin_bias", f"b{i}") for i in range(1, 6)),
    *(("shear_calibration_parameters", f"m{i}") for i in range(1, 5)),
    *(("wl_photoz_errors", f"bias_{i}") for i in range(1, 5)),
    *(("lens_photoz_errors", f"bias_{i}") for i in range(1, 6)),
]
SOURCES, LENSES = np.array([0.35, 0.55, 0.75, 1.0]), np.array([0.25, 0.4, 0.55, 0.7, 0.85])
EDGES = np.geomspace(30, 2000, 16)
MULTIPOLES = np.sqrt(EDGES[1:] * EDGES[:-1])
# The band and the two fields of each data point. Fields 0 to 3 are shear, and the rest galaxies.
POINTS = np.array(
    [(band, i, j) for i in range(4) for j in range(i, 4) for band in range(15)]
    + [(band, i, j) for i in range(4) for j in range(4, 9) for band in range(10)]
    + [(band, i, i) for i in range(4, 9) for band in range(10)]
).T

_STEP, _HUBBLE_DISTANCE = 0.03, 2997.92
_Z = np.arange(_STEP / 2, 1.8, _STEP)
_K = np.geomspace(1e-3, 10, 60)
_TOP_HAT = (3 * (np.sin(8 * _K) - 8 * _K * np.cos(8 * _K)) / (8 * _K) ** 3) ** 2


def spectra(point: Array) -> Array:
    """Shape (bands, 9, 9)."""
    matter, sigma_8, h, baryons, tilt, alignment, slope = point[:7]
    bias, calibration, source_shift, lens_shift = np.split(point[7:], [5, 9, 13])
    rate = np.sqrt(matter * (1 + _Z) ** 3 + 1 - matter)
    steps = _HUBBLE_DISTANCE * _STEP / rate
    distance = np.cumsum(steps) - steps / 2
    growth = np.exp(-np.cumsum((matter * (1 + _Z) ** 3 / rate**2) ** 0.55 / (1 + _Z)) * _STEP)
    shape = matter * h * np.exp(-baryons * (1 + np.sqrt(2 * h) / matter))

    def linear(k: Array) -> Array:
        q = k / shape
        series = 1 + q * (3.89 + q * (16.1**2 + q * (5.46**3 + q * 6.71**4)))
        return k**tilt * (np.log1p(2.34 * q) / (2.34 * q)) ** 2 / np.sqrt(series)

    variance = (_K**3 * linear(_K)) @ _TOP_HAT * np.log(_K[1] / _K[0]) / (2 * np.pi**2)
    k = (MULTIPOLES[:, None] + 0.5) / distance
    power = sigma_8**2 / variance * linear(k) * growth**2
    power *= np.sqrt(1 + (k**3 * power / (2 * np.pi**2)) ** 2 / 4) ** 0.8  # for collapsed haloes

    sources, lenses = _bins(SOURCES + source_shift, 0.15), _bins(LENSES + lens_shift, 0.06)
    behind = sources @ np.maximum(1 - distance / distance[:, None], 0)
    lensing = 1.5 * matter / _HUBBLE_DISTANCE**2 * distance * (1 + _Z) * behind
    aligned = -0.0134 * alignment * matter / growth * ((1 + _Z) / 1.62) ** slope
    shear = (1 + calibration[:, None]) * (lensing + aligned * sources / steps)
    kernels = np.vstack([shear, bias[:, None] * lenses / steps])
    return np.asarray((kernels * (power * steps / distance**2)[:, None]) @ kernels.T)


def band_powers(point: Array) -> Array:
    return np.asarray(spectra(point)[tuple(POINTS)])


def s_8(matter: Any, sigma_8: Any) -> Any:
    return sigma_8 * np.sqrt(matter / 0.3)


def execute(block: Any) -> int:
    point = np.array([block[name] for name in NAMES])
    block["spectra", "band_powers"] = band_powers(point)
    block["cosmological_parameters", "s_8"] = s_8(*point[:2])
    return 0


def mock() -> tuple[Array, Array]:
    """Noisy data and their Gaussian covariance, for 5,000 square degrees."""
    rng = np.random.default_rng(0)
    truth = np.array([0.33, 0.77, 0.68, 0.05, 0.96, 0.8, 1.0, 1.45, 1.65, 1.65, 1.9, 1.95])
    truth = np.append(truth, rng.normal(0, [0.01] * 4 + [0.015] * 4 + [0.007] * 5))
    per_steradian = np.array([1.5] * 4 + [0.1] * 5) * (180 * 60 / np.pi) ** 2
    total = spectra(truth) + np.diag(np.array([0.26**2] * 4 + [1] * 5) / per_steradian)
    (band, i, j), (other, m, n) = POINTS[:, :, None], POINTS[:, None, :]
    pairs = total[band, i, m] * total[band, j, n] + total[band, i, n] * total[band, j, m]
    covariance = (band == other) * pairs / (0.12 * np.diff(EDGES**2))[band]
    noise = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    return band_powers(truth) + noise, covariance


def _bins(centres: Array, width: float) -> Array:
    """Each bin's share of its galaxies in each step of redshift."""
    counts = _Z * np.exp(-(((_Z - centres[:, None]) / width) ** 2) / 2)
    return np.asarray(counts / counts.sum(axis=1, keepdims=True))
