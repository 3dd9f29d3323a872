"""Samples the learned posterior by independent, weighted draws."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from layg._core.mixing import diagnose
from layg._core.protocols import Team
from layg._core.records import Array, Samples
from layg._core.weights import HEAVY, pareto_k, usual, whole, worth
from layg._parallel.team import broadcast
from layg._proposal.draws import Draws
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.quadratic import Quadratic

_STEPS = 6  # the usual weight of a sample: rounding to whole numbers then costs about 2%
_PILOT, _PILOT_BATCHES = 1200, 5  # the first draws; each batch is then as large as all before it
_FEWEST = 20  # draws of some weight in each chain
_WORTH_A_FIT = 0.1  # of the draws so far: a smaller batch keeps the last proposals
_LARGE = 6  # times the usual weight: later batches bring such a weight down
_QUICK = 3000  # draws, which take less time than a fit
# The draws by when a proposal should fit the bulk, and by when it should fit the tails too.
_PATIENCE, _LONG_PATIENCE = 30_000, 100_000
_WALK = 0.1  # over d: the effective samples that a random walk gets from each call
_SPARE = 1.08  # the least of many noisy sizes falls so far short of the weights' worth
_FULL, _RAISES = 0.75, (1.03, 1.12)  # of the aim, at which it holds the size back; its steps then
_AMPLE = 1.5  # times the draws that seem needed, if most of them will cost no call


class Importance:
    """Adds to the `draws`. Every rank calls each method."""

    def __init__(
        self,
        draws: Draws,
        log_posterior: Callable[[Array], Array],
        emulated: EmulatedPosterior,
        screen: Quadratic | None,
        team: Team,
    ) -> None:
        self._draws, self._log_posterior, self._team = draws, log_posterior, team
        self._screen, self._guess = screen, partial(emulated.guess, quadratic=screen)

    def pilot(self, least: float, rng: np.random.Generator) -> Iterator[Samples]:
        """All the draws after each of a few batches, until their weights are worth the `least`.

        While they are few it also goes on for a tail that is ill covered, as the emulator may be
        poor there too. None of them is wasted if it is not.
        """
        draws = self._draws
        for _ in range(_PILOT_BATCHES):
            self._draw(draws.count or _PILOT, _SPARE * _PILOT, rng)
            if not len(draws.points):
                return
            kept = (weights := draws.weights) > 0
            have = float(diagnose(draws.points[:, None], weights[:, None])[1].min())
            yield Samples(draws.points[kept], weights[kept], draws.values[kept], ess=have)
            if worth(weights) >= least and (have >= _PILOT or draws.count >= 4 * _PILOT):
                return

    def sample(
        self, rng: np.random.Generator, *, ess: float, r_hat: float, chains: int, most: int
    ) -> Iterator[Samples]:
        """The same as chains, until they have converged or Markov moves would do better."""
        draws, best, aim = self._draws, 0.0, _SPARE * ess
        count = 0.0 if draws.count else max(min(ess, 1000), 2 * _FEWEST * chains)
        while draws.count + count <= most:
            if count:
                self._draw(count, aim, rng)
            if len(draws.points) < _FEWEST * chains:
                count = draws.count if draws.count < _PATIENCE else math.inf
                continue
            samples = broadcast(self._team, partial(self._deal, chains, rng))
            have, best = samples.ess or 1.0, max(best, samples.ess or 1.0)
            # R-hat - 1 falls as one over the size.
            wanted = max(ess, have * min(((samples.r_hat or np.inf) - 1) / (r_hat - 1), 10))
            if wanted <= have and broadcast(self._team, self._heavy_tailed):
                wanted = 1.5 * have
            yield replace(samples, converged=wanted <= have)
            # The least of the sizes seldom comes nearer than this to that of the weights alone.
            hoped = max(have, 0.7 * (even := self._even_size()))
            least = max(_WALK * len(draws.points) / draws.points.shape[1], ess / most * draws.count)
            patient = draws.count < (_PATIENCE if hoped < least else _LONG_PATIENCE)
            if wanted <= have or not (patient or best > least):
                return
            # A size that a few large weights hold down needs small batches round those places.
            smallest = 0.03 if have > 0.9 * wanted else 1.5 * _WORTH_A_FIT
            if even > _FULL * aim:
                aim = max(aim * np.clip(wanted / have, *_RAISES), wanted)
            shortfall = (_AMPLE if self._screen else 1) * (wanted / hoped - 1)
            share = np.clip(shortfall, smallest, max(1, _QUICK / draws.count))
            count = min(share * draws.count, max(most - draws.count, 1))

    def _even_size(self) -> float:
        """What the draws would be worth if later batches brought the largest weights down."""
        weights = self._draws.weights
        return worth(np.minimum(weights, _LARGE * usual(weights, weights)))

    def _draw(self, count: float, aim: float, rng: np.random.Generator) -> None:
        """The ranks share the batch. It keeps no more than would make the draws worth the `aim`."""
        draws, team, found = self._draws, self._team, []
        if draws.count and count > _WORTH_A_FIT * draws.count:
            draws.proposals = broadcast(team, partial(draws.better_proposals, rng))
        own = math.ceil(count / team.size / len(draws.proposals))
        batches = draws.plan(own * team.size, aim)
        for half, batch in enumerate(batches):
            points = batch.proposal.draw(own, rng)
            points, *known = draws.sift(half, batch, points, self._guess(points), rng)
            parts = team.allgather((points, *known, self._log_posterior(points)))
            found.append([np.concatenate(arrays) for arrays in zip(*parts, strict=True)])
        draws.add(batches, found)

    def _deal(self, chains: int, rng: np.random.Generator) -> Samples:
        """As chains, which stay at each draw for a number of steps that goes with its weight."""
        draws, length = self._draws, len(self._draws.points) // chains
        rows = rng.permutation(len(draws.points))[: chains * length]
        weights = draws.weights[rows]
        steps = whole(weights * _STEPS * max(worth(weights), chains) / weights.sum())
        r_hats, sizes = diagnose(
            draws.points[rows].reshape(chains, length, -1).swapaxes(0, 1),
            steps.reshape(chains, length).T,
        )
        kept, known = steps > 0, np.isfinite(r_hats).all()
        return Samples(
            draws.points[rows[kept]],
            steps[kept],
            draws.values[rows[kept]],
            np.repeat(np.arange(chains), length)[kept],
            r_hat=float(r_hats.max()) if known else None,
            ess=float(sizes.min()) if known else None,
            log_evidence=draws.evidence,
        )

    def _heavy_tailed(self) -> bool:
        """Weights that are all small beside their sum are light, whatever their shape."""
        weights = self._draws.weights
        return weights.max() ** 2 > 0.05 * (weights @ weights) and pareto_k(weights) > HEAVY
