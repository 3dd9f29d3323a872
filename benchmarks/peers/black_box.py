"""The peers that see only ln(posterior): PyVBMC and emcee."""

import numpy as np

from benchmarks.peers.contest import Answer, Metered
from layg import Array

_EMCEE_ESS, _EMCEE_MOST_CALLS = 1000, 400_000


def pyvbmc(model: Metered, seed: int) -> Answer:
    """Its default options. The plausible box is the start, give or take a width."""
    from pyvbmc import VBMC

    np.random.seed(seed)  # noqa: NPY002 (it has no other seed)
    # It takes no parameter that is bounded on one side only.
    low, high = model.bounds.copy()
    half = np.isfinite(low) != np.isfinite(high)
    low[half] = np.maximum(low, model.start - 100 * model.width)[half]
    high[half] = np.minimum(high, model.start + 100 * model.width)[half]
    margin = 2e-3 * np.minimum(high - low, 100 * model.width)
    box = np.clip(model.start + np.outer([-1, 0, 1], model.width), low + margin, high - margin)

    def finite(point: Array) -> float:
        return max(model.log_posterior(point), -1e6)

    limits = (row[None] for row in (box[1], low, high, box[0], box[2]))
    posterior, _ = VBMC(finite, *limits, options={"display": "off"}).optimize()
    return Answer(posterior.sample(100_000)[0])


def emcee(model: Metered, seed: int) -> Answer:
    """Its default move and 32 walkers, from a small ball. The first third is burn-in."""
    from emcee import EnsembleSampler, autocorr

    np.random.seed(seed)  # noqa: NPY002
    walkers = max(32, 2 * len(model.start))
    ball = np.random.default_rng(seed).normal(
        model.start, model.width / 10, (walkers, len(model.start))
    )
    sampler = EnsembleSampler(walkers, len(model.start), model.log_posterior)
    state, steps = ball.clip(*model.bounds), 200
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 3)
        size = walkers * len(chain) / autocorr.integrated_time(chain, tol=0).max()
        if size > _EMCEE_ESS or model.calls > _EMCEE_MOST_CALLS:
            return Answer(np.concatenate(chain))
        steps = sampler.iteration // 8
