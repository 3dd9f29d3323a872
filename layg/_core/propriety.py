"""Tells whether a distribution is one normalised density for one real number."""

import warnings
from typing import Any

import numpy as np

from layg._core.records import Array

_LEVELS = np.array([0.01, 0.15, 0.5, 0.84, 0.98])  # the quantiles at which a slice begins
_SLICE = 0.01  # the mass that each slice, and each tail beyond them, should hold
# A quantile function that interpolates a table is good to about this. A density that is out by less
# moves nothing but ln Z, and that as little.
_TOLERANCE = 0.03
_FAR = 1e9  # in widths: beyond the next peak of any periodic density
_STEEP = 10  # a density that changes by more than this over a slice needs a finer rule
_UNRESOLVED = 1e-6  # of the mass, between one floating-point number and the next
_ENDLESS = (
    "is improper: its density does not integrate to 1, as it {}. For an angle, give a prior that "
    "spans one period, such as scipy.stats.vonmises_line(kappa, loc), and periodic=True"
)


def flaw(prior: Any) -> str:
    """What is wrong with a distribution, to follow "The prior", or nothing."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # the far tails trouble many formulas
        try:
            if np.ndim(prior.support()[0]) or np.ndim(prior.ppf(0.16)):
                return "has arrays for arguments, but must describe one number"
            return _scipys_flaw(prior) if _is_scipys(prior) else _flaw_in_mass(prior)
        except (ArithmeticError, RuntimeError, ValueError) as error:
            return f"has no quantiles ({error}). Its density must integrate to 1"


def _is_scipys(prior: Any) -> bool:
    from scipy.stats import rv_continuous

    family = getattr(prior, "dist", prior)
    return isinstance(family, rv_continuous) and type(family).__module__.startswith("scipy.")


def _scipys_flaw(prior: Any) -> str:
    """These are normalised, if only over one period, and some take seconds to integrate."""
    lower, upper = prior.ppf([0.16, 0.84])
    if not np.isfinite(upper - lower):
        return "is improper: its quantiles are not finite. Check its arguments"
    if np.isinf(prior.support()).all() and prior.cdf(upper + _FAR * (upper - lower)) > 2:
        return _ENDLESS.format("repeats without end")
    return ""


def _flaw_in_mass(prior: Any) -> str:
    """Integrates the density between its own quantiles, and beyond them.

    Any sum may miss a spike, so a lack of mass in one slice proves nothing.
    """
    starts, ends = np.reshape(prior.ppf(np.append(_LEVELS, _LEVELS + _SLICE)), (2, -1))
    if not np.isfinite(ends - starts).all():
        return "is improper: its quantiles are not finite. Its density must integrate to 1"
    ratios, span = _masses(prior, starts, ends) / _SLICE, ends[-1] - starts[0]
    measured = ratios[np.isfinite(ratios)]
    if len(measured) > len(ratios) / 2:
        usual = np.median(measured)
        if abs(usual - 1) > max(_TOLERANCE, np.ptp(measured)):
            return f"is not normalised: its density is {usual:.3g} times what its quantiles imply"
    low, high = prior.support()
    if high - starts[-1] < span / _FAR and ratios[-1] < _TOLERANCE:
        return "is not normalised: its density integrates to less than 1"
    lowest = low if np.isfinite(low) else starts[0] - _FAR * span
    highest = high if np.isfinite(high) else ends[-1] + _FAR * span
    tails = _least_mass(prior, starts[0], lowest) + _least_mass(prior, ends[-1], highest)
    if tails > 2 * _SLICE + _TOLERANCE:
        return _ENDLESS.format("holds more mass beyond its last quantiles")
    return ""


def _masses(prior: Any, starts: Array, ends: Array) -> Array:
    """By Gauss's rule. NaN for a slice that it cannot measure, as beside a pole or over decades."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    widths = ends - starts
    inner = starts[:, None] + np.outer(widths, (nodes + 1) / 2)
    points = np.column_stack([np.nextafter(starts, -np.inf), inner, np.nextafter(ends, np.inf)])
    densities = _density(prior, points.ravel()).reshape(points.shape)
    within = densities[:, 1:-1]
    resolved = (densities * np.abs(np.spacing(points)) < _UNRESOLVED).all(axis=1)
    level = densities.max(axis=1) <= _STEEP * within.min(axis=1)
    return np.where(resolved & level, within @ weights * widths / 2, np.nan)


def _least_mass(prior: Any, near: float, far: float) -> float:
    """Each step counts with the lower of its ends, so a sum can only fall short."""
    shares = np.union1d(np.geomspace(1e-3 / _FAR, 1, 100), np.linspace(0, 1, 20))
    points = near + shares[:-1] * (far - near)
    densities = np.nan_to_num(_density(prior, points), posinf=0)
    return float(np.minimum(densities[:-1], densities[1:]) @ np.abs(np.diff(points)))


def _density(prior: Any, points: Array) -> Array:
    return np.asarray(np.exp(prior.logpdf(points)), float)
