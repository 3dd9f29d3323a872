"""The parts of the Planck 2018 likelihood, as functions of the spectra.

Each part does its linear algebra in `bin` and `whiten`, once for each exact spectrum. That leaves
little for `score`, which takes whitened bands (q, size) and the gains 1 / A_planck² (q,).
"""

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.linalg.blas import ddot

from layg import Array
from layg_likelihoods.cmb import _files
from layg_likelihoods.cmb._spectra import EE, LMIN, PP, TE, TT, whitener

LMAX = 2508


class Part(Protocol):
    size: int

    def bin(self, spectra: Array) -> Array: ...

    def whiten(self, bands: Array) -> Array: ...

    def score(self, white: Array, gain: Array) -> Array: ...

    def score_one(self, white: Array, gain: float) -> float:
        """The same for one row (size,), in far fewer calls of NumPy."""


class HighEll:
    """Plik lite: Gaussian band powers of C_ℓ from ℓ = 30, with foregrounds marginalised."""

    _FIRST_ELL = 30
    _BINS = ((TT, 215), (TE, 199), (EE, 199))

    def __init__(self, folder: Path | None, polarised: bool) -> None:
        self._bins = self._BINS if polarised else self._BINS[:1]
        self.size = sum(count for _, count in self._bins)
        table = _table(f"{_files.HIGH_ELL}/cl_cmb_plik_v22.dat", folder)
        self.band_powers = table[: self.size, 1]

        # One Fortran record, after its four-byte length, of which the lower triangle is valid.
        record = _files.read(f"{_files.HIGH_ELL}/c_matrix_plik_v22.dat", folder)
        square = np.frombuffer(record, "<f8", len(table) ** 2, offset=4).reshape(len(table), -1)
        lower = np.tril(square[: self.size, : self.size])
        self.covariance = lower + np.tril(lower, -1).T
        self._whitener = whitener(self.covariance)
        self._data = self._whitener @ self.band_powers
        self._data_norm = float(self._data @ self._data)

        first, last, weights = (
            _table(f"{_files.HIGH_ELL}/{name}.dat", folder)
            for name in ("blmin", "blmax", "bweight")
        )
        ells = np.arange(self._FIRST_ELL, LMAX + 1)
        index, bins = ells - self._FIRST_ELL, slice(self._BINS[0][1])
        inside = (first[bins, None] <= index) & (index <= last[bins, None])
        self._windows = inside * (weights[index] * 2 * math.pi / (ells * (ells + 1)))

    def bin(self, spectra: Array) -> Array:
        high = spectra[:, self._FIRST_ELL - LMIN :]
        return np.concatenate([self._windows[:count] @ high[row] for row, count in self._bins])

    def whiten(self, bands: Array) -> Array:
        return self._whitener @ bands

    def score(self, white: Array, gain: Array) -> Array:
        # -|data - gain · white|² / 2, expanded so that no array of residuals is made.
        along, norm = white @ self._data, np.vecdot(white, white)
        values: Array = gain * (along - 0.5 * gain * norm) - 0.5 * self._data_norm
        return values

    def score_one(self, white: Array, gain: float) -> float:
        along, norm = ddot(white, self._data), ddot(white, white)
        return float(gain * (along - 0.5 * gain * norm) - 0.5 * self._data_norm)


class LowEll:
    """Prince and Dunkley's log-normal bins of D_ℓ below ℓ = 30, for TT or EE."""

    def __init__(self, folder: Path | None, row: int) -> None:
        name = {TT: "2bins_TT", EE: "3bins_EE"}[row]
        table = _table(f"{_files.LOW_ELL}/lognormal_fit_{name}.txt", folder)
        self.size = len(table)
        self._row = row
        self._ranges = [slice(int(a) - LMIN, int(b) - LMIN + 1) for a, b in table[:, :2]]
        self._offset = table[:, 4] if row == EE else np.zeros(self.size)
        # Completing the square takes the density's factor 1/x into a Gaussian in ln x.
        mu, sigma = table[:, 2], table[:, 3]
        self._log_mode = mu - sigma**2
        self._curvature = 0.5 / sigma**2
        self._peak = float(np.sum(sigma**2 / 2 - mu - np.log(sigma * math.sqrt(2 * math.pi))))
        self._rows = np.transpose([self._offset, self._log_mode, self._curvature]).tolist()

    def bin(self, spectra: Array) -> Array:
        return np.array([spectra[self._row, ells].mean() for ells in self._ranges])

    def whiten(self, bands: Array) -> Array:
        return bands

    def score(self, white: Array, gain: Array) -> Array:
        excess = np.maximum(white * gain[:, None] - self._offset, 0.0)
        with np.errstate(divide="ignore"):
            distance = np.log(excess) - self._log_mode
        values: Array = self._peak - np.vecdot(distance * distance, self._curvature)
        return values

    def score_one(self, white: Array, gain: float) -> float:
        value = self._peak
        for band, (offset, mode, curvature) in zip(white.tolist(), self._rows, strict=False):
            if (excess := band * gain - offset) <= 0:
                return -math.inf
            value -= curvature * (math.log(excess) - mode) ** 2
        return value


