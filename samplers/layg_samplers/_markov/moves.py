"""The two reversible moves, and how they learn between epochs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from layg import Array, Proposal, Team
from layg_samplers._markov.chains import Chains, Mask, Trace, agree
from layg_samplers._markov.jumps import Jumps

BEST_STRIDE = 2.38
"""A random walk on a Gaussian does best with steps of this many sd, over √d."""
_WALK_ACCEPTANCE = 0.3
_JUMP_SHARES = (0.2, 0.99)
_CURVED_JUMPS = 0.85
_MODE_SHARE = 0.15
_TAIL_SHARES = (0.08, 0.25)  # for a posterior near a Gaussian, and for one far from it
_RUN = 4  # steps of one kind in a row, on average: each change of kind costs a look-up
# Each fit to an awkward shape neglects other places, where chains then stick. So where one is this
# many nats from the posterior, so many earlier ones are kept beside it.
_POOR, _KEPT_FITS = 0.4, 2
_GOOD = 0.85  # a proposal that is accepted this often is not fitted to the chains again
_STOCK = 256  # steps whose jumps are drawn at once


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

    A jump is drawn from the proposal, wherever the chain is. A walk is a short step in its local
    shape, so it follows a curved ridge and goes where the proposal does not yet reach.

    `first` is what is known of the modes, which keeps a share for ever if there are `several`.
    `tails` reaches where chains seldom go, as a width can depend on the far ends of a ridge.
    Without it, one is found from `survey`, a cheap ln(posterior) that only shapes it and need not
    be right. No jump is wasted on a point that `allows` refuses.
    """

    def __init__(
        self,
        first: Proposal,
        dimension: int,
        survey: Callable[[Array], Array],
        tails: Proposal | None = None,
        *,
        several: bool = False,
        allows: Callable[[Array], Mask] | None = None,
    ) -> None:
        self.plain = not (several or tails)
        """Whether nothing is known of the posterior but one ellipsoid."""
        self._body, self._modes, self._tails = first, first if several else None, tails
        self._survey, self._dimension, self._surveys = survey, dimension, tails is None
        self._allows = allows
        self._stride = BEST_STRIDE / math.sqrt(dimension)
        self._jump_share, self._earlier = 0.6, list[Proposal]()
        self._walks, self._jumps = _Tally(), _Tally()
        self._proposal = self._blend()

    def advance(self, chains: Chains, steps: int, rng: np.random.Generator) -> Trace:
        trace = Trace.blank(steps, chains)
        for first in range(0, steps, _STOCK):
            kinds = self._kinds(min(_STOCK, steps - first), rng)
            jumps = Jumps(self._proposal, chains, int(kinds.sum()), rng, self._allows)
            for step, jump in enumerate(kinds, start=first):
                if jump:
                    self._jumps.tried += len(accepted := jumps.take(rng))
                    self._jumps.accepted += int(np.count_nonzero(accepted))
                else:
                    self._walk(chains, rng)
                    jumps.chains_moved()
                trace.record(step, chains)
        return trace

    def adapt(
        self, window: Trace, team: Team, rng: np.random.Generator, worth: float | None = None
    ) -> None:
        """Learn from the recent steps of all chains, each `worth` so many independent samples.

        Every rank must call it. The first one fits the proposal for them all.
        """
        walks, jumps = self._walks.pooled(team), self._jumps.pooled(team)
        self._walks, self._jumps = _Tally(), _Tally()
        # A move's worth is about its mean squared length in sd, over 4 less that length.
        jump = jumps.rate / (2 - jumps.rate)
        walk = walks.rate * min(self._stride**2, 2) / 4
        worth = worth or self._jump_share * jump + (1 - self._jump_share) * walk
        # Walks cannot be evaluated ahead, so each takes several times as long as a jump.
        self._jump_share = float(np.clip(jump / (jump + walk / 2), *_JUMP_SHARES))
        if jumps.rate >= _GOOD:  # beside such jumps, a run of walks only holds the chains up
            self._jump_share = _JUMP_SHARES[1]
        if self._body.curved:  # only walks lead out of a place that the proposal neglects
            self._jump_share = min(self._jump_share, _CURVED_JUMPS)
        self._stride *= float(np.clip(walks.rate / _WALK_ACCEPTANCE, 0.05, 4)) ** 0.6
        if team.rank == 0 and jumps.rate < _GOOD and not self._sharpen(window, rng):
            # Jumps from D nats away from the posterior succeed at a rate of 2 Φ(-√D).
            self._refit(window, worth, NormalDist().inv_cdf(jumps.rate / 2) ** 2, rng)
        self._proposal = agree(team, self._proposal)

    def _kinds(self, steps: int, rng: np.random.Generator) -> Mask:
        """Which steps are jumps. They come in runs, which read alike in either direction."""
        renewed = np.cumsum(rng.random(steps) < 1 / _RUN)
        return np.asarray((rng.random(steps + 1) < self._jump_share)[renewed])

    def _sharpen(self, window: Trace, rng: np.random.Generator) -> bool:
        """A few values fix a smooth peak better than many samples do. False if they did not."""
        if self._body.curved:  # the chains may hold only a part of the ridge
            return False
        values, rows = np.unique(window.values, return_index=True)
        earlier, points = self._body, window.points.reshape(-1, self._dimension)[rows]
        self._body = earlier.sharpen(points, values, rng)
        self._proposal = self._blend()
        return self._body is not earlier

    def _refit(self, window: Trace, worth: float, misfit: float, rng: np.random.Generator) -> None:
        points = window.points[window.values > -np.inf]
        effective = worth * len(points)
        if not len(points) or (misfit < 3 and misfit * effective < self._dimension**2 / 2):
            return  # a fit to so few samples would be worse
        if self._body.curved and effective > 300:
            # The widths depend most on the far samples, so those need the best fit.
            spreads = ((points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)) ** 2
            chances = 1 + np.minimum(spreads.max(axis=1), 30)
            points = rng.choice(points, 10_000, p=chances / chances.sum())
        if misfit > _POOR:  # a fit that is too fine then does less harm than one that is too coarse
            effective *= 3
        earlier, self._body = self._body, self._body.refit(points, effective, rng)
        self._earlier = (
            [*self._earlier, earlier][-_KEPT_FITS:] if earlier.curved and misfit > _POOR else []
        )
        if self._surveys and self._body.curved:
            self._tails = (self._tails or self._body).widen(self._survey, points, rng)
            self._surveys = misfit > 1
        self._proposal = self._blend()

    def _blend(self) -> Proposal:
        proposal = self._body
        for count, earlier in enumerate(self._earlier, start=2):
            proposal = proposal.blend(earlier, 1 / (count + 1))
        if self._tails:
            proposal = proposal.blend(self._tails, _TAIL_SHARES[proposal.curved])
        return proposal.blend(self._modes, _MODE_SHARE) if self._modes else proposal

    def _walk(self, chains: Chains, rng: np.random.Generator) -> None:
        # Some of these suit a narrow neck.
        strides = self._stride * rng.lognormal(-0.3, 0.8, len(chains.points))
        accepted = chains.step(*(self._tails or self._body).walk(chains.points, strides, rng), rng)
        self._walks.tried += len(accepted)
        self._walks.accepted += int(np.count_nonzero(accepted))
