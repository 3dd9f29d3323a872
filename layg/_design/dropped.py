"""Finds the parameters that have run far outside a prior which a search ignored."""

import numpy as np

from layg._core.records import Array, Mask
from layg._design.moves import ascend, first_steps
from layg._model.peak import PeakModel

_FAR = 4.5  # in ln(prior): three σ of a Gaussian
_TAILS = (0.00135, 0.5, 0.99865)  # the same, as quantiles
_NEAREST = 0.05  # of the way left to a bound, at which a density such as 1/x has no peak
_SHARE = 0.2  # of the largest part in the fall of a joint prior, for a parameter to be named


def outside_priors(
    model: PeakModel, points: Array, free: Mask, rng: np.random.Generator
) -> list[str]:
    """Warnings for the `free` parameters, at these maxima (k, d) of the likelihood."""
    if not (model.ignore_prior and free.any() and len(points)):
        return []
    found = [
        _own(model, points, column) for column in np.flatnonzero(free & ~model.measured).tolist()
    ]
    found.append(_joint(model, points, free, rng))
    return [
        f"{text} If that prior is a measurement, such as a calibration, move it into "
        "log_likelihood, or keep the priors with ignore_prior=False (--with-prior for a profile)."
        for text in found
        if text
    ]


def _own(model: PeakModel, points: Array, column: int) -> str:
    parameter = model.parameters[column]
    if parameter.uniform:
        return ""
    low, median, high = parameter.prior.ppf(_TAILS)
    values, rows = np.append(points[:, column], median), np.vstack([points, points[:1]])
    rows[:, column] = values
    # In the prior's own coordinates, one that is flat over decades has no tails.
    with np.errstate(all="ignore"):
        heights = parameter.prior.logpdf(values) + np.log(model.coordinates.slopes(rows)[:, column])
    falls = np.where((values < low) | (values > high), heights[-1] - heights, 0)
    if not falls.max() > _FAR:
        return ""
    return (
        f"The prior of {parameter.name} was ignored, and {parameter.name} ran to "
        f"{values[falls.argmax()]:.6g}, far outside it: 99.7% of it lies from {low:.6g} to "
        f"{high:.6g}."
    )


def _joint(model: PeakModel, points: Array, free: Mask, rng: np.random.Generator) -> str:
    prior = model.prior
    if not getattr(model.likelihood, "log_prior", None):
        return ""

    def factor(rows: Array) -> Array:
        own = prior.log_density(rows)
        return np.asarray(model.true_log_prior(rows) - np.where(own > -np.inf, own, 0))

    worst, names = _FAR, []
    for point in points:
        reach = np.where(free, np.inf, 0)
        peak = ascend(model, factor, point, first_steps(model, point), reach, rng).point
        ends = np.array([prior.low, prior.high])
        with np.errstate(invalid="ignore"):
            limits = np.where(np.isfinite(ends), ends + _NEAREST * (point - ends), ends)
        peak = peak.clip(*limits)
        here, top = factor(np.array([point, peak]))
        if top - here > worst:
            parts = np.abs(factor(np.where(np.eye(len(point), dtype=bool), peak, point)) - here)
            parts = np.minimum(parts, top - here)
            worst, names = top - here, np.array(model.names)[parts >= _SHARE * parts.max()].tolist()
    if not names:
        return ""
    return (
        f"log_prior was ignored, and {', '.join(names)} ran far outside it: it is {worst:.3g} "
        "below its peak there."
    )
