"""Spares exact calls where the gate is as strict in the far tails as at the peak."""

import math

import numpy as np

from layg import Array, Posterior
from layg_samplers._markov.chains import Chains, Mask, Trace, log_uniform

_LOG_LEAST_CHANCE = math.log(0.02)
_LESSONS = 6  # for each slow parameter


class ScreenedChains(Chains):
    """Chains that seldom show the gate a proposal which the bare emulator would reject.

    A move from x to y is tried with a chance a(x, y), the bare emulator's chance of accepting it.
    That is a part of the proposal, so the Hastings factor gains a(y, x) / a(x, y), and the chains
    follow the gated posterior exactly. The chance has a floor, so that the gate still learns of
    places where the emulator is far too low.
    """

    batches = False

    def __init__(self, points: Array, posterior: Posterior) -> None:
        super().__init__(points, posterior.log_posterior, lambda: posterior.version)
        self._posterior = posterior

    def step(
        self, candidates: Array, log_hastings: Array | float, rng: np.random.Generator
    ) -> Mask:
        if not self._posterior.emulates:
            return super().step(candidates, log_hastings, rng)
        count = len(candidates)
        bare = self._posterior.emulated_log_posterior(np.concatenate([self.points, candidates]))
        with np.errstate(invalid="ignore"):
            log_ratios = bare[count:] - bare[:count] + log_hastings
        log_ratios[~np.isfinite(log_ratios)] = 0
        forth, back = np.clip([log_ratios, -log_ratios], _LOG_LEAST_CHANCE, 0)
        tried = log_uniform(count, rng) < forth
        values = np.full(count, -np.inf)
        values[tried] = self.evaluate(candidates[tried])
        return self.offer(candidates, values, log_uniform(count, rng) - log_hastings + forth - back)


def learn_from_samples(posterior: Posterior, kept: Trace, rng: np.random.Generator) -> None:
    """Have the gate refuse a few samples. Every rank must call it.

    An error model that has seen only a climb can be confident of a posterior that it never saw.
    Unlike `exact_log_posterior`, a refusal respects the budget of exact calls.
    """
    tolerance = posterior.tolerance
    if tolerance and posterior.emulates:
        slow = sum(not parameter.fast for parameter in posterior.parameters)
        count = math.ceil(_LESSONS * slow / posterior.team.size)
        # The ranks hold the same trace, and must not pay twice for one point.
        states = np.concatenate(kept.points)
        labels = np.unique(states, axis=0, return_inverse=True)[1]
        own = states[labels % posterior.team.size == posterior.team.rank]
        posterior.tolerance = math.ulp(0)
        try:
            posterior.log_posterior(rng.choice(own, count) if len(own) else own)
        finally:
            posterior.tolerance = tolerance
    posterior.synchronize()
