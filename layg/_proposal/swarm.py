"""Keeps a population on a posterior that changes, over all its known modes.

The population is reweighted. If that leaves too little of it, new points are drawn from a proposal
that is fitted to it. If their weights fail too, it takes Metropolis steps instead.
"""

import math
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from layg._core.records import Array
from layg._core.weights import capped, distinct, resample, worth
from layg._proposal.population import Population, Unconfirmed, soaring
from layg._proposal.proposing import Proposing
from layg._proposal.sweep import Sweep, Target

P = TypeVar("P", bound=Proposing)

_SEED_SHARE = 0.1  # of the draws go to where modes were first found, so that none is lost
_MOST_SEEDS = 12  # each adds to the cost of every draw
_PROBES, _UNCHANGED = 60, 0.85  # a change whose weights leave this share of so many is passed over
_ENOUGH, _WORKING = 0.4, 0.25  # of the points: a size that needs no renewal, and that is usable
FOR_COVARIANCE = 2  # times d²: fewer particles give a poor shape
_MEMORY = 5  # populations, whose points all serve each fit
_LIFT = 0.8  # of the particles' own, for a fit: the proposal's heavy tails do the rest
_ALIKE = 1.5  # such points for each that is independent
_WALK_ACCEPTANCE = 0.3
# A spread has reached its ends if it grows by less while each point is replaced so many times.
_GROWTH, _TURNOVER = 1.15, 1.3
_DRIFT = 0.08  # of a spread: three times the chance movement of a centre
_GROWING, _STRETCH_SHARE = 2, 0.2  # the parameters that grew most, and the draws that follow them
_NEGLECTED, _PATCH_SHARE = 3.0, 0.12  # in ln(target / proposal); and the draws for such places


class Effort(NamedTuple):
    """The share of the usual particles, and the most sweeps."""

    share: float
    sweeps: int


BRIEF, ROUGH, THOROUGH = Effort(0.5, 2), Effort(1, 4), Effort(1, 25)
"""Only the last goes on to the far ends of ridges."""


class _Extent(NamedTuple):
    """The population's centres and spreads (d,), and usual height, after so much turnover."""

    turnover: float
    centres: Array
    spreads: Array
    level: float

    def growth(self, earlier: "_Extent") -> Array:
        return (self.spreads + 1e-300) / (earlier.spreads + 1e-300)

    def is_like(self, earlier: "_Extent") -> bool:
        """Whether it has not risen, moved or grown along any parameter, or shrunk as a whole."""
        ratios = self.growth(earlier)
        rising = self.level > earlier.level + 0.3 * math.sqrt(len(ratios))
        shrinking = np.log(ratios).mean() < -math.log(_GROWTH) / len(ratios) ** 0.5
        moving = (np.abs(self.centres - earlier.centres) > _DRIFT * self.spreads).any()
        return not (rising or moving or shrinking or ratios.max() > _GROWTH)