class Lensing:
    """Nine Gaussian band powers of the lensing potential, with their linear correction.

    The calibration scales the correction's TT, TE and EE terms but not the potential, so there
    are two sets of nine bands: the potential's, then the CMB's.
    """

    _BINS = 9
    _STEM = f"{_files.LENSING}/smicadx12_Dec5_ftl_mv2_ndclpp_p_teb_consext8"

    def __init__(self, folder: Path | None) -> None:
        self.size = 2 * self._BINS
        self._windows = np.zeros((self._BINS, 4, LMAX + 1 - LMIN))
        for number, window in enumerate(self._windows, start=1):
            for kind, rows in (("window", [PP]), ("lens_delta_window", [TT, EE, TE, PP])):
                table = _table(f"{self._STEM}_{kind}/window{number}.dat", folder)
                table = table[table[:, 0] >= LMIN]
                window[np.ix_(rows, table[:, 0].astype(int) - LMIN)] += table[:, 1:].T
        measured = _table(f"{self._STEM}_bandpowers.dat", folder)[:, 4]
        fiducial = _table(f"{self._STEM}_lensing_fiducial_correction.dat", folder)[:, 1]
        self._whitener = whitener(_table(f"{self._STEM}_cov.dat", folder))
        self._data = self._whitener @ (measured + fiducial)

    def bin(self, spectra: Array) -> Array:
        terms = np.vecdot(self._windows, spectra)
        return np.concatenate([terms[:, PP], terms[:, [TT, TE, EE]].sum(axis=1)])

    def whiten(self, bands: Array) -> Array:
        return (bands.reshape(2, self._BINS) @ self._whitener.T).ravel()

    def score(self, white: Array, gain: Array) -> Array:
        residuals = white[:, : self._BINS] + gain[:, None] * white[:, self._BINS :] - self._data
        values: Array = -0.5 * np.vecdot(residuals, residuals)
        return values

    def score_one(self, white: Array, gain: float) -> float:
        residuals = white[: self._BINS] + gain * white[self._BINS :] - self._data
        return -0.5 * float(residuals.dot(residuals))


class Combination:
    """Named parts, with their bands side by side."""

    def __init__(self, parts: Mapping[str, Part]) -> None:
        self._parts: dict[str, tuple[Part, slice]] = {}
        end = 0
        for name, part in parts.items():
            self._parts[name] = part, slice(end, end + part.size)
            end += part.size

    def bin(self, spectra: Array) -> Array:
        return np.concatenate([part.bin(spectra) for part, _ in self._parts.values()])

    def whiten(self, bands: Array) -> Array:
        return np.concatenate([part.whiten(bands[own]) for part, own in self._parts.values()])

    def scores(self, white: Array, calibration: Array) -> dict[str, Array]:
        """Each part's ln L, for A_planck (q,). Columns of `white` after the bands are not read."""
        gain = 1 / (calibration * calibration)
        return {name: part.score(white[:, own], gain) for name, (part, own) in self._parts.items()}

    def score(self, white: Array, calibration: Array) -> Array:
        if len(white) == 1 and (square := calibration.item() * calibration.item()):
            row, total = white[0], 0.0
            for part, own in self._parts.values():
                total += part.score_one(row[own], 1 / square)
            return np.array([total])
        first, *others = self.scores(white, calibration).values()
        return sum(others, start=first)


def _table(name: str, folder: Path | None) -> Array:
    return np.loadtxt(io.BytesIO(_files.read(name, folder)))
