"""One batch of draws for a population, to be weighted or to be jumped to."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from layg._core.records import Array, Mask
from layg._core.weights import LEAST_CHANCE, resample, usual
from layg._proposal.population import Population
from layg._proposal.proposing import Proposing

Height: TypeAlias = Callable[[Array], Array]
"""ln(posterior) at points (q, d), in the prior's coordinates."""

_MARGIN = 0.5  # in ln(posterior): a step is tried if so much more than its guess would accept it


class Target(NamedTuple):
    """A `height`, and a `guess` at it that costs less. It is infinite where nothing is known."""

    height: Height
    guess: Height = lambda points: np.full(len(points), np.inf)
    top: float = np.inf
    """A height above this is not to be believed."""

    def heights(self, points: Array, tried: Mask) -> Array:
        """Minus infinity at the points that are not to be tried."""
        heights = np.full(len(points), -np.inf)
        if tried.any():
            heights[tried] = self.height(points[tried])
        return heights


class Moved(NamedTuple):
    """Points that follow the lifted posterior, and the shares of them that jumped and walked."""

    points: Array
    heights: Array
    jumped: float
    walked: float


class Sweep:
    """So many draws. One that would weigh less than the population's own is tried less often."""

    def __init__(
        self,
        population: Population,
        proposal: Proposing,
        target: Target,
        count: int,
        rng: np.random.Generator,
    ) -> None:
        self._population, self._proposal, self._target = population, proposal, target
        self._rng, self.points = rng, proposal.draw(count, rng)
        offered = proposal._log_located_density(population.points)
        self._usual = usual(population.heights + population.lifts - offered, population.attention)
        guesses, offered = target.guess(self.points), proposal._log_located_density(self.points)
        log_chances = self._log_chances(self.points, guesses, offered)
        tried = log_chances > -rng.exponential(size=count)
        self.heights, self._densities = target.heights(self.points, tried), offered + log_chances
        with np.errstate(invalid="ignore"):
            log_weights = self.heights - self._densities
        self.log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
        self.alive = int(np.count_nonzero(np.where(tried, self.log_weights, guesses) > -np.inf))
        """The draws, tried or not, at which the posterior is above zero."""

    def move(self, stride: float) -> Moved:
        """A Metropolis jump to one of the draws for each particle, and then a walk."""
        population, proposal, rng = self._population, self._proposal, self._rng
        rows = resample(population.attention, count := len(self.points), rng)
        points, heights, lift = population.points[rows], population.heights[rows], population.lift

        def wins(candidates: Array, values: Array, handicaps: Array) -> Mask:
            with np.errstate(invalid="ignore"):
                gains = values + lift(candidates, values) - heights - lift(points, heights)
                return np.asarray(gains > handicaps)

        def offer(candidates: Array, values: Array, handicaps: Array) -> float:
            moved = wins(candidates, values, handicaps)
            points[moved], heights[moved] = candidates[moved], values[moved]
            return float(moved.mean())

        here = proposal._log_located_density(points)
        here += self._log_chances(points, self._target.guess(points), here)
        jumped = offer(
            self.points, self.heights, self._densities - here - rng.exponential(size=count)
        )
        steps, log_factors = proposal.walk(points, stride * rng.lognormal(0, 0.6, count), rng)
        log_factors += proposal._log_volume(points) - proposal._log_volume(steps)
        handicaps = -log_factors - rng.exponential(size=count)
        hopeful = wins(steps, self._target.guess(steps) + _MARGIN, handicaps)
        walked = offer(steps, self._target.heights(steps, hopeful), handicaps)
        return Moved(points, heights, jumped, walked)

    def _log_chances(self, points: Array, guesses: Array, offered: Array) -> Array:
        """That draws are tried, given the proposal's ln(density) at them."""
        with np.errstate(invalid="ignore"):
            excess = guesses + self._population.lift(points, guesses) - offered - self._usual
        return np.asarray(np.fmin(excess, 0).clip(np.log(LEAST_CHANCE)))
