"""One ensemble of zeus, on a surface that may change between its steps."""

import numpy as np

from layg import Posterior, Team
from layg_samplers._markov.chains import Chains, Trace
from layg_samplers._markov.course import FIRST_EPOCH
from layg_samplers._markov.moves import Moves
from layg_samplers.zeus._isolation import borrowed_randomness, kept_logging

# A limit keeps the steps valid, and ends the search along a direction that is far too short.
_MOST_EXPANSIONS = 100
_TUNING_STEPS = FIRST_EPOCH // 2  # these are always burn-in


class Slices:
    """zeus's differential move. Where more is known than one ellipsoid, `moves` follow each one.

    A slice seldom crosses a valley, rounds a bend or leaves an angle's bound, and no
    walker can return to a mode that all have left.
    """

    def __init__(self, posterior: Posterior, walkers: int, moves: Moves) -> None:
        with kept_logging():
            import zeus

            self._zeus = zeus.EnsembleSampler(
                walkers,
                len(posterior.parameters),
                posterior.log_posterior,
                vectorize=True,
                maxsteps=_MOST_EXPANSIONS,
                verbose=False,
            )
        # zeus's wrapper would print every exception, Ctrl-C included, before raising it.
        self._zeus.logprob_fn = posterior.log_posterior
        self._posterior, self._steps = posterior, 0
        self._hops = None if moves.plain else moves

    def advance(self, chains: Chains, steps: int, rng: np.random.Generator) -> Trace:
        trace = Trace.blank(steps, chains)
        self._refresh(chains, rng)
        self._zeus.reset()
        run = self._zeus.sample(chains.points, chains.values, iterations=steps, progress=False)
        with borrowed_randomness(rng), kept_logging():
            for step in range(steps):
                # A slice under a value that has since dropped would shrink for ever.
                with self._posterior.held():
                    points, values, _ = next(run)
                chains.points[:], chains.values[:] = points, values
                if self._hops:
                    self._hops.advance(chains, 2, rng)
                self._refresh(chains, rng)
                # These arrays are zeus's own state.
                points[:], values[:] = chains.points, chains.values
                trace.record(step, chains)
                self._steps += 1
                self._zeus.tune = self._steps < _TUNING_STEPS
        return trace

    def adapt(self, window: Trace, team: Team, rng: np.random.Generator) -> None:
        if self._hops:
            self._hops.adapt(window, team, rng)

    def _refresh(self, chains: Chains, rng: np.random.Generator) -> None:
        """Bring the values up to date, and restart walkers whose place has proved impossible."""
        while True:
            chains.evaluate(chains.points[:0])
            lost = chains.values == -np.inf
            if not lost.any():
                return
            chains.points[lost] = self._posterior.starts(int(lost.sum()), rng)
            chains.values[lost] = self._posterior.log_posterior(chains.points[lost])
