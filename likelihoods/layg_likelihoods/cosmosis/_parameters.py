"""CosmoSIS's varied parameters as layg's."""

import functools
import hashlib
import math
from importlib import resources
from typing import Any

import numpy as np
import scipy.stats
from cosmosis import Inifile
from cosmosis.runtime import prior as priors
from scipy.integrate import cumulative_trapezoid

from layg import Array, InputError, Parameter

_STEPS = 2**14  # for the quantiles of a tabulated prior


def sampled(varied: Any) -> Parameter:
    name, prior = str(varied), _prior(varied)
    low, high = Parameter(name, prior).bounds
    start = float(varied.start) if low <= varied.start <= high else None
    return Parameter(name, prior, start=start, label=label(name))


def label(name: str) -> str | None:
    """The LaTeX that `cosmosis-postprocess` has for `section--name`."""
    section, _, key = name.lower().partition("--")
    text: str = _labels().get(section, key, raw=True, fallback="")
    return text.strip("$ ") or None


@functools.cache
def _labels() -> Inifile:
    return Inifile(str(resources.files("cosmosis") / "postprocessing" / "latex.ini"))


def _prior(varied: Any) -> Any:
    """CosmoSIS has cut it to the parameter's range already."""
    match prior := varied.prior:
        case priors.UniformPrior():
            return prior.a, prior.b
        case priors.TruncatedGaussianPrior():
            return _CutNormal(prior.mu, prior.sigma, prior.lower, prior.upper)
        case priors.TruncatedExponentialPrior():
            return scipy.stats.truncexpon(prior.b - prior.a, prior.lower, prior.beta)
        case priors.TruncatedOneoverxPrior():
            return scipy.stats.loguniform(prior.lower, prior.upper)
        case priors.TabulatedPDF():
            return _Tabulated(prior.pdf_interp.x, prior.pdf_interp.y)
    raise InputError(f"layg does not know the prior of {varied}, which is {prior}.")


class _CutNormal:
    """SciPy's `truncnorm` normalises itself at each call, and a survey has a dozen such priors."""

    def __init__(self, mean: float, sd: float, low: float, high: float) -> None:
        self._mean, self._sd, self._low, self._high = mean, sd, low, high
        self._scipys = scipy.stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)
        inside = min(max(mean, low), high)
        self._height = float(self._scipys.logpdf(inside)) + ((inside - mean) / sd) ** 2 / 2

    def __repr__(self) -> str:
        return f"normal({self._mean}, {self._sd}) from {self._low} to {self._high}"

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def logpdf(self, x: Array) -> Any:
        density = self._height - np.square((x - self._mean) / self._sd) / 2
        return np.where((x >= self._low) & (x <= self._high), density, -math.inf)

    def ppf(self, shares: Array) -> Any:
        return np.clip(self._scipys.ppf(shares), self._low, self._high)


class _Tabulated:
    """A density that is linear between the rows of a table."""

    def __init__(self, x: Array, density: Array) -> None:
        self._x = np.union1d(x, np.linspace(x[0], x[-1], _STEPS))
        heights = np.interp(self._x, x, density)
        masses = cumulative_trapezoid(heights, self._x, initial=0)
        self._density, self._shares = heights / masses[-1], masses / masses[-1]

    def __repr__(self) -> str:
        digest = hashlib.sha256(self._density.astype(np.float32).tobytes()).hexdigest()[:8]
        return f"table {digest} from {self._x[0]} to {self._x[-1]}"

    def support(self) -> tuple[float, float]:
        return self._x[0], self._x[-1]

    def logpdf(self, x: Array) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(np.interp(x, self._x, self._density, left=0, right=0))

    def ppf(self, shares: Array) -> Any:
        return np.interp(shares, self._shares, self._x)
