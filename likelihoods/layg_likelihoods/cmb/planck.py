"""The Planck 2018 likelihood, with CAMB as its theory."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy.stats

from layg import Array, Derived, InputError, Parameter, check_choice, check_positive
from layg_likelihoods.cmb import _cosmology
from layg_likelihoods.cmb._camb import theory_and_coarse
from layg_likelihoods.cmb._planck_data import LMAX, Combination, HighEll, Lensing, LowEll, Part
from layg_likelihoods.cmb._spectra import EE, TT

__all__ = ["Planck"]

_CALIBRATION = Parameter(
    "A_planck", scipy.stats.norm(1, 0.0025), start=1.0, fast=True, label=r"y_\mathrm{cal}"
)


class Planck:
    """Planck 2018 temperature, polarisation and lensing, for ΛCDM and its extensions.

    `high_ell` is "TTTEEE", "TT" or None. `tensors` samples r. `data` is the folder that
    `layg data` names. Any other keyword is a parameter or setting of CAMB, or A_planck: a value
    fixes it, and a `layg.Parameter` of the same name samples it. Either replaces a default.

        Planck(lensing=True, nnu=3.2, mnu=layg.Parameter("mnu", (0, 5), start=0.1, width=0.1))

    `coarse` holds CAMB's settings for a coarse model. That has the theory's physics, but not its
    accuracy settings, so `{}` means the default accuracy.

        Planck(AccuracyBoost=2, lens_potential_accuracy=4, coarse={})
    """

    _measured = ("A_planck",)
    """Its prior is Planck's measurement of the calibration, so a profile keeps it."""

    def __init__(
        self,
        *,
        high_ell: str | None = "TTTEEE",
        low_ell_tt: bool = True,
        low_ell_ee: bool = True,
        lensing: bool = False,
        tensors: bool = False,
        data: str | os.PathLike[str] | None = None,
        coarse: Mapping[str, Any] | None = None,
        **changes: Any,
    ) -> None:
        switches = {"low_ell_tt": low_ell_tt, "low_ell_ee": low_ell_ee, "lensing": lensing}
        for name, value in {**switches, "tensors": tensors}.items():
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, but is {value!r}.")
        if high_ell:
            check_choice("high_ell", high_ell, ("TT", "TTTEEE"))
        elif not any(switches.values()):
            raise InputError("Every part of the Planck likelihood is off. Switch at least one on.")
        if not isinstance(data, str | os.PathLike | None):
            raise InputError(f"data must be the path of a folder, but is {data!r}.")

        calibration = changes.pop("A_planck", _CALIBRATION)
        defaults = [*_cosmology.LAMBDA_CDM, *([_cosmology.TENSOR_RATIO] if tensors else [])]
        slow, self._fixed = _cosmology.choose(defaults, changes)
        fast, fixed_fast = _cosmology.choose([], {"A_planck": calibration})
        self._fixed_calibration = check_positive("A_planck", calibration) if fixed_fast else None
        self.parameters = (*slow, *(dataclasses.replace(p, fast=True) for p in fast))

        options = ["high_ell", *switches, "tensors", "data", "coarse", "A_planck"]
        self._camb, self.coarse = theory_and_coarse(
            slow, {"lens_potential_accuracy": 1}, self._fixed, coarse, LMAX, options
        )
        self.derived = self._camb.derived
        if tensors or "r" in changes:
            self.derived += (Derived("r_002", self._tensor_ratio, label="r_{0.002}"),)

        folder = None if data is None else Path(data).expanduser()
        parts: dict[str, Part] = {}
        if high_ell:
            parts["high_ell"] = HighEll(folder, polarised=high_ell == "TTTEEE")
        if low_ell_tt:
            parts["low_ell_tt"] = LowEll(folder, TT)
        if low_ell_ee:
            parts["low_ell_ee"] = LowEll(folder, EE)
        if lensing:
            parts["lensing"] = Lensing(folder)
        self._data = Combination(parts)
        self._options = {"high_ell": high_ell, **switches, "tensors": tensors, **self._fixed}
        self._options |= {"A_planck": calibration} if fixed_fast else {}
        self._options |= {} if coarse is None else {"coarse": dict(coarse)}

    def describe(self) -> dict[str, Any]:
        """Which data are on, and what is fixed."""
        return dict(self._options)

    def theory(self, slow: Array, /) -> Array:
        """TT, TE, EE and φφ for ℓ = 2 to 2508 in turn, then H0, Ω_m and σ₈.

        It is the same whichever data are on, so runs on different data can share a store.
        """
        return self._camb(slow)

    def compress(self, output: Array, /) -> Array:
        """The theory's output as the data's whitened bands, with the derived values still last."""
        spectra, derived = self._camb.split(output)
        return np.concatenate([self._data.whiten(self._data.bin(spectra)), derived])

    def score(self, outputs: Array, fast: Array, /) -> Array:
        """ln L for a batch of compressed outputs."""
        return self._data.score(outputs, self._calibrations(fast))

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(self.compress(output)[None], np.asarray(fast)[None])[0])

    def log_likelihoods(self, point: Mapping[str, float]) -> dict[str, float]:
        """ln L of each part that is on, from one call of CAMB. No prior is included.

        `point` has a value for each sampled parameter, by name. It may hold derived ones too.
        """
        names = [parameter.name for parameter in self.parameters]
        if not isinstance(point, Mapping) or any(name not in point for name in names):
            raise InputError(f"The point must be a dict with values for {', '.join(names)}.")
        for name, value in point.items():
            check_choice("parameter", name, names + [derived.name for derived in self.derived])
            if not isinstance(value, float | int | np.number) or not np.isfinite(value):
                raise InputError(f"{name} must be a finite number, but is {value!r}.")
        values = np.array([point[name] for name in names], dtype=float)
        fast = np.array([parameter.fast for parameter in self.parameters])
        white = self.compress(self.theory(values[~fast]))
        scores = self._data.scores(white[None], self._calibrations(values[None, fast]))
        return {name: float(score[0]) for name, score in scores.items()}

    def _calibrations(self, fast: Array) -> Array:
        if self._fixed_calibration is None:
            return fast[:, 0]
        return np.full(len(fast), self._fixed_calibration)

    def _tensor_ratio(self, output: Array, point: Array) -> float:
        sampled = {p.name: value for p, value in zip(self.parameters, point.tolist(), strict=True)}
        return _cosmology.tensor_ratio_at(0.002, self._fixed | sampled)
