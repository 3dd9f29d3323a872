"""What can be said of importance weights, and done with them."""

import numpy as np

from layg._core.records import Array, Rows

HEAVY = 0.7
"""The Pareto k above which a mean of weights means nothing (arXiv:1507.02646)."""
SD_PER_MEDIAN = 1.48
"""The sd of a normal variable, over its median size."""
LEAST_CHANCE = 0.05
"""That a draw is tried, however low it is guessed to be, so that no guess can hide a place."""


def worth(weights: Array) -> float:
    """How many equal weights would be as even as these (Kish 1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def usual(values: Array, weights: Array) -> float:
    """Their weighted median."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))


def pareto_k(weights: Array) -> float:
    """How heavy their upper tail is. ArviZ is slow to import, so ask only if one is large."""
    from arviz_stats.base import array_stats

    try:
        return float(array_stats.pareto_khat(weights[None].copy(), r_eff=1.0, tail="right"))
    except ValueError:  # the largest are too few, or all alike
        return np.nan


def resample(weights: Array, count: int, rng: np.random.Generator | None = None) -> Rows:
    """So many rows, in order. Each comes as often as its weight asks, to within one.

    Without `rng` they are the same each time.
    """
    mass = np.cumsum(weights)
    ladder = (np.arange(count) + (rng.random() if rng else 0.5)) / count * mass[-1]
    return np.asarray(np.searchsorted(mass, ladder).clip(max=len(mass) - 1))


def distinct(points: Array) -> tuple[Rows, Rows]:
    """The first row and the count of each point (q, d), in the order of `np.unique`.

    That takes ten times as long where the first coordinates tell the points apart, as is usual.
    """
    order = np.argsort(points[:, 0], kind="stable")
    changes = np.diff(points[order], axis=0, prepend=np.nan) != 0
    if (changes.any(axis=1) != changes[:, 0]).any():
        return np.unique(points, axis=0, return_index=True, return_counts=True)[1:]
    (firsts,) = changes[:, 0].nonzero()
    return order[firsts], np.diff(firsts, append=len(points))


def capped(weights: Array, count: float) -> Array:
    """Chances in proportion to the weights, but none over 1, that add up to `count` if they can."""
    ranked = np.sort(weights)[::-1]
    scales = (count - np.arange(len(ranked))) / np.cumsum(ranked[::-1])[::-1]
    fitting = np.flatnonzero(scales * ranked <= 1)
    return np.minimum(scales[fitting[0]] * weights, 1) if len(fitting) else np.ones(len(weights))


def whole(weights: Array) -> Array:
    """Counts of steps, which other tools need to thin a chain. What is rounded off carries over."""
    return np.diff(np.floor(np.cumsum(weights) + 0.5), prepend=0)
