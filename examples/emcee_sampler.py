"""A sampler that layg does not wrap: emcee, on the learned posterior.

Install emcee, and run it with `python examples/emcee_sampler.py [FOLDER]`.
"""

import sys

import emcee
import numpy as np

import layg

WALKERS, STEPS, BURN_IN = 32, 2000, 200

run = layg.Run("gaussian")
with run.posterior(out=sys.argv[1] if len(sys.argv) > 1 else None, seed=1) as posterior:
    starts = posterior.starts(WALKERS, np.random.default_rng(1))
    sampler = emcee.EnsembleSampler(*starts.shape, posterior.log_posterior, vectorize=True)
    first = emcee.State(starts, random_state=np.random.RandomState(1).get_state())
    version = posterior.version
    for state in sampler.sample(first, iterations=STEPS):
        if posterior.version != version:
            # The emulator has learned, so the values that emcee keeps for its walkers are stale.
            version = posterior.version
            state.log_prob[:] = posterior.log_posterior(state.coords)

    result = posterior.finish(
        sampler.get_chain(discard=BURN_IN), sampler.get_log_prob(discard=BURN_IN)
    )

print(result)
print(f"{result.summary['calls']['exact']} exact calls of {result.summary['calls']['total']}")
