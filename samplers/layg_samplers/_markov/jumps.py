"""Jumps do not depend on where the chains are, so many can be drawn and evaluated at once."""

from collections.abc import Callable

import numpy as np

from layg import Array, Proposal
from layg_samplers._markov.chains import Chains, Mask, log_uniform

_CAUTIOUS = 4  # steps evaluated ahead while the values may change, and be thrown away
_REDRAWS, _LEAST_SHARE = 3, 0.05  # they bound the time that a hopeless proposal can take


class Jumps:
    """A stock of so many `steps` for every chain."""

    def __init__(
        self,
        proposal: Proposal,
        chains: Chains,
        steps: int,
        rng: np.random.Generator,
        allows: Callable[[Array], Mask] | None = None,
    ) -> None:
        self._proposal, self._chains, self._steps = proposal, chains, steps
        count = len(chains.points)
        drawn = proposal.draw(count * (steps + 1), rng)  # one spare, as a draw cannot be empty
        if allows:
            _redraw(drawn, proposal, allows, rng)
        self._densities = proposal.log_density(drawn).reshape(-1, count)
        self._drawn = drawn.reshape(steps + 1, count, -1)
        self._handicaps = log_uniform(self._densities.shape, rng) + self._densities
        self._values = np.empty(self._densities.shape)
        self._step = self._evaluated = 0
        self._version: int | None = None
        self._here: Array | None = None

    def take(self, rng: np.random.Generator) -> Mask:
        """The next step. Says which chains moved."""
        chains, step = self._chains, self._step
        if self._here is None:
            self._here = self._proposal.log_density(chains.points)
        if chains.batches:
            if self._version != chains.version or step == self._evaluated:
                self._evaluate()
            accepted = chains.offer(
                self._drawn[step], self._values[step], self._handicaps[step] - self._here
            )
        else:
            accepted = chains.step(self._drawn[step], self._here - self._densities[step], rng)
        np.copyto(self._here, self._densities[step], where=accepted)
        self._step += 1
        return accepted

    def chains_moved(self) -> None:
        """By another kind of step."""
        self._here = None

    def _evaluate(self) -> None:
        chains, step = self._chains, self._step
        self._evaluated = (
            self._steps if self._version == chains.version else min(step + _CAUTIOUS, self._steps)
        )
        ahead = self._drawn[step : self._evaluated]
        self._values[step : self._evaluated] = chains.evaluate(np.concatenate(ahead)).reshape(
            len(ahead), -1
        )
        self._version = chains.version


def _redraw(
    drawn: Array, proposal: Proposal, allows: Callable[[Array], Mask], rng: np.random.Generator
) -> None:
    """Replace the draws that are not allowed. That only scales the density of those that are."""
    rows = np.flatnonzero(~allows(drawn))
    share = max(1 - len(rows) / len(drawn), _LEAST_SHARE)
    for _ in range(_REDRAWS):
        if not len(rows):
            return
        more = proposal.draw(int(1.1 * len(rows) / share) + 4, rng)
        more = more[allows(more)][: len(rows)]
        drawn[rows[: len(more)]], rows = more, rows[len(more) :]
