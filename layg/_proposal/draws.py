"""Adaptive multiple importance sampling (Cornuet and others, arXiv:0907.1254), cross-fitted.

Each batch comes from a proposal that is fitted to earlier ones. All are weighted as draws from the
mixture of those proposals, so a place that one has neglected is made good by the next. A fit is
too high at its own points, most of all in the tails, and their weights would be too low. So the
draws are kept in two halves, and the proposals for each are fitted to the other.

Given a guess at the posterior, a batch only tops up the density of the draws so far to a multiple
of that guess. The rest are dropped before they cost a call, and the weights allow for it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Evidence
from layg._core.saving import saved
from layg._core.weights import LEAST_CHANCE, capped, usual, worth
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal

_WIDE_SHARE = 0.08  # of each later proposal, for what the draws so far have missed
_LIFT = 0.15  # of the particles' own: enough that the tails keep up with the bulk
# A fit counts at least this share of the draws' worth, and of their number. So the largest weights
# are cut, and a few of them cannot collapse it.
_OF_WORTH, _OF_NUMBER = 0.3, 0.12
# The effective draws that a fit needs, over d². Its own scatter leaves a covariance from N draws
# with exp(-d²/2N) of its efficiency, so in many dimensions an early fit is worse than none.
_PER_SQUARE = 0.5
_HEAVY = 3  # times the usual weight: such a draw marks a place that the fit alone would pass over
_PATCH_SHARE = 0.2  # for those places, if they make all of the weights' variance
_WILD = 2.0  # in ln(posterior): a guess that is further out says nothing of the others


@saved
class Batch(NamedTuple):
    """So many draws from a proposal. `log_scale` takes ln(guess) to ln(the density wanted)."""

    proposal: Proposal
    size: int
    log_scale: float = math.inf

    def chances(self, points: Array, guesses: Array, before: Array) -> tuple[Array, Array]:
        """Of keeping each, and ln(density of kept draws) with this batch, given that `before`."""
        offered = self.proposal.log_density(points) + math.log(self.size)
        with np.errstate(over="ignore", invalid="ignore"):
            room = np.exp(guesses + self.log_scale - offered) - np.exp(before - offered)
        chances = np.fmin(room, 1).clip(LEAST_CHANCE)
        return chances, np.logaddexp(before, offered + np.log(chances))


@saved
class _Half:
    """The kept draws at which the posterior is above zero, with ln(posterior) and its guess."""

    def __init__(self, dimension: int) -> None:
        self.points, self.count = np.empty((0, dimension)), 0
        self.values = self.guesses = self._log_density = np.empty(0)
        self._batches: list[Batch] = []

    @property
    def log_weights(self) -> Array:
        return self.values - self._log_density + math.log(max(self.count, 1))

    def log_density(self, points: Array, guesses: Array) -> Array:
        """ln of the number of draws that all batches so far would keep in a unit of volume."""
        found = np.full(len(points), -np.inf)
        for batch in self._batches:
            found = batch.chances(points, guesses, found)[1]
        return found

    def add(
        self, batch: Batch, points: Array, guesses: Array, before: Array, values: Array
    ) -> None:
        sound = np.isfinite(values)
        self.points, self.count = np.vstack([self.points, points[sound]]), self.count + batch.size
        self.values = np.append(self.values, values[sound])
        self.guesses = np.append(self.guesses, guesses[sound])
        before = np.append(self._log_density, before[sound])
        self._log_density = batch.chances(self.points, self.guesses, before)[1]
        self._batches.append(batch)


@saved
class Draws:
    """Of a posterior that holds still. `wide` is the first proposal, which covers all of it."""

    def __init__(self, wide: Proposal) -> None:
        self.proposals, self._fits = [wide, wide], [wide, wide]
        """Those that the two halves of the next batch are to come from."""
        self._wide = wide._base or wide
        self._halves = [_Half(wide._dimension) for _ in self.proposals]
        self.points, self.values = self._halves[0].points, np.empty(0)
        self.count, self._log_weights = 0, np.empty(0)

    @property
    def weights(self) -> Array:
        """The largest is 1."""
        return np.asarray(np.exp(self._log_weights - self._log_weights.max()))

    @property
    def evidence(self) -> Evidence:
        """The mean weight, with the draws of no weight counted."""
        value = np.logaddexp.reduce(self._log_weights) - math.log(self.count)
        variance = 1 / worth(self.weights) - 1 / self.count
        return Evidence(float(value), math.sqrt(max(variance, 0)))

    def plan(self, size: int, aim: float) -> list[Batch]:
        """For each half, so many draws, to keep no more of than would make all worth the `aim`."""
        log_scale = math.inf
        if len(self.points):
            # A guess that is too low makes weights uneven, which more draws must make up for.
            errors = self.values - np.concatenate([half.guesses for half in self._halves])
            loss = np.average(np.exp(errors.clip(-_WILD, _WILD)), weights=self.weights)
            log_scale = math.log(aim * loss / len(self._halves)) - self.evidence.value
        return [Batch(proposal, size, log_scale) for proposal in self.proposals]

    def sift(
        self, half: int, batch: Batch, points: Array, guesses: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Those of a batch's draws that are worth a call, with what `add` needs to know of them."""
        points, guesses = points[guesses > -np.inf], guesses[guesses > -np.inf]
        luck = rng.random(len(points))
        # Earlier batches only lower a chance, and their densities take long to compute.
        kept = luck < batch.chances(points, guesses, np.full(len(points), -np.inf))[0]
        points, guesses, luck = points[kept], guesses[kept], luck[kept]
        before = self._halves[half].log_density(points, guesses)
        kept = luck < batch.chances(points, guesses, before)[0]
        return points[kept], guesses[kept], before[kept]

    def add(self, batches: Sequence[Batch], found: Sequence[Sequence[Array]]) -> None:
        """For each half: what `sift` gave, and then ln(posterior) at those points."""
        halves = self._halves
        for half, batch, arrays in zip(halves, batches, found, strict=True):
            half.add(batch, *arrays)
        self.points = np.vstack([half.points for half in halves])
        self.values = np.concatenate([half.values for half in halves])
        self._log_weights = np.concatenate([half.log_weights for half in halves])
        self.count = sum(half.count for half in halves)

    def better_proposals(self, rng: np.random.Generator) -> list[Proposal]:
        return [self._improve(own, half, rng) for own, half in enumerate(self._halves[::-1])]

    def _improve(self, own: int, half: _Half, rng: np.random.Generator) -> Proposal:
        if not len(half.points):
            return self.proposals[own]
        former = self._fits[own]
        heights = half.values + former._log_volume(half.points)
        population = Population.of(half.points, heights, half.log_weights)
        favour = np.maximum(np.exp(_LIFT * population.lifts), _pulls(population))
        wanted = population.weights * favour
        fair = capped(wanted, max(_OF_WORTH * worth(population.weights), _OF_NUMBER * len(wanted)))
        if worth(fair) > _PER_SQUARE * half.points.shape[1] ** 2:
            self._fits[own] = former.refit(population.points, worth(fair), rng, weights=fair)
        ratios = wanted / usual(wanted, fair)
        heavy = np.argsort(-ratios)[: np.count_nonzero(ratios > _HEAVY)]
        harm = np.sum(ratios[heavy] ** 2) / np.sum(ratios**2)
        share = _PATCH_SHARE * math.sqrt(harm)
        patched = self._fits[own]._patched(population.points[heavy], share)
        return patched.blend(self._wide, _WIDE_SHARE)


def _pulls(population: Population) -> Array:
    """Shape (N,): the most that each point pulls on a variance, in units of the r.m.s. pull.

    The best proposal for a mean of h is the posterior times |h| (Kahn and Marshall 1953).
    """
    weights = population.weights
    offsets = population.points - weights @ population.points
    squares = (offsets / (np.abs(offsets).max(axis=0) + 1e-300)) ** 2
    pulls = (squares - weights @ squares) ** 2
    return np.asarray(np.sqrt(pulls / (weights @ pulls + 1e-300)).max(axis=1))
