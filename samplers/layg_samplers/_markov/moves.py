"""The two reversible moves, and how they learn between epochs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from layg import Array, Team
from layg_samplers._markov.chains import Chains, Trace, agree, log_uniform
from layg_samplers._markov.fitting import enough_points, refit
from layg_samplers._markov.mixture import Mixture, log_sum
from layg_samplers._markov.rim import extend_rim

BEST_STRIDE = 2.38
"""A random walk on a Gaussian does best with steps of this many sd, over √d."""
_WALK_ACCEPTANCE = 0.3
_JUMP_SHARES = (0.2, 0.88)
_MODE_SHARE = 0.15
_RIM_SHARE = 0.3
_CURVED = 4  # a posterior that needs so many components gets a rim


@dataclass
class _Tally:
    tried: int = 0
    accepted: int = 0

    @property
    def rate(self) -> float:
        return (self.accepted + 0.3) / (self.tried + 1)

    def pooled(self, team: Team) -> "_Tally":
        tallies = team.allgather(self)
        return _Tally(sum(t.tried for t in tallies), sum(t.accepted for t in tallies))


class Moves:
    """A step is at random a walk or a jump, so any number of steps is reversible.

    A jump is drawn from the mixture, wherever the chain is. A walk is a short step in the shape of
    a nearby component, so it follows a curved ridge and goes where the mixture does not yet reach.
    Several `modes` keep a part of the mixture for ever, however seldom they are visited.
    `survey` is a cheap ln(posterior), which only shapes the proposal and so need not be right.
    """

    def __init__(self, modes: Mixture, survey: Callable[[Array], Array]) -> None:
        self._modes = self._body = self._mixture = modes
        self._survey = survey
        self._rim: Mixture | None = None
        self._stride = BEST_STRIDE / math.sqrt(modes.dimension)
        self._jump_share = 0.6
        self._walks, self._jumps = _Tally(), _Tally()

    def advance(self, chains: Chains, steps: int, rng: np.random.Generator) -> Trace:
        trace, step = Trace.blank(steps, chains), 0
        while step < steps:
            run = min(int(rng.geometric(1 - self._jump_share)) - 1, steps - step)
            if run:
                self._jump(chains, trace, range(step, step + run), rng)
                step += run
            if step < steps:
                self._walk(chains, rng)
                trace.record(step, chains)
                step += 1
        return trace

    def adapt(
        self, window: Trace, team: Team, rng: np.random.Generator, worth: float | None = None
    ) -> None:
        """Learn from the recent steps of all chains, each `worth` so many independent samples.

        Every rank must call it. The first one fits the mixture for them all.
        """
        walks, jumps = self._walks.pooled(team), self._jumps.pooled(team)
        self._walks, self._jumps = _Tally(), _Tally()
        # A move's worth is about its mean squared length in sd, over 4 less that length.
        jump = jumps.rate / (2 - jumps.rate)
        walk = walks.rate * min(self._stride**2, 2) / 4
        worth = worth or self._jump_share * jump + (1 - self._jump_share) * walk
        self._jump_share = float(np.clip(jump / (jump + walk), *_JUMP_SHARES))
        self._stride *= float(np.clip(walks.rate / _WALK_ACCEPTANCE, 0.05, 4)) ** 0.6
        if team.rank == 0:
            # Jumps from a mixture that is D nats from the posterior succeed at a rate of 2 Φ(-√D).
            self._refit(window, worth, NormalDist().inv_cdf(jumps.rate / 2) ** 2, rng)
        self._mixture = agree(team, self._mixture)

    def _refit(self, window: Trace, worth: float, misfit: float, rng: np.random.Generator) -> None:
        points = window.points[window.values > -np.inf]
        effective = worth * len(points)
        if misfit < 1.5 and misfit * effective < self._body.dimension**2 / 2:
            return  # a fit to so few samples would be worse
        points = rng.permutation(points)[: 2 * enough_points(self._body.dimension)]
        points, counts = np.unique(points, axis=0, return_counts=True)
        self._mixture = self._body = refit(self._body, points, counts.astype(float), effective, rng)
        if self._rim or len(self._body) >= _CURVED:
            self._rim = extend_rim(self._rim or self._body, self._body, self._survey, rng)
            self._mixture = self._mixture.blend(self._rim, _RIM_SHARE)
        if len(self._modes) > 1:
            self._mixture = self._mixture.blend(self._modes, _MODE_SHARE)

    def _jump(self, chains: Chains, trace: Trace, steps: range, rng: np.random.Generator) -> None:
        """Successive jumps do not depend on each other, so one batch can evaluate them all."""
        shape = (len(steps), len(chains.points))
        drawn = self._mixture.draw(math.prod(shape), rng)
        densities = self._mixture.log_density(np.concatenate([chains.points, drawn]))
        here, there = densities[: shape[1]], densities[shape[1] :].reshape(shape)
        candidates: Array = drawn.reshape(*shape, -1)
        if chains.batches:
            values = chains.evaluate(drawn).reshape(shape)
            handicaps = log_uniform(shape, rng) + there
        for row, step in enumerate(steps):
            if chains.batches:
                accepted = chains.offer(candidates[row], values[row], handicaps[row] - here)
            else:
                accepted = chains.step(candidates[row], here - there[row], rng)
            np.copyto(here, there[row], where=accepted)
            self._jumps.accepted += int(np.count_nonzero(accepted))
            trace.record(step, chains)
        self._jumps.tried += len(drawn)

    def _walk(self, chains: Chains, rng: np.random.Generator) -> None:
        """The Hastings factor compares the chances of choosing this component at either end."""
        count, mixture = len(chains.points), self._mixture
        strides = self._stride * rng.uniform(0.3, 1.5, (count, 1))
        if len(mixture) == 1:
            candidates = chains.points + strides * mixture.scatter(np.zeros(count, dtype=int), rng)
            log_hastings = np.zeros(count)
        else:
            here = mixture.log_parts(chains.points)
            chosen = (here + rng.gumbel(size=here.shape)).argmax(axis=0)
            candidates = chains.points + strides * mixture.scatter(chosen, rng)
            there = mixture.log_parts(candidates)
            log_hastings = (there - here)[chosen, np.arange(count)] - log_sum(there) + log_sum(here)
        self._walks.tried += count
        self._walks.accepted += int(np.count_nonzero(chains.step(candidates, log_hastings, rng)))
