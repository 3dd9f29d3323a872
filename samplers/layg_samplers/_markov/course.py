"""The course that the Markov chain samplers share: epochs that grow until the chains converge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from layg import Array, InputError, Posterior, Proposal, Samples, Team, check_count, check_positive
from layg_samplers._markov.approach import approach
from layg_samplers._markov.chains import Chains, Trace, agree
from layg_samplers._markov.convergence import Diagnosis, collect, diagnose
from layg_samplers._markov.moves import Moves
from layg_samplers._markov.screening import ScreenedChains

MIXED = 1.02
"""Until R-hat is under this, the first half of the history counts as burn-in."""
FIRST_EPOCH = 40
# The steps by when the moves have been learned, with a warm-up's proposal and without one. From
# then on, the chains become at most so many times quicker.
_PATIENCE, _HOPE = (3000, 30_000), 2


class Mover(Protocol):
    def advance(self, chains: Chains, steps: int, rng: np.random.Generator) -> Trace: ...

    def adapt(self, window: Trace, team: Team, rng: np.random.Generator) -> None: ...


@dataclass(frozen=True, kw_only=True)
class Markov:
    """When to stop."""

    r_hat: float = 1.01
    """Stop once every parameter's rank-normalised split R-hat is under this..."""
    ess: float = 10_000
    """...and its effective sample size has reached this, for the bulk, tails and variance."""
    max_steps: int = 200_000
    """The budget of each chain, burn-in included. A run that it cannot serve ends unconverged."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "max_steps", check_count("max_steps", self.max_steps))
        check_positive("ess", self.ess)
        if check_positive("r_hat", self.r_hat) <= 1:
            raise InputError(
                f"r_hat must be above 1, but is {self.r_hat}. It limits R-hat, not R-hat - 1."
            )

    def _epochs(
        self,
        posterior: Posterior,
        chains: Chains,
        moves: Mover,
        budget: int,
        rng: np.random.Generator,
        learns: bool = True,
    ) -> Iterator[tuple[Trace, Diagnosis, int]]:
        """After each epoch: all ranks' steps since burn-in, their diagnosis, and the steps left.

        The moves are frozen within an epoch, so each epoch leaves the posterior as it is.
        """
        kept, diagnosis, used, steps = None, Diagnosis(), 0, FIRST_EPOCH
        patience = _PATIENCE[posterior.proposal is None]
        while True:
            steps = min(steps, budget - used)
            kept = moves.advance(chains, steps, rng).pooled(posterior.team).after(kept)
            used += steps
            if learns:
                posterior.synchronize()
            if diagnosis.r_hat >= MIXED:
                kept = kept.last(math.ceil(used / 2))
            most_draws = max(50_000, int(5 * self.ess))
            own = diagnosis if posterior.team.rank else diagnose(kept.points, most_draws)
            diagnosis = agree(posterior.team, own)
            yield kept, diagnosis, budget - used
            hopeless = used > patience and self._out_of_reach(diagnosis, used)
            if used == budget or self._converged(diagnosis) or hopeless:
                return
            moves.adapt(kept, posterior.team, rng)
            steps = self._next_epoch(kept, diagnosis)

    def _next_epoch(self, kept: Trace, diagnosis: Diagnosis) -> int:
        """Double the chains, or add what should just be enough. R-hat - 1 falls as 1 / steps."""
        if diagnosis.r_hat >= MIXED:
            return max(kept.steps, FIRST_EPOCH)
        shortfall = max(self.ess / max(diagnosis.ess, 1), (diagnosis.r_hat - 1) / (self.r_hat - 1))
        # The least of many noisy sizes is too low, and more so while the chains are short.
        most = 1.5 if 2.5 * kept.values.size < 1.3 * self.ess else 0.5
        return math.ceil(kept.steps * min(max(1.02 * shortfall**0.9 - 1, 0.03), most))

    def _out_of_reach(self, diagnosis: Diagnosis, used: int) -> bool:
        """Whether the whole budget would not come near the size, at the rate so far."""
        return _HOPE * diagnosis.ess * self.max_steps / used < self.ess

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
        opening = (
            f"{type(self).__name__} has not converged, and cannot within max_steps={self.max_steps}"
        )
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


def begin(
    posterior: Posterior, count: int, budget: int, rng: np.random.Generator
) -> tuple[Chains, Moves, int]:
    """Chains that have reached the posterior, moves that suit it, and the steps that this took."""
    starts = posterior.starts(count, rng)
    if posterior.tolerance is not None and not posterior.pilot:
        chains: Chains = ScreenedChains(starts, posterior)
    else:
        chains = Chains(starts, posterior.log_posterior, lambda: posterior.version)
    modes, used = posterior.pilot, 0
    if not modes:
        modes, used = agree(posterior.team, approach(posterior, chains, budget, rng))
    first = Proposal.around(posterior.parameters, modes, posterior.widths)
    tails = posterior.proposal
    if tails and (tails.curved or len(modes[0]) < starts.shape[1] ** 2):
        first = tails  # the pilot samples are too few to improve on it
    elif tails:
        first = agree(posterior.team, tails.refit(np.vstack(modes), len(modes[0]) / 2, rng))
    several = len(modes) > 1 and not tails
    moves = Moves(
        first,
        starts.shape[1],
        partial(survey, posterior),
        tails,
        several=several,
        allows=posterior.allows,
    )
    return chains, moves, used


def survey(posterior: Posterior, points: Array) -> Array:
    """ln(posterior), at no exact call once there is an emulator."""
    cheapest = posterior.emulated_log_posterior if posterior.emulates else posterior.log_posterior
    return np.asarray(cheapest(points))
