"""Whether Markov chains have converged, and their draws as `Samples`."""

import math
from typing import NamedTuple

import numpy as np

import layg
from layg import Array, Samples

_FEWEST_STEPS = 8


class Diagnosis(NamedTuple):
    """The worst figures over the parameters, and the columns that have them."""

    r_hat: float = math.inf
    ess: float = 0.0
    r_hat_column: int = 0
    ess_column: int = 0


def diagnose(points: Array, most_draws: int = 200_000) -> Diagnosis:
    """For points (steps, chains, d). With over `most_draws` in all, they are thinned.

    That can only understate the size.
    """
    steps, chains, _ = points.shape
    stride = max(1, min(steps * chains // most_draws, steps // _FEWEST_STEPS))
    r_hats, sizes = layg.diagnose(points[::stride])
    return Diagnosis(
        float(r_hats.max()), float(sizes.min()), int(r_hats.argmax()), int(sizes.argmin())
    )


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
