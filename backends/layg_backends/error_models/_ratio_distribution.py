"""The measured distribution of error over sparsity."""

import math
from functools import cached_property

import numpy as np

from layg import Array, InputError

# With fewer, not even the largest ratio bounds a new one with probability 0.955.
FEWEST_RATIOS = 22
_BINS_PER_WIDTH = 4


class RatioDistribution:
    """The distribution of |e|/ρ over the held-out points.

    Quantiles and the variance come from the ratios themselves, so smoothing cannot move them.
    """

    def __init__(self, ratios: Array) -> None:
        self.ratios: Array = np.sort(ratios)
        """In rising order. Infinite where a possible output was emulated as an impossible one."""
        self.ratios.flags.writeable = False

    def quantile(self, share: float) -> float:
        """What a new ratio stays under with at least this probability. Infinite if unknown."""
        if not 0 < share < 1:
            raise InputError(f"share must lie between 0 and 1, but is {share!r}.")
        # A new ratio is equally likely to fall in each of the gaps that the known ones leave.
        count = len(self.ratios)
        rank = math.ceil(share * (count + 1))
        return float(self.ratios[rank - 1]) if count >= max(rank, FEWEST_RATIOS) else math.inf

    @property
    def variance(self) -> float:
        """The variance of e/ρ, whose mean is taken to be zero. Infinite if unknown."""
        if len(self.ratios) < FEWEST_RATIOS:
            return math.inf
        with np.errstate(over="ignore"):
            return float(np.mean(self.ratios**2))

    @property
    def grid(self) -> Array:
        """Ratios from zero up, evenly spaced at first and by equal factors in the tail."""
        return self._histogram[0]

    @property
    def density(self) -> Array:
        """The histogram of the finite ratios on `grid`, smoothed, with an integral of 1."""
        return self._histogram[1]

    @cached_property
    def _histogram(self) -> tuple[Array, Array]:
        finite = self.ratios[np.isfinite(self.ratios)]
        if not len(finite):
            return np.empty(0), np.empty(0)
        # The tail spans decades. One Gaussian suits it and the core alike in u = asinh(r / median).
        positive = finite[finite > 0]
        median = np.median(positive) if len(positive) else np.finfo(float).eps
        u = np.arcsinh(finite / median)
        step = 0.3 * len(u) ** -0.2 / _BINS_PER_WIDTH
        reach = 4 * _BINS_PER_WIDTH
        bins = np.rint(u / step).astype(np.int64)
        counts = np.bincount(bins, minlength=bins[-1] + reach + 2)
        mirrored = np.concatenate([counts[:0:-1], [2 * counts[0]], counts[1:]])  # none leaks past 0
        gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) / _BINS_PER_WIDTH) ** 2)
        smooth = np.convolve(mirrored, gaussian, "same")[len(counts) - 1 :]
        centers = step * np.arange(len(counts))
        grid, density = median * np.sinh(centers), smooth / np.cosh(centers)
        return grid, density / np.trapezoid(density, grid)
