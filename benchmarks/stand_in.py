"""The Planck likelihood with a quick stand-in for CAMB, for trials that need many runs.

The theory is a quartic fit to the CAMB evaluations in LAYG_DATA/reference/camb_samples.npz. It is
valid only within 5σ of the peak, and never stands in for a figure about CAMB.
"""

import functools
import itertools
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.stats

import layg
from layg import Array
from layg_likelihoods.cmb._planck_data import Combination, HighEll, LowEll
from layg_likelihoods.cmb._spectra import EE, TT


class Moments(NamedTuple):
    mean: float
    sd: float


REFERENCE = {
    "ombh2": Moments(0.0223615, 0.0001495),
    "omch2": Moments(0.120110, 0.001381),
    "theta_MC_100": Moments(1.040863, 0.000314),
    "tau": Moments(0.05462, 0.00927),
    "logA": Moments(3.04507, 0.01865),
    "ns": Moments(0.965011, 0.004378),
    "A_planck": Moments(1.000585, 0.002495),
    "H0": Moments(67.274, 0.611),
}
"""The posterior from a long chain: the parameters in order, then the derived H0."""

_BOUNDS = {
    "ombh2": (0.005, 0.1),
    "omch2": (0.001, 0.99),
    "theta_MC_100": (0.5, 10.0),
    "tau": (0.01, 0.8),
    "logA": (1.61, 3.91),
    "ns": (0.8, 1.2),
}
_MEANS, _SDS = np.array([REFERENCE[name] for name in _BOUNDS]).T
_LOG_A = list(_BOUNDS).index("logA")
# Each monomial is a product of four factors, taken from the six parameters and the number one.
_FACTORS = np.array(list(itertools.combinations_with_replacement(range(7), 4))).T


def stand_in(
    seed: int | None = None, box: float | None = None, compress: bool = True
) -> layg.Likelihood:
    """High-ℓ TT, TE and EE with both low-ℓ parts. A_planck is fast, and H0 derived.

    Without a `seed`, the starts and widths are the reference's. With one, each start is up to 3σ
    off and each width wrong by up to a factor of e. `box` cuts the flat priors to that many σ
    about the reference. With `compress` off, the result is a plain `SplitLikelihood` on the raw
    band powers, as a user would write it.
    """
    likelihood = StandIn(_parameters(seed, box))
    if compress:
        return likelihood
    high, low_tt, low_ee = _parts()
    low = Combination({"TT": low_tt, "EE": low_ee})
    precision = np.linalg.inv(high.covariance)

    def log_likelihood(output: Array, fast: Array) -> float:
        residuals = high.band_powers - output[: high.size] / fast[0] ** 2
        low_ell = low.score(output[None, high.size :], fast)[0]
        return float(low_ell - 0.5 * residuals @ precision @ residuals)

    return layg.SplitLikelihood(
        likelihood.parameters, likelihood.theory, log_likelihood, derived=likelihood.derived
    )


class StandIn:
    """The theory returns 613 high-ℓ band powers, 5 low-ℓ bins and H0."""

    _measured = ("A_planck",)

    def __init__(self, parameters: list[layg.Parameter]) -> None:
        self.parameters = tuple(parameters)
        self.derived = (layg.Derived("H0", -1, label="H_0"),)
        self._coefficients = _fit()
        self._data = Combination(dict(zip(("high", "TT", "EE"), _parts(), strict=True)))

    def theory(self, slow: Array, /) -> Array:
        output = _monomials(slow) @ self._coefficients
        output[:-1] *= np.exp(slow[_LOG_A])
        return output

    def compress(self, output: Array, /) -> Array:
        return np.concatenate([self._data.whiten(output), output[-1:]])

    def score(self, outputs: Array, fast: Array, /) -> Array:
        return self._data.score(outputs, fast[:, 0])

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return float(self.score(self.compress(output)[None], np.asarray(fast)[None])[0])


def _parameters(seed: int | None, box: float | None) -> list[layg.Parameter]:
    names = [*_BOUNDS, "A_planck"]
    errors = np.zeros((len(names), 2))
    if seed is not None:
        errors = np.random.default_rng(seed).uniform(-1, 1, errors.shape)
    reach = np.inf if box is None else layg.check_positive("box", box)
    parameters = []
    for name, (shift, stretch) in zip(names, errors, strict=True):
        mean, sd = REFERENCE[name]
        start, width = float(mean + min(3, reach) * shift * sd), float(sd * np.exp(stretch))
        if name in _BOUNDS:
            low, high = _BOUNDS[name]
            prior = max(low, mean - reach * sd), min(high, mean + reach * sd)
        else:
            prior = scipy.stats.norm(1, 0.0025)
        fast = name not in _BOUNDS
        parameters.append(layg.Parameter(name, prior, start=start, width=width, fast=fast))
    return parameters


def _monomials(slow: Array) -> Array:
    factors = np.ones(7)
    factors[:6] = (slow - _MEANS) / _SDS
    monomials: Array = factors[_FACTORS].prod(axis=0)
    return monomials


@functools.cache
def _fit() -> Array:
    """Coefficients (210, 619). The spectra are fitted after division by their amplitude."""
    path = Path(os.environ.get("LAYG_DATA", "")) / "reference" / "camb_samples.npz"
    if not path.is_file():
        raise layg.InputError("The stand-in needs reference/camb_samples.npz under LAYG_DATA.")
    with np.load(path) as samples:
        points = samples["parameters"]
        bands = np.hstack([samples["band_powers"], samples["low_ell"]])
        outputs = np.column_stack([bands / np.exp(points[:, [_LOG_A]]), samples["H0"]])
    design = np.array([_monomials(point) for point in points])
    return np.ascontiguousarray(np.linalg.lstsq(design, outputs)[0], dtype=float)


@functools.cache
def _parts() -> tuple[HighEll, LowEll, LowEll]:
    return HighEll(None, polarised=True), LowEll(None, TT), LowEll(None, EE)
