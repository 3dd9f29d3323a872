"""CAMB against a simulated sky like Planck's. It needs no data files."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from layg import Array, Parameter, check_choice, check_count
from layg_likelihoods.cmb import _accuracy
from layg_likelihoods.cmb._camb import theory_and_coarse
from layg_likelihoods.cmb._cosmology import LAMBDA_CDM
from layg_likelihoods.cmb._spectra import EE, LMIN, TE, TT, whitener

__all__ = ["Forecast"]

_LMAX = 2000
_ELLS = np.arange(LMIN, _LMAX + 1)
_EDGES = np.array([LMIN, 8, 16, *range(30, _LMAX - 30, 30), _LMAX + 1]) - LMIN

# One channel like Planck's at 143 GHz: the beam's full width at half maximum, and white noise.
_ARCMINUTE = math.pi / (180 * 60)
_BEAM = 7.3 * _ARCMINUTE
_TEMPERATURE_NOISE, _POLARISATION_NOISE = 33 * _ARCMINUTE, 70 * _ARCMINUTE  # µK rad
_SKY_FRACTION = 0.6

_FOREGROUNDS = (
    Parameter("A_ps", (0, 500), start=130, width=40, fast=True, label=r"A_\mathrm{PS}"),
    Parameter("A_cib", (0, 300), start=80, width=30, fast=True, label=r"A_\mathrm{CIB}"),
    Parameter("A_dust", (0, 0.1), start=0.006, width=0.001, fast=True, label=r"A_\mathrm{dust}"),
)
_TRUTH = {
    "ombh2": 0.0224,
    "omch2": 0.120,
    "theta_MC_100": 1.0409,
    "tau": 0.055,
    "logA": 3.045,
    "ns": 0.965,
    "A_ps": 160.0,
    "A_cib": 100.0,
    "A_dust": 0.005,
}


class _Sky(NamedTuple):
    whitener: Array
    """Shape (B, B), for B band powers."""
    data: Array
    """Shape (B,), whitened."""
    templates: Array
    """Shape (3, B): each foreground at unit amplitude, whitened."""


class Forecast:
    """ΛCDM and three fast foreground amplitudes, against simulated TT, TE and EE band powers.

    `truth` holds the values that made the sky, by name, and `seed` sets its noise. The sky costs
    one call of CAMB, when it is first needed.

    Any other keyword is an accuracy setting of CAMB, for the theory and the sky. `coarse` holds
    CAMB's settings for a coarse model, where `{}` means the default accuracy.
    """

    def __init__(
        self, seed: int = 0, *, coarse: Mapping[str, Any] | None = None, **accuracy: Any
    ) -> None:
        self._seed = check_count("seed", seed, least=0)
        options = ("seed", "coarse")
        for name in accuracy:
            if not _accuracy.is_accuracy(name):
                check_choice("option or accuracy setting", name, (*options, *_accuracy.NAMES))
        self._camb, self.coarse = theory_and_coarse(
            LAMBDA_CDM, {"lens_potential_accuracy": 0}, accuracy, coarse, _LMAX, options
        )
        self.parameters = (*LAMBDA_CDM, *_FOREGROUNDS)
        self.derived = self._camb.derived

    @property
    def truth(self) -> dict[str, float]:
        return dict(_TRUTH)

    def theory(self, slow: Array, /) -> Array:
        """TT, TE, EE and φφ for ℓ = 2 to 2000 in turn, then H0, Ω_m and σ₈."""
        return self._camb(slow)

    def compress(self, output: Array, /) -> Array:
        """The theory's output as whitened band powers, with the derived values still last."""
        spectra, derived = self._camb.split(output)
        return np.concatenate([self._sky.whitener @ _bin(spectra), derived])

    def score(self, outputs: Array, fast: Array, /) -> Array:
        """ln L for a batch of compressed outputs."""
        _, data, templates = self._sky
        residuals = outputs[:, : len(data)] + fast @ templates - data
        values: Array = -0.5 * np.vecdot(residuals, residuals)
        return values

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(self.compress(output)[None], np.asarray(fast)[None])[0])

    @functools.cached_property
    def _sky(self) -> _Sky:
        cmb, _ = self._camb.split(self._camb(np.array([_TRUTH[p.name] for p in LAMBDA_CDM])))
        templates = _templates()
        spectra = cmb + np.tensordot([_TRUTH[p.name] for p in _FOREGROUNDS], templates, axes=1)
        matrix = whitener(_covariance(spectra))
        noise = np.random.default_rng(self._seed).standard_normal(len(matrix))
        white_templates = np.array([matrix @ _bin(template) for template in templates])
        return _Sky(matrix, matrix @ _bin(spectra) + noise, white_templates)


def _templates() -> Array:
    """Spectra (3, 4, L): point sources and the infrared background, then polarised dust."""
    templates = np.zeros((len(_FOREGROUNDS), 4, len(_ELLS)))
    templates[0, TT] = (_ELLS / 3000) ** 2
    templates[1, TT] = (_ELLS / 3000) ** 0.8
    templates[2, EE] = (_ELLS / 80) ** -0.4
    return templates


def _bin(spectra: Array) -> Array:
    """The mean of D_ℓ in each bin, for TT, TE and EE in turn."""
    sums = np.add.reduceat(spectra[[TT, TE, EE]], _EDGES[:-1], axis=1)
    means: Array = (sums / np.diff(_EDGES)).ravel()
    return means


def _covariance(spectra: Array) -> Array:
    """Of the band powers: Cov(D^ab, D^cd) = (D^ac D^bd + D^ad D^bc) / ((2ℓ + 1) f_sky)."""
    squared = _ELLS * (_ELLS + 1)
    unit_noise = squared / (2 * math.pi) * np.exp(squared * _BEAM**2 / (8 * math.log(2)))
    total = np.array(
        [
            [spectra[TT] + _TEMPERATURE_NOISE**2 * unit_noise, spectra[TE]],
            [spectra[TE], spectra[EE] + _POLARISATION_NOISE**2 * unit_noise],
        ]
    )
    modes = (2 * _ELLS + 1) * _SKY_FRACTION

    def block(a: int, b: int, c: int, d: int) -> Array:
        each = (total[a, c] * total[b, d] + total[a, d] * total[b, c]) / modes
        return np.diag(np.add.reduceat(each, _EDGES[:-1]) / np.diff(_EDGES) ** 2)

    pairs = [(0, 0), (0, 1), (1, 1)]
    return np.block([[block(*row, *column) for column in pairs] for row in pairs])
