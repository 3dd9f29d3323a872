"""Weighted points that stand for a posterior, far into its tails."""

import functools
from dataclasses import dataclass
from typing import Self

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import saved
from layg._core.weights import capped, distinct, whole, worth
from layg._proposal.lift import Lift

_NEGLIGIBLE = 40.0  # in ln(weight): no lift brings such a point back
_LEAST_POWER = 1e-6
_SOARING = 0.2  # of the posterior: so much above every exact point is no accident of one draw


class Unconfirmed(Exception):
    """The posterior soars above all that is known at these `points`, the highest first."""

    def __init__(self, points: Array) -> None:
        self.points = points


def soaring(points: Array, heights: Array, weights: Array, top: float) -> Array:
    """Those above the top, the highest first, if they hold much of the weight. Else none."""
    above = np.flatnonzero(heights > top)
    if not weights[above].sum() > _SOARING * weights.sum():
        return points[:0]
    return np.asarray(points[above[np.argsort(-heights[above])]])


@saved
@dataclass(frozen=True, eq=False)
class Population:
    """Points (N, d), with their `weights` (N,) as samples of the posterior, which add up to 1.

    The `heights` (N,) are ln(posterior) in the prior's coordinates.
    """

    points: Array
    heights: Array
    weights: Array

    @classmethod
    def of(cls, points: Array, heights: Array, log_weights: Array) -> Self:
        """Without the points that weigh nothing. At least one must weigh something."""
        drops = log_weights.max() - log_weights
        weights = np.exp(-drops[kept := drops < _NEGLIGIBLE])
        return cls(points[kept], heights[kept], weights / weights.sum())

    @classmethod
    def tempered(
        cls, points: Array, heights: Array, log_weights: Array, least: float
    ) -> tuple[Self, bool]:
        """One whose `size` is at least this, and whether the weights gave that as they were.

        If not, they are raised to a power under 1. A few survivors would lose the posterior's
        shape, which takes long to find again.
        """
        sound, power = np.isfinite(heights + log_weights), 1.0
        while True:
            population = cls.of(points[sound], heights[sound], power * log_weights[sound])
            if population.size >= least or power < _LEAST_POWER:
                return population, power == 1
            power /= 2

    @functools.cached_property
    def lift(self) -> Lift:
        order = np.argsort(self.heights)
        return Lift.fit(self.points[order], self.heights[order], self.weights[order])

    @functools.cached_property
    def lifts(self) -> Array:
        """Shape (N,): ln of how much more than its weight each point is attended to."""
        return self.lift(self.points, self.heights)

    @property
    def attention(self) -> Array:
        """Shape (N,): the weights with the tails lifted. They add up to 1."""
        lifted = self.weights * np.exp(self.lifts)
        return np.asarray(lifted / lifted.sum())

    @property
    def size(self) -> float:
        """How many points it is worth, for the bulk and the tails together."""
        return worth(self.weights * np.exp(self.lifts / 2))

    @property
    def best(self) -> tuple[Array, float]:
        """The highest point, and its height."""
        return self.points[self.heights.argmax()], float(self.heights.max())

    def level(self, share: float) -> float:
        """The height below which this share of the posterior lies."""
        return float(np.quantile(self.heights, share, weights=self.weights, method="inverted_cdf"))

    def pooled(self, *others: "Population") -> "Population":
        """All together. Each has a say in proportion to its size."""
        parts = self, *others
        weights = np.concatenate([part.size * part.weights for part in parts])
        points, heights = np.vstack([p.points for p in parts]), [p.heights for p in parts]
        return Population(points, np.concatenate(heights), weights / weights.sum())

    def thinned(self, count: int, rng: np.random.Generator) -> "Population":
        """At most so many distinct points, spread evenly over the heights."""
        order = np.argsort(self.heights)
        chances = capped(self.attention[order], count)
        kept = whole(np.append(rng.random(), chances))[1:] > 0
        rows = order[kept]
        return Population.of(
            self.points[rows], self.heights[rows], np.log(self.weights[rows] / chances[kept])
        )

    def take(self, kept: Mask) -> "Population":
        return Population.of(self.points[kept], self.heights[kept], np.log(self.weights[kept]))

    def counted(self, points: Array, heights: Array) -> "Population":
        """The population of these points, which follow the posterior with this one's lift."""
        rows, counts = distinct(points)
        points, heights = points[rows], heights[rows]
        return Population.of(points, heights, np.log(counts) - self.lift(points, heights))
