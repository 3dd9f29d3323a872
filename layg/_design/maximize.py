"""Finds the peak of a cheap function, by adapting a Gaussian's covariance (CMA-ES).

It uses only ranks, in batches, so it is untroubled by -inf, steps and wildly different scales.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from layg._core.records import Array

_GENERATIONS = 400  # a limit for flat or noisy functions: a smooth one needs far fewer


class Optimum(NamedTuple):
    point: Array
    value: float
    factor: Array
    """(d, d): normal draws times this follow the peak's shape, though not its size."""


def maximize(
    function: Callable[[Array], Array],
    start: Array,
    scales: Array,
    repair: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Optimum:
    """Search from `start` (d,) in steps of about `scales`. `repair` moves points into bounds."""
    d = len(start)
    size = 24 + 4 * d
    weights = np.log(size // 2 + 0.5) - np.log(np.arange(1, size // 2 + 1))
    weights /= weights.sum()
    effective = 1 / (weights @ weights)
    path_rate = (effective + 2) / (d + effective + 5)
    shape_rate = min(0.6, 3 * effective / ((d + 2) ** 2 + effective))
    usual_length = math.sqrt(d) * (1 - 1 / (4 * d) + 1 / (21 * d * d))

    mean, step, path, shape = start.copy(), 1.0, np.zeros(d), np.eye(d)
    best, best_value = start.copy(), float(function(start[None])[0])
    factor, enough = np.diag(scales), None
    for _ in range(_GENERATIONS):
        variances, axes = np.linalg.eigh(shape)
        lengths = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
        factor = step * (axes * lengths).T * scales
        points = repair(mean + rng.standard_normal((size, d)) @ factor)
        values = function(points)
        order = np.argsort(-values, kind="stable")[: len(weights)]
        if values[order[0]] > best_value:
            best, best_value = points[order[0]], float(values[order[0]])
        if values[order[-1]] == -np.inf:  # too few to rank: close in on what works, or look wider
            mean, step = best.copy(), step * (0.7 if best_value > -np.inf else 1.3)
            continue
        spread = values[order[0]] - values[order[-1]]
        enough = min(0.02, 0.01 * spread) if enough is None else enough
        if spread <= enough:
            break
        moves = (points[order] - mean) / (step * scales)
        white = moves @ axes / lengths
        # A repaired point may lie many widths out in a thin direction.
        limit = np.minimum(1, (math.sqrt(d) + 2) / np.maximum(np.linalg.norm(white, axis=1), 1e-9))
        moves, white = moves * limit[:, None], white * limit[:, None]
        mean = mean + step * scales * (weights @ moves)
        path *= 1 - path_rate
        path += math.sqrt(path_rate * (2 - path_rate) * effective) * (axes @ (weights @ white))
        shape += shape_rate * (moves.T @ (weights[:, None] * moves) - shape)
        step *= math.exp(min(1, 0.5 * (np.linalg.norm(path) / usual_length - 1)))
    return Optimum(best, best_value, factor)
