"""Follows a posterior that is far from Gaussian out to where chains seldom go."""

import math
from collections.abc import Callable

import numpy as np

from layg import Array
from layg_samplers._markov.fitting import enough_points, refit
from layg_samplers._markov.mixture import Mixture

_TEMPERATURE = 4
# The most that tempering adds to ln(density), so that a remote plateau cannot take over.
_MOST_LIFT = 8.0
_MOST_ROUNDS = 12


def extend_rim(
    rim: Mixture,
    body: Mixture,
    log_density: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Mixture:
    """Fit the tempered posterior by rounds of importance sampling, until the fit stops spreading.

    A width can depend on the far ends of a curved ridge. A mixture fitted to the chains has no
    component there, so they would seldom visit, and no diagnostic would show the lack.
    """
    for _ in range(_MOST_ROUNDS):
        before, rim = rim.spreads, _reach(rim, body, log_density, rng)
        if (rim.spreads < 1.06 * before).all():
            break
    return rim


def _reach(
    rim: Mixture, body: Mixture, log_density: Callable[[Array], Array], rng: np.random.Generator
) -> Mixture:
    both = rim.blend(body, 0.05)
    # Far components matter most, as only they lead further.
    remoteness = (((both.centres - body.weights @ body.centres) / rim.spreads) ** 2).max(axis=1)
    weights = np.sqrt(both.weights) * (0.5 + np.minimum(remoteness, 4))
    wide = Mixture(weights, both.centres, both.shapes * (1 + 5 / rim.dimension))
    points = wide.draw(enough_points(rim.dimension), rng)
    values = log_density(points)
    possible = np.isfinite(values)
    if not possible.any():
        return rim
    points, values = points[possible], values[possible]
    depths = np.maximum(np.quantile(values, 0.9) - values, 0)
    lifts = np.minimum(depths * (1 - 1 / _TEMPERATURE), _MOST_LIFT)
    log_weights = values + lifts - wide.log_density(points)
    # Truncation keeps a few points from carrying the whole fit.
    limit = np.sort(log_weights)[-math.ceil(math.sqrt(len(points)) / 2)]
    weights = np.exp(np.minimum(log_weights - limit, 0))
    useful = weights > 1e-3
    return refit(rim, points[useful], weights[useful], math.inf, rng)
