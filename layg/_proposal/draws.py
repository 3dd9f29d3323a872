"""Adaptive multiple importance sampling (Cornuet and others, arXiv:0907.1254), cross-fitted.

Each batch comes from a proposal that is fitted to earlier ones. All are weighted as draws from the
mixture of those proposals, so a place that one has neglected is made good by the next. A fit is
too high at its own points, most of all in the tails, and their weights would be too low. So the
draws are kept in two halves, and the proposals for each are fitted to the other.
"""

import math
from collections.abc import Sequence

import numpy as np

from layg._core.records import Array, Evidence
from layg._core.weights import capped, usual, worth
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal

_WIDE_SHARE = 0.08  # of each later proposal, for what the draws so far have missed
_LIFT = 0.15  # of the particles' own: enough that the tails keep up with the bulk
# A fit counts at least this share of the draws' worth, and of their number. So the largest weights
# are cut, and a few of them cannot collapse it.
_OF_WORTH, _OF_NUMBER = 0.3, 0.12
_HEAVY = 3  # times the usual weight: such a draw marks a place that the fit alone would pass over
_PATCH_SHARE = 0.2  # for those places, if they make all of the weights' variance


class _Half:
    """The draws at which the posterior is above zero, with ln(posterior) there."""

    def __init__(self, dimension: int) -> None:
        self.points, self.values, self.count = np.empty((0, dimension)), np.empty(0), 0
        self._batches: list[tuple[Proposal, int]] = []
        self._log_sum = np.empty(0)  # of each batch's density, times its number

    @property
    def log_weights(self) -> Array:
        return self.values - self._log_sum + math.log(max(self.count, 1))

    def add(self, proposal: Proposal, points: Array, values: Array) -> None:
        count, sound = len(points), np.isfinite(values)
        earlier = np.full(np.count_nonzero(sound), -np.inf)
        for former, size in self._batches:
            earlier = np.logaddexp(earlier, former.log_density(points[sound]) + math.log(size))
        self.points = np.vstack([self.points, points[sound]])
        self.values, self.count = np.append(self.values, values[sound]), self.count + count
        latest = proposal.log_density(self.points) + math.log(count)
        self._log_sum = np.logaddexp(np.append(self._log_sum, earlier), latest)
        self._batches.append((proposal, count))


class Draws:
    """Of a posterior that holds still. `wide` is the first proposal, which covers all of it."""

    def __init__(self, wide: Proposal) -> None:
        self.proposals, self._fits = [wide, wide], [wide, wide]
        """Those that the two halves of the next batch are to come from."""
        self._wide, self._halves = (
            wide._base or wide,
            [_Half(wide._dimension) for _ in self.proposals],
        )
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

    def add(self, batches: Sequence[Sequence[Array]]) -> None:
        """For each of the `proposals`: draws from it, and ln(posterior) at them."""
        halves = self._halves
        for half, proposal, (points, values) in zip(halves, self.proposals, batches, strict=True):
            half.add(proposal, points, values)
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
        fitted = self._fits[own] = former.refit(population.points, worth(fair), rng, weights=fair)
        ratios = wanted / usual(wanted, fair)
        heavy = np.argsort(-ratios)[: np.count_nonzero(ratios > _HEAVY)]
        harm = np.sum(ratios[heavy] ** 2) / np.sum(ratios**2)
        patched = fitted._patched(population.points[heavy], _PATCH_SHARE * math.sqrt(harm))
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