class Swarm(Generic[P]):
    """Give it a mode with `add`, and then `follow` the posterior."""

    population: Population
    proposal: P
    """Fitted to the population, with its tails lifted."""
    swept = False
    """Whether the latest `follow` went on until the population had stopped spreading."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._count, self._stride = _particle_count(dimension), 2.4 / math.sqrt(dimension)
        self._seeds: list[P] = []
        self._guide: P | None = None
        self._arrivals: list[tuple[P, Array]] = []
        self._trail: list[Population] = []
        self._patches, self._growing = np.empty((0, dimension)), np.arange(dimension)[:_GROWING]
        self._settled = self._reached = False
        """Whether the population follows the posterior, and has stopped spreading over it."""

    @property
    def wide(self) -> P:
        """`proposal`, with shares for each mode ever added, for growth and for neglected places."""
        stretched = self._covering._stretched(self._growing, _STRETCH_SHARE)
        return stretched._patched(self._patches, _PATCH_SHARE)

    def add(self, seed: P, points: Array) -> None:
        """Take in a mode at the next `follow`: rough samples of it, and a proposal for them."""
        self._arrivals.append((seed, points))

    def follow(
        self,
        target: Target,
        rng: np.random.Generator,
        known: Population | None = None,
        *,
        effort: Effort = THOROUGH,
        sweep: bool = False,
    ) -> bool:
        """Catch up with a posterior that may have changed. False if it is zero at every particle.

        Any of the `known` points that is high, but seldom proposed, gets some of the draws.
        A posterior that soars above the target's `top` raises `Unconfirmed` at once. Asked to
        `sweep`, it looks for mass that has come where no point lies, which no weight can show.
        """
        self.swept = False
        self._reached &= not sweep
        self._count = _particle_count(self._dimension, effort.share)
        if not (self._admit(target, rng) if self._arrivals else self._reweight(target, rng)):
            return False
        enough = self._settled and self.population.size > _ENOUGH * self._count
        if known and len(neglected := self._neglected(known)):
            self._patches = np.vstack([neglected, self._patches])
        elif enough and (self._reached or effort != THOROUGH):
            return True
        self._renew(target, rng, effort)
        return True

    @property
    def _covering(self) -> P:
        if self._guide:
            return self.proposal.blend(self._guide, 0.7)
        seeds = self._seeds[0]
        for count, seed in enumerate(self._seeds[1:], start=2):
            seeds = seeds.blend(seed, 1 / count)
        return self.proposal.blend(seeds, _SEED_SHARE) if len(self._seeds) > 1 else self.proposal

    def _admit(self, target: Target, rng: np.random.Generator) -> bool:
        """Give each new mode a share of the particles, which sweeps will then put right."""
        points = self._resample(rng)[0] if self._seeds else np.empty((0, self._dimension))
        for seed, draws in self._arrivals:
            self._seeds, self._guide = [*self._seeds, seed][-_MOST_SEEDS:], None
            share = max(1 / len(self._seeds), 0.2) if len(points) else 1.0
            self.proposal = self.proposal.blend(seed, share) if share < 1 else seed
            new = rng.permutation(draws)[np.arange(int(share * self._count)) % len(draws)]
            points = np.vstack([new, rng.permutation(points)])[: self._count]
        rows, counts = distinct(points)
        points = points[rows]
        self.population = Population(points, np.zeros(len(points)), counts / counts.sum())
        self._arrivals, self._trail, self._settled = [], [], False
        if (sound := np.isfinite(heights := target.height(points))).any():
            self.population = Population.of(points[sound], heights[sound], np.log(counts[sound]))
        return bool(sound.any())

    def _reweight(self, target: Target, rng: np.random.Generator) -> bool:
        """A few of the points show whether the rest need it."""
        old = self.population
        order, heights = rng.permutation(len(old.points)), np.empty(len(old.points))
        probes, rest = order[:_PROBES], order[_PROBES:]
        heights[probes] = target.height(old.points[probes])
        changes = heights[probes] - old.heights[probes]
        small = self._settled and np.isfinite(changes).all() and abs(np.median(changes)) < 1
        if small and worth(np.exp(changes - changes.max())) > _UNCHANGED * len(probes):
            return True
        heights[rest] = target.height(old.points[rest])
        if not np.isfinite(heights).any():
            return False
        log_weights = np.log(old.weights) + heights - old.heights
        alive = int(np.isfinite(heights).sum())
        self.population, intact = _weigh(target, old.points, heights, log_weights, alive)
        self._settled, self._trail = self._settled and intact, self._trail if intact else []
        return True

    def _renew(self, target: Target, rng: np.random.Generator, effort: Effort) -> None:
        """Sweep until the population has stopped rising and spreading."""
        calm, history = self._settled and self._reached, [self._extent(0, rng)]
        self._settled, self._reached = False, effort == THOROUGH
        for _ in range(effort.sweeps):
            turnover = history[-1].turnover + self._sweep(
                target, rng, pool=calm or len(history) > 1
            )
            # What has spread for long may only have slowed down.
            before = min(turnover - _TURNOVER, 0.6 * turnover)
            earlier = [own for own in history if calm or own.turnover <= before]
            history.append(now := self._extent(turnover, rng))
            self._growing = np.argsort(-now.growth(history[-2]))[:_GROWING]
            if earlier and now.is_like(earlier[-1]):
                self._reached = True
                break
            calm = False
        self._settled, self.swept = True, self._reached and len(history) > 2

    def _sweep(self, target: Target, rng: np.random.Generator, *, pool: bool) -> float:
        """Keep new draws if their weights work, or else jump to them. Gives the turnover."""
        sweep = Sweep(self.population, self.wide, target, self._count, rng)
        if sweep.alive > _WORKING * self._count and np.isfinite(sweep.log_weights).any():
            fresh, working = _weigh(
                target, sweep.points, sweep.heights, sweep.log_weights, sweep.alive
            )
            self._trail.append(fresh)
            if working:
                both = fresh.pooled(self.population) if pool else fresh
                self.population = both.thinned(self._count, rng)
                self._refit(rng)
                return 0.75 if pool else 1.0
            # Tempered draws lie lower than the posterior. So particles that lie lower still are far
            # from it, and steps would take long to bring them there.
            if fresh.level(0.5) > self.population.level(0.5) + math.sqrt(self._dimension):
                self.population, self._trail = fresh, [fresh]
                self._refit(rng, lift=0)  # their tails are too heavy as it is
                return 1.0
        points, heights, jumped, walked = sweep.move(self._stride)
        self._stride *= math.exp(2 * (walked - _WALK_ACCEPTANCE))
        _check_top(target, points, heights, -self.population.lift(points, heights))
        self.population = self.population.counted(points, heights)
        self._trail.append(self.population)
        self._refit(rng)
        return jumped + walked / 3

    def _refit(self, rng: np.random.Generator, lift: float = _LIFT) -> None:
        self._trail = self._trail[-_MEMORY:]
        pooled = self._trail[0].pooled(*self._trail[1:])
        weights = capped(pooled.weights * np.exp(lift * pooled.lifts), len(pooled.points) / 2)
        effective = min(worth(weights), len(np.unique(pooled.heights)) / _ALIKE)
        self.proposal = self._covering.refit(pooled.points, effective, rng, weights=weights)
        self._patches = self._neglected(self.population)

    def _neglected(self, other: Population) -> Array:
        """Its points that are high and seldom proposed, the worst first."""
        own = self.population
        high = other.heights > np.quantile(own.heights, 0.1)
        points = np.vstack([own.points, other.points[high]])
        heights = np.append(own.heights, other.heights[high])
        ratios = heights + own.lift(points, heights) - self._covering._log_located_density(points)
        excess = ratios[len(own.points) :] - np.median(ratios[: len(own.points)])
        return other.points[high][np.argsort(-excess)[: np.count_nonzero(excess > _NEGLECTED)]]

    def _resample(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points that follow the lifted posterior at equal weights, and their heights."""
        rows = resample(self.population.attention, self._count, rng)
        return self.population.points[rows], self.population.heights[rows]

    def _extent(self, turnover: float, rng: np.random.Generator) -> _Extent:
        points, heights = self._resample(rng)
        low, high = np.quantile(points, [0.05, 0.95], axis=0)  # robust to a heavy tail
        centres = self.population.weights @ self.population.points.clip(low, high)
        return _Extent(turnover, centres, high - low, float(np.median(heights)))


def _particle_count(dimension: int, share: float = 1) -> int:
    """No `share` leaves too few for a covariance."""
    full = 400 + 20 * dimension
    return max(int(share * full), min(full, FOR_COVARIANCE * dimension**2))


def _weigh(
    target: Target, points: Array, heights: Array, log_weights: Array, alive: int
) -> tuple[Population, bool]:
    _check_top(target, points, heights, log_weights)
    return Population.tempered(points, heights, log_weights, _WORKING * alive)


def _check_top(target: Target, points: Array, heights: Array, log_weights: Array) -> None:
    weights = np.exp(np.maximum(log_weights, -1e300) - log_weights.max())
    if len(peak := soaring(points, heights, weights, target.top)):
        raise Unconfirmed(peak)
