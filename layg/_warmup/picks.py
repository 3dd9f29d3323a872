"""Which particles to evaluate next."""

import numpy as np

from layg._protocols import Query
from layg._records import Array, Rows

# The mass that may lie beyond the last exact point, along a parameter and along any other line.
_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE = 0.005, 0.03
_OTHER_LINES = 24


def whitening(points: Array, weights: Array) -> tuple[Array, Array]:
    """The mean (n,), and a matrix (n, n) that takes offsets from it to unit covariance."""
    mean = weights @ points
    scales = np.sqrt(weights @ (points - mean) ** 2) + np.spacing(np.abs(mean))
    scaled = (points - mean) / scales
    variances, axes = np.linalg.eigh(scaled.T @ (weights[:, None] * scaled))
    return mean, axes / np.sqrt(np.maximum(variances, 1e-12)) / scales[:, None]


def most_informative(query: Query, errors: Array, weights: Array, count: int) -> Rows:
    """Rows whose exact values would cut the posterior's mean square error the most, in turn."""
    if hasattr(query, "correlation"):
        correlation = query.correlation()
    else:
        mean, matrix = whitening(query.points, weights)
        white = (query.points - mean) @ matrix
        squares = np.vecdot(white, white)
        correlation = np.exp((2 * white @ white.T - squares - squares[:, None]) / white.shape[1])
    covariance = correlation * np.outer(errors, errors)
    floor = 1e-4 * errors**2 + np.finfo(float).tiny
    rows: list[int] = []
    for _ in range(min(count, len(errors))):
        variances = np.maximum(covariance.diagonal(), 0) + floor
        # Where the errors are at the level of rounding, the matrix need not be a covariance.
        limits = np.outer(np.sqrt(variances), np.sqrt(variances))
        np.clip(covariance, -limits, limits, out=covariance)
        gains = weights @ covariance**2 / variances
        gains[rows] = -1
        rows.append(row := int(gains.argmax()))
        covariance -= np.outer(covariance[row], covariance[row] / variances[row])
    return np.array(rows, dtype=int)


def unseen_tails(particles: Array, weights: Array, seen: Array) -> Rows:
    """Few particles (q, n) that reach every tail in which none of the `seen` points lies.

    A fit cannot know of a step or a failing region on a side where it has no point.
    """
    n = particles.shape[1]
    mean, matrix = whitening(particles, weights)
    # The lines are the same each time, so that a tail stays seen.
    lines = np.hstack([np.eye(n), matrix @ np.random.default_rng(0).normal(size=(n, _OTHER_LINES))])
    lines = np.hstack([lines, -lines])
    shares = np.tile(np.repeat([_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE], [n, _OTHER_LINES]), 2)
    along = (particles - mean) @ lines
    furthest = ((seen - mean) @ lines).max(axis=0, initial=-np.inf)
    unseen = weights @ (along > furthest) > shares
    # The mass beyond each particle on each line. Going further than is asked keeps a tail seen.
    order = np.argsort(-along, axis=0)
    beyond = np.empty(along.shape)
    np.put_along_axis(beyond, order, np.cumsum(weights[order], axis=0) - weights[order], axis=0)
    reaches, rows = beyond < shares / 3, []
    while unseen.any():
        rows.append(int(reaches[:, unseen].sum(axis=1).argmax()))
        unseen &= ~reaches[rows[-1]]
    return np.array(rows, dtype=int)
