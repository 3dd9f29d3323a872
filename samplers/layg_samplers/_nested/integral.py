"""The evidence and the weights of a nested run, and a check on them by another method."""

import math
from typing import NamedTuple

import numpy as np

from layg import Array, Evidence, Posterior, Samples

_CHECK_DRAWS = 2000
_CHECK_MASS = 0.8
_CHECK_SIGMAS = 4.5
_LEAST_SHARE = 0.03


class Climb(NamedTuple):
    """The dead points of a run and its last live points, in any order."""

    units: Array
    """Shape (S, d), in the unit cube."""
    heights: Array
    """Shape (S,)."""
    finished: bool
    """False if the budget stopped it."""


def integrate(log_likelihood: Array, live_points: int) -> tuple[Array, Evidence]:
    """Weights that sum to one, and ln Z, from the values (S,) in the order that they died."""
    # Each death shrinks ln(volume) by 1/n ± 1/n, and n counts down as the last live points die.
    shrinkage = 1 / np.minimum(np.arange(len(log_likelihood), 0, -1), live_points)
    log_volumes = -np.cumsum(shrinkage)
    log_shells = log_volumes + np.log(np.expm1(shrinkage))
    log_shells[-1] = log_volumes[-1] + shrinkage[-1]
    log_evidence = np.logaddexp.reduce(log_likelihood + log_shells)
    weights = np.exp(log_likelihood + log_shells - log_evidence)
    # A larger step takes volume from all that lies above, and gives it to the dying point.
    above = np.cumsum(weights[::-1])[::-1] - weights
    slopes = above - np.exp(log_likelihood + log_volumes - log_evidence)
    error = np.linalg.norm((slopes * shrinkage)[:-1])
    return weights, Evidence(float(log_evidence), float(error))


def contradiction(
    posterior: Posterior, samples: Samples, evidence: Evidence, rng: np.random.Generator
) -> str:
    """What importance sampling of each known mode's core says against this run, if anything.

    It shows a mode that the live points lost, and bounds that cut into the posterior.
    """
    from scipy.special import chdtri

    dimension = samples.points.shape[1]
    reach = chdtri(dimension, 1 - _CHECK_MASS)
    weights = samples.weights / samples.weights.sum()
    own = samples.points[rng.choice(len(weights), _CHECK_DRAWS, p=weights)]
    for cloud in posterior.pilot or [own]:
        centre, scales = cloud.mean(axis=0), cloud.std(axis=0)
        if not scales.all():
            continue
        correlation = np.atleast_2d(np.corrcoef(cloud.T)) + 1e-12 * np.eye(dimension)
        factor = np.linalg.cholesky(correlation)
        white = np.linalg.solve(factor, ((samples.points - centre) / scales).T)
        found = weights[(white**2).sum(axis=0) < reach].sum()

        draws = rng.standard_normal((_CHECK_DRAWS, dimension))
        draws = draws[(draws**2).sum(axis=1) < reach]
        log_volume = np.log(math.sqrt(2 * math.pi) * scales * np.diag(factor)).sum()
        log_ratios = posterior.log_posterior(centre + scales * (draws @ factor.T))
        log_ratios += 0.5 * (draws**2).sum(axis=1) + log_volume - evidence.value
        ratios = np.zeros(_CHECK_DRAWS)
        ratios[: len(draws)] = np.exp(np.minimum(log_ratios, 300))
        expected = ratios.mean()
        if (ratios.sum() ** 2) <= 50 * (ratios**2).sum() or abs(expected - found) < _LEAST_SHARE:
            continue
        # Beside the error of ln Z, there is that of a mode's share of the live points.
        share = min(max(expected, found), 1)
        noise = ratios.std() / expected / math.sqrt(_CHECK_DRAWS)
        scatter = math.sqrt(evidence.error**2 / share + (weights**2).sum() / share + noise**2)
        if not found or abs(math.log(expected / found)) > _CHECK_SIGMAS * scatter:
            where = ", ".join(
                f"{p.name} = {value:.4g}"
                for p, value in zip(posterior.parameters[:4], centre, strict=False)
            )
            return (
                f"it puts {found:.3g} of its evidence in the core of the mode at {where}, where "
                f"importance sampling finds {expected:.3g} times that evidence"
            )
    return ""
