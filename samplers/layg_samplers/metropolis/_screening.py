"""Spares exact calls where the gate is as strict in the far tails as at the peak."""

import math

import numpy as np

from layg import Array, Posterior
from layg_samplers.metropolis._chains import Chains, Mask, log_uniform

_LOG_LEAST_CHANCE = math.log(0.02)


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
