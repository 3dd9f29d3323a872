"""R-hat and the effective sample size of Vehtari and others (arXiv:1903.08008), with weights.

The tests hold them to ArviZ's values. ArviZ itself has no weights, and takes longer to import than
most runs take to sample.
"""

import math

import numpy as np

from layg._core.records import Array

_TAILS = (0.05, 0.95)
_FEWEST_STEPS = 8  # split R-hat needs four in each half


def diagnose(points: Array, weights: Array | None = None, *, block: int = 1) -> tuple[Array, Array]:
    """Each parameter's rank-normalised split R-hat (d,) and effective sample size (d,).

    `points` has the shape (steps, chains, d), and any `weights` (steps, chains). The size is the
    least of those for the bulk, the 5% tails and the variance. The last is the one that shows a
    chain lingering far out along a thin ridge. Chains that are too short, or have not moved, get
    infinity and zero. If several walkers take turns in a chain, give a `block` of steps that is
    longer than a turn.
    """
    steps, chains, dimension = points.shape
    kept = steps - steps % (2 * block)
    if kept < _FEWEST_STEPS * block or not np.ptp(points[-kept:], axis=0).any(axis=0).all():
        return np.full(dimension, np.inf), np.zeros(dimension)
    halves = np.ascontiguousarray(points[-kept:].T).reshape(dimension, 2 * chains, -1)
    shares = np.ones(halves.shape[1:])
    if weights is not None:
        shares = weights[-kept:].T.reshape(shares.shape) / weights[-kept:].mean()
    with np.errstate(all="ignore"):
        r_hats, sizes = np.transpose([_judge(draws, shares, block) for draws in halves])
    return np.nan_to_num(r_hats, nan=np.inf, posinf=np.inf), np.nan_to_num(sizes)


def _judge(draws: Array, weights: Array, block: int) -> tuple[float, float]:
    """The worst R-hat and size of one parameter's half chains (c, n). The mean weight is 1."""
    ranks, (low, median, high) = _rank(draws, weights)
    bulk, folded = _normal_scores(ranks), _normal_scores(_rank(abs(draws - median), weights)[0])
    offsets = np.where(weights > 0, draws - median, 0)
    offsets /= np.ptp(offsets)
    squares = (offsets - np.mean(weights * offsets)) ** 2
    statistics = bulk, 1.0 * (draws <= low), 1.0 * (draws <= high), squares
    sizes = [_size(values, weights, block) for values in statistics]
    return float(np.max([_r_hat(bulk, weights), _r_hat(folded, weights)])), float(np.min(sizes))


def _rank(draws: Array, weights: Array) -> tuple[Array, Array]:
    """The weight below each draw, with half of those that tie; and the tails' ends and median."""
    order, ranks = draws.argsort(axis=None), np.empty(draws.size)
    values, below = draws.ravel()[order], np.append(0, np.cumsum(weights.ravel()[order]))
    edges = np.flatnonzero(np.diff(values, prepend=-np.inf, append=np.inf))
    ranks[order] = np.repeat((below[edges[:-1]] + below[edges[1:]]) / 2, np.diff(edges))
    levels = np.multiply([_TAILS[0], 0.5, _TAILS[1]], draws.size - 1)
    return ranks.reshape(draws.shape), np.interp(levels, below[:-1], values)


def _normal_scores(ranks: Array) -> Array:
    """Blom's."""
    from scipy.special import ndtri

    return np.asarray(ndtri((ranks + 1 / 8) / (ranks.size + 1 / 4)))


def _r_hat(values: Array, weights: Array) -> float:
    steps, shares = values.shape[1], weights / weights.sum(axis=1, keepdims=True)
    means = np.vecdot(shares, values)
    within = np.vecdot(shares, (values - means[:, None]) ** 2).mean() * steps / (steps - 1)
    return float(np.sqrt(means.var(ddof=1) / within + 1 - 1 / steps))


def _size(values: Array, weights: Array, block: int) -> float:
    """How many independent draws would give their mean as precisely."""
    if not np.ptp(values):
        return values.size
    offsets = values - np.mean(weights * values)
    pulls = (weights * offsets).reshape(len(values), -1, block).mean(axis=2)
    variance_of_mean = np.mean(pulls**2) * _correlation_time(pulls) / pulls.size
    return float(np.mean(weights * offsets**2) / variance_of_mean)


def _correlation_time(draws: Array) -> float:
    """By Geyer's rule: sum the correlations in pairs, while those fall and stay positive."""
    from scipy import fft

    steps, means = draws.shape[1], draws.mean(axis=1, keepdims=True)
    spectra = fft.rfft(draws - means, length := fft.next_fast_len(2 * steps, real=True))
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), length) / steps
    within, total = covariances[0] * steps / (steps - 1), covariances[0] + means.var(ddof=1)
    correlations = 1 - (within - covariances[: (steps - 1) // 2 * 2]) / total
    correlations[0] = 1
    pairs = correlations.reshape(-1, 2).sum(axis=1)
    count = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(max(time, 1 / math.log10(draws.size)))
