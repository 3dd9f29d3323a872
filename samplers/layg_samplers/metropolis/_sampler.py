"""The course of a Metropolis run: approach, then sample and adapt in growing epochs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from layg import Array, InputError, Posterior, Samples, check_count, check_positive
from layg_samplers._convergence import Diagnosis, collect, diagnose
from layg_samplers.metropolis._approach import approach
from layg_samplers.metropolis._chains import Chains, Trace, agree
from layg_samplers.metropolis._delayed import DelayedMoves
from layg_samplers.metropolis._mixture import Mixture
from layg_samplers.metropolis._moves import Moves
from layg_samplers.metropolis._screening import ScreenedChains, learn_from_samples

# Until R-hat is under this, the first half of the history counts as burn-in.
_MIXED = 1.02
_ARRIVED = 1.2
_FIRST_EPOCH = 40
_LONGEST_SCREEN = 100


@dataclass(frozen=True, kw_only=True)
class Metropolis:
    """Several Metropolis chains, with a proposal that is learned from them all."""

    chains: int = 8
    """The number over all MPI ranks. Each rank runs at least two."""
    r_hat: float = 1.01
    """Stop once every parameter's rank-normalised split R-hat is under this..."""
    ess: float = 10_000
    """...and its effective sample size has reached this, for the bulk, tails and variance."""
    max_steps: int = 200_000
    """The budget of each chain, burn-in included. A run that spends it is unconverged."""
    exact: bool = False
    """Confirm every move with the theory. That costs 1 to 3 exact calls an effective sample."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "chains", check_count("chains", self.chains, least=2))
        object.__setattr__(self, "max_steps", check_count("max_steps", self.max_steps))
        check_positive("ess", self.ess)
        if check_positive("r_hat", self.r_hat) <= 1:
            raise InputError(
                f"r_hat must be above 1, but is {self.r_hat}. It limits R-hat, not R-hat - 1."
            )
        if self.exact not in (True, False):
            raise InputError(f"exact must be True or False, not {self.exact!r}.")

    def sample(self, posterior: Posterior, rng: np.random.Generator) -> Samples:
        team = posterior.team
        starts = posterior.starts(max(2, len(range(team.rank, self.chains, team.size))), rng)
        strict_gate = posterior.tolerance is not None and not posterior.pilot
        if strict_gate:
            chains: Chains = ScreenedChains(starts, posterior)
        else:
            chains = Chains(starts, posterior.log_posterior, lambda: posterior.version)
        if posterior.pilot:
            modes, used = Mixture.around(posterior.pilot, posterior.widths), 0
        else:
            modes, used = approach(posterior, chains, self.max_steps // 2, rng)
        moves, budget = Moves(modes, partial(_survey, posterior)), self.max_steps - used

        untaught = strict_gate
        for kept, diagnosis, left in self._epochs(posterior, chains, moves, budget, rng):
            if untaught and diagnosis.r_hat < _ARRIVED:
                learn_from_samples(posterior, kept, rng)
                untaught = False
            emulates = any(team.allgather(posterior.emulates))
            samples = self._report(posterior, kept, diagnosis, exact=self.exact and not emulates)
            if self.exact and emulates and (diagnosis.r_hat < _MIXED or left <= budget // 2):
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

    def _epochs(
        self,
        posterior: Posterior,
        chains: Chains,
        moves: Moves | DelayedMoves,
        budget: int,
        rng: np.random.Generator,
        learns: bool = True,
    ) -> Iterator[tuple[Trace, Diagnosis, int]]:
        """After each epoch: all ranks' steps since burn-in, their diagnosis, and the steps left.

        The moves are frozen within an epoch, so each epoch leaves the posterior as it is.
        """
        kept, diagnosis, used, steps = None, Diagnosis(), 0, _FIRST_EPOCH
        while True:
            steps = min(steps, budget - used)
            kept = moves.advance(chains, steps, rng).pooled(posterior.team).after(kept)
            used += steps
            if learns:
                posterior.synchronize()
            if diagnosis.r_hat >= _MIXED:
                kept = kept.last(math.ceil(used / 2))
            most_draws = max(50_000, int(5 * self.ess))
            diagnosis = agree(posterior.team, diagnose(kept.points, most_draws))
            yield kept, diagnosis, budget - used
            if used == budget or self._converged(diagnosis):
                return
            moves.adapt(kept, rng)
            steps = self._next_epoch(kept.steps, diagnosis)

    def _next_epoch(self, kept: int, diagnosis: Diagnosis) -> int:
        """Double the chains, or add what should just be enough. R-hat - 1 falls as 1 / steps."""
        if diagnosis.r_hat >= _MIXED:
            return max(kept, _FIRST_EPOCH)
        shortfall = max(self.ess / max(diagnosis.ess, 1), (diagnosis.r_hat - 1) / (self.r_hat - 1))
        return math.ceil(kept * min(max(1.04 * shortfall - 1, 0.08), 1.5))

    def _converged(self, diagnosis: Diagnosis) -> bool:
        return diagnosis.r_hat < self.r_hat and diagnosis.ess >= self.ess

    def _report(
        self, posterior: Posterior, kept: Trace, diagnosis: Diagnosis, exact: bool
    ) -> Samples:
        converged = self._converged(diagnosis)
        samples = replace(
            collect(kept.points, kept.values, diagnosis),
            converged=converged,
            reason="" if converged else self._reason(posterior, diagnosis),
            exact=exact,
        )
        posterior.report(r_hat=samples.r_hat, ess=samples.ess, samples=samples)
        return samples

    def _reason(self, posterior: Posterior, diagnosis: Diagnosis) -> str:
        opening = f"Metropolis has not converged within max_steps={self.max_steps}"
        if math.isinf(diagnosis.r_hat):
            return f"{opening}: the chains have barely moved. Raise max_steps."
        if diagnosis.r_hat >= self.r_hat:
            return (
                f"{opening}: R-hat is {diagnosis.r_hat:.4g} for "
                f"{posterior.parameters[diagnosis.r_hat_column].name}, and must be under "
                f"{self.r_hat}. Raise max_steps, give better starts and widths, or choose "
                "parameters that are less degenerate. For separate modes, try a nested sampler."
            )
        return (
            f"{opening}: the effective sample size is {diagnosis.ess:.0f} for "
            f"{posterior.parameters[diagnosis.ess_column].name}, and must reach {self.ess:.0f}. "
            "Raise max_steps, or lower ess."
        )


def _survey(posterior: Posterior, points: Array) -> Array:
    """ln(posterior), at no exact call once there is an emulator."""
    cheapest = posterior.emulated_log_posterior if posterior.emulates else posterior.log_posterior
    return np.asarray(cheapest(points))
