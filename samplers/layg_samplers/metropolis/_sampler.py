"""The default sampler: weighted draws where those work, and else chains that adapt in epochs."""

import math
from dataclasses import dataclass

import numpy as np

from layg import InputError, Posterior, Samples, check_count
from layg_samplers._markov.chains import Chains
from layg_samplers._markov.course import MIXED, Markov, begin
from layg_samplers._markov.screening import ScreenedChains, learn_from_samples
from layg_samplers.metropolis._delayed import DelayedMoves

_ARRIVED = 1.2
_LONGEST_SCREEN = 100


@dataclass(frozen=True, kw_only=True)
class Metropolis(Markov):
    """Several chains: of independent weighted draws, or else of Metropolis steps."""

    chains: int = 8
    """The number over all MPI ranks. Each rank runs at least two."""
    exact: bool = False
    """Confirm every move with the theory. That costs 1 to 3 exact calls an effective sample."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "chains", check_count("chains", self.chains, least=2))
        super().__post_init__()
        if self.exact not in (True, False):
            raise InputError(f"exact must be True or False, not {self.exact!r}.")

    def sample(self, posterior: Posterior, rng: np.random.Generator) -> Samples:
        team = posterior.team
        count = max(2, len(range(team.rank, self.chains, team.size)))
        if not self.exact and (drawn := self._by_weights(posterior, count, rng)):
            return drawn
        chains, moves, used = begin(posterior, count, self.max_steps // 2, rng)
        budget = self.max_steps - used

        untaught = isinstance(chains, ScreenedChains)
        for kept, diagnosis, left in self._epochs(posterior, chains, moves, budget, rng):
            if untaught and diagnosis.r_hat < _ARRIVED:
                learn_from_samples(posterior, kept, rng)
                untaught = False
            emulates = any(team.allgather(posterior.emulates))
            samples = self._report(posterior, kept, diagnosis, exact=self.exact and not emulates)
            if self.exact and emulates and (diagnosis.r_hat < MIXED or left <= budget // 2):
                break
        if not (self.exact and emulates):
            return samples

        # Two correlation times leave a screened move all but independent of its start.
        length = min(math.ceil(2 * kept.values.size / max(diagnosis.ess, 1)), _LONGEST_SCREEN)
        delayed = DelayedMoves(posterior, moves, length) if posterior.emulates else moves
        chains = Chains(chains.points, posterior.exact_log_posterior)
        epochs = self._epochs(posterior, chains, delayed, max(left, 1), rng, learns=False)
        for kept, diagnosis, _ in epochs:
            samples = self._report(posterior, kept, diagnosis, exact=True)
        return samples

    def _by_weights(
        self, posterior: Posterior, own: int, rng: np.random.Generator
    ) -> Samples | None:
        chains = sum(posterior.team.allgather(own))
        return posterior.importance_sample(
            rng, ess=self.ess, r_hat=self.r_hat, chains=chains, max_draws=chains * self.max_steps
        )
