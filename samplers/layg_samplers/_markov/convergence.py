"""Whether Markov chains have converged, and their draws as `Samples`."""

import math
from typing import NamedTuple

import numpy as np

from layg import Array, Samples

_FEWEST_STEPS = 8
_TAILS = (0.05, 0.95)


class Diagnosis(NamedTuple):
    """The worst figures over the parameters, and the columns that have them."""

    r_hat: float = math.inf
    ess: float = 0.0
    r_hat_column: int = 0
    ess_column: int = 0


def diagnose(points: Array, most_draws: int = 200_000) -> Diagnosis:
    """Rank-normalised split R-hat and effective sample size, for points (steps, chains, d).

    The size is the least of those for the bulk, the 5% tails and the variance. The last is the one
    that shows a chain lingering far out along a thin ridge. Chains with over `most_draws` in all
    are thinned, which can only understate it.
    """
    from arviz_stats.base import array_stats

    steps, chains, _ = points.shape
    if steps < _FEWEST_STEPS:
        return Diagnosis()
    stride = max(1, min(steps * chains // most_draws, steps // _FEWEST_STEPS))
    draws = points[::stride]
    draws = np.ascontiguousarray(draws[len(draws) % 2 :].T)  # each chain is split in halves
    with np.errstate(all="ignore"):
        # ArviZ takes a column for constant if its range is under 1e-15, whatever its unit.
        draws = draws - draws.mean(axis=(1, 2), keepdims=True)
        spreads = draws.std(axis=(1, 2), keepdims=True)
        if not (np.ptp(draws, axis=2) > 0).any(axis=1).all():
            return Diagnosis()
        draws /= spreads
        bulk = _normal_scores(draws)
        folded = _normal_scores(np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True)))
        r_hats = np.maximum(*(array_stats.rhat(own, method="split") for own in (bulk, folded)))
        r_hats = np.nan_to_num(r_hats, nan=np.inf, posinf=np.inf)
        sizes = np.nan_to_num(
            [
                array_stats.ess(bulk, method="mean"),
                array_stats.ess(draws, method="tail", prob=_TAILS),
                array_stats.ess(draws, method="sd"),
            ]
        ).min(axis=0)
    return Diagnosis(
        float(r_hats.max()), float(sizes.min()), int(r_hats.argmax()), int(sizes.argmin())
    )


def _normal_scores(draws: Array) -> Array:
    """Each parameter's draws (d, chains, steps) as the normal quantiles of their mean ranks.

    ArviZ would rank them itself, but once for each statistic, and by a slower sort.
    """
    from scipy.special import ndtri

    count, scores = draws[0].size, np.empty((len(draws), draws[0].size))
    quantiles = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    for values, row in zip(draws.reshape(scores.shape), scores, strict=True):
        order = values.argsort()
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        row[order] = np.repeat(quantiles[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def collect(points: Array, log_posterior: Array, diagnosis: Diagnosis) -> Samples:
    """Turn points (steps, chains, d) and values (steps, chains) into weighted rows.

    A state that is held becomes one row. A state that proved to be impossible is left out.
    """
    new = np.ones(log_posterior.shape, dtype=bool)
    new[1:] = (points[1:] != points[:-1]).any(axis=2) | (log_posterior[1:] != log_posterior[:-1])
    chains, steps = np.nonzero(new.T)
    weights = np.diff(chains * len(points) + steps, append=new.size)
    possible = log_posterior[steps, chains] > -np.inf
    chains, steps = chains[possible], steps[possible]
    known = math.isfinite(diagnosis.r_hat)
    return Samples(
        points[steps, chains],
        weights[possible].astype(float),
        log_posterior[steps, chains],
        chains.astype(np.int64),
        r_hat=diagnosis.r_hat if known else None,
        ess=diagnosis.ess if known else None,
    )
