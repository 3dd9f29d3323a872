"""Delayed acceptance: the emulator screens a long move, and the theory confirms it."""

import numpy as np

from layg import Posterior, Team
from layg_samplers._markov.chains import Chains, Trace, log_uniform
from layg_samplers._markov.moves import Moves

_PLAIN_SHARES = (0.08, 0.9)


class DelayedMoves:
    """Moves for chains on the exact posterior p, which are right whatever the emulated one, p*.

    `length` reversible steps on p* lead from x to y, which is accepted with the chance
    p(y) p*(x) / p(x) p*(y). Such a move never enters or leaves a place where p* is zero, and seldom
    one where it is far too low, so some steps are plain ones on p. Their share grows with the need.
    """

    def __init__(self, posterior: Posterior, moves: Moves, length: int) -> None:
        self._emulated = posterior.emulated_log_posterior
        self._moves, self._length = moves, length
        self._plain_share = 2 * _PLAIN_SHARES[0]
        self._tried = self._refused = 0

    def advance(self, chains: Chains, steps: int, rng: np.random.Generator) -> Trace:
        trace = Trace.blank(steps, chains)
        for step in range(steps):
            if rng.random() < self._plain_share:
                self._moves.advance(chains, 1, rng)
            else:
                self._screen_and_confirm(chains, rng)
            trace.record(step, chains)
        return trace

    def adapt(self, window: Trace, team: Team, rng: np.random.Generator) -> None:
        refused = (self._refused + 0.5) / (self._tried + 1)
        self._plain_share = float(np.clip(1.5 * refused, *_PLAIN_SHARES))
        self._tried = self._refused = 0
        moved = (window.points[1:] != window.points[:-1]).any(axis=2).sum() / window.values.size
        self._moves.adapt(window, team, rng, worth=moved / (2 - moved))

    def _screen_and_confirm(self, chains: Chains, rng: np.random.Generator) -> None:
        scouts = Chains(chains.points, self._emulated)
        before = scouts.values.copy()
        self._moves.advance(scouts, self._length, rng)
        moved = (scouts.points != chains.points).any(axis=1) & (before > -np.inf)
        values, handicaps = np.full(len(moved), -np.inf), log_uniform(len(moved), rng)
        if moved.any():
            values[moved] = chains.evaluate(scouts.points[moved])
            handicaps[moved] += scouts.values[moved] - before[moved]
        self._tried += len(moved)
        self._refused += int((~chains.offer(scouts.points, values, handicaps)).sum())
