"""The repository's own contests, and those that are Gaussian fits."""

import functools
from collections.abc import Callable

import numpy as np

from benchmarks.peers.contest import Contest
from benchmarks.problems import SMOOTH
from benchmarks.stand_in import REFERENCE, _parts, stand_in
from layg import Array


def _planck() -> Contest:
    """Its low-ℓ bins are log-normal, so their residuals are those of their logarithms."""
    likelihood, (high, *low) = stand_in(1), _parts()
    data = high.whiten(high.band_powers)
    offset, log_mode, curvature = np.vstack([part._rows for part in low]).T

    def residuals(output: Array, fast: Array) -> Array:
        bands = output[:-1] / fast[0] ** 2
        excess = np.maximum(bands[high.size :] - offset, np.finfo(float).tiny)
        low_ell = np.sqrt(2 * curvature) * (np.log(excess) - log_mode)
        return np.concatenate([high.whiten(bands[: high.size]) - data, low_ell])

    means, sds = np.array([REFERENCE[p.name] for p in likelihood.parameters]).T
    return Contest(likelihood, means, sds, residuals)


@functools.cache  # a reference takes some seconds
def _smooth(name: str) -> Contest:
    problem = SMOOTH[name]()
    return Contest(problem.likelihood, *problem.reference, problem.residuals)


CONTESTS: dict[str, Callable[[], Contest]] = {
    "planck": _planck,
    **{name: functools.partial(_smooth, name) for name in SMOOTH},
}
FITS = {name: CONTESTS[name] for name in ("planck", "decay", "edge", "predators", "twelve")}
"""The fits to data that have a start and one mode."""
