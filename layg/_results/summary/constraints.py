"""What the data have added to the priors."""

import warnings

import numpy as np

from layg._core.records import Array, Samples
from layg._core.weights import worth
from layg._model.model import Model

_DRAWS = 2000  # from the prior: they give the mass that a mild cut leaves to 1 or 2%
_BINS = 10  # of equal prior mass
# In nats: what is learned if a normal prior narrows by 30%, or moves by 0.45σ.
_LITTLE = 0.1
_ENOUGH = 200  # effective draws, whose noise alone would look like a quarter of that


def joint_prior_draws(model: Model) -> tuple[Array, Array]:
    """Points (q, d) from the parameters' own priors, and ln of the joint factor at each.

    That is -inf throughout if the factor raises, as it need not work far from the posterior.
    """
    points = model.prior.transform(np.random.default_rng(0).random((_DRAWS, len(model.names))))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            logs = model.true_log_prior(points) - model.prior.log_density(points)
        except Exception:
            logs = np.full(len(points), -np.inf)
    return points, np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)


def unconstrained(model: Model, samples: Samples) -> list[str]:
    """The sampled parameters whose marginal is nearly their prior, by its relative entropy."""
    edges = _prior_quantiles(model, np.arange(1, _BINS) / _BINS)
    names = []
    for name, values, own in zip(model.names, samples.points.T, edges.T, strict=True):
        shares = np.bincount(np.searchsorted(own, values), samples.weights) / samples.weights.sum()
        if shares[shares > 0] @ np.log(_BINS * shares[shares > 0]) < _LITTLE:
            names.append(name)
    return names


def _prior_quantiles(model: Model, shares: Array) -> Array:
    """Shape (shares, d). Any joint factor counts, unless too few draws meet it."""
    if getattr(model.likelihood, "log_prior", None):
        points, logs = joint_prior_draws(model)
        if logs.max() > -np.inf and worth(weights := np.exp(logs - logs.max())) > _ENOUGH:
            return np.quantile(points, shares, axis=0, weights=weights, method="inverted_cdf")
    return model.prior.transform(np.outer(shares, np.ones(len(model.names))))
