"""R-hat and the effective sample size of Vehtari and others (arXiv:1903.08008).

The tests hold them to ArviZ's values. ArviZ itself takes longer to import than most runs take to
sample, and ranks the draws again for each statistic.
"""

import functools
import math

import numpy as np

from layg import Array

_TAILS = (0.05, 0.95)


def judge(draws: Array) -> tuple[float, float]:
    """The worst R-hat and size of one parameter's half chains (c, n)."""
    low, median, high = np.quantile(draws, [_TAILS[0], 0.5, _TAILS[1]])
    bulk, folded = _normal_scores(draws), _normal_scores(np.abs(draws - median))
    squares = ((draws - draws.mean()) / np.ptp(draws)) ** 2
    sizes = [_size(np.asarray(own, float)) for own in (bulk, draws <= low, draws <= high, squares)]
    return float(np.max([_r_hat(bulk), _r_hat(folded)])), float(np.min(sizes))


def _normal_scores(draws: Array) -> Array:
    """The normal quantile of each one's rank, which is the mean rank where they tie."""
    values, scores = draws.ravel(), np.empty(draws.size)
    order = values.argsort()
    edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
    scores[order] = np.repeat(_quantiles(draws.size)[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


@functools.lru_cache(maxsize=1)
def _quantiles(count: int) -> Array:
    """Blom's, for the ranks 1, 1.5, 2 and so on."""
    from scipy.special import ndtri

    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


def _r_hat(draws: Array) -> float:
    between = draws.mean(axis=1).var(ddof=1) / draws.var(axis=1, ddof=1).mean()
    return float(np.sqrt(between + 1 - 1 / draws.shape[1]))


def _size(draws: Array) -> float:
    """By Geyer's rule: sum the correlations in pairs, while those fall and stay positive."""
    from scipy import fft

    if not np.ptp(draws):
        return draws.size
    steps, means = draws.shape[1], draws.mean(axis=1, keepdims=True)
    spectra = fft.rfft(draws - means, length := fft.next_fast_len(2 * steps, real=True))
    covariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=0), length) / steps
    within, total = covariances[0] * steps / (steps - 1), covariances[0] + means.var(ddof=1)
    correlations = 1 - (within - covariances[: (steps - 1) // 2 * 2]) / total
    correlations[0] = 1
    pairs = correlations.reshape(-1, 2).sum(axis=1)
    count = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(draws.size / max(time, 1 / math.log10(draws.size)))
