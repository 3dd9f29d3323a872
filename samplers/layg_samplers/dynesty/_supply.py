"""New live points for dynesty, found in batches, which cost far less than single calls."""

from collections import deque
from typing import Any

import numpy as np

from layg import Array
from layg_samplers._nested.cube import Cube
from layg_samplers._nested.walk import Walk

_STEPS_PER_PARAMETER = 10
_FEWEST_STEPS = 50
_LARGEST_DRAW = 20_000
_DRAW_COST = 0.1  # of a draw that misses the cube, in likelihood calls


class BudgetSpent(Exception):
    """Ends dynesty's search for a new point, which has no limit of its own."""


class Supply:
    """A stock of points that are uniform above an earlier bar, and so above any later one.

    They are drawn from dynesty's ellipsoids, or found by random walks where those cost less.
    """

    def __init__(self, cube: Cube, budget: int, rng: np.random.Generator) -> None:
        self._cube, self._budget, self._rng = cube, budget, rng
        self._walk = Walk(cube, rng)
        self._steps = max(_FEWEST_STEPS, _STEPS_PER_PARAMETER * cube.dimension)
        self._stock: deque[tuple[Array, float]] = deque()
        self._yield = 0.5
        self._walks_due = 0

    def take(self, bar: float, sampler: Any) -> tuple[Array, float]:
        """A point of the cube above the bar, and its height. `sampler` is dynesty's."""
        while True:
            while self._stock:
                unit, height = self._stock.popleft()
                if height > bar:
                    return unit, height
            if self._cube.calls >= self._budget:
                raise BudgetSpent
            wanted = max(1, sampler.nlive // 5)
            if self._walks_due:
                self._walks_due -= 1
                above = sampler.live_logl > bar
                live, heights = sampler.live_u[above], sampler.live_logl[above]
                units, heights = self._walk.spread(live, heights, bar, wanted, self._steps)
            else:
                units, heights = self._draw(sampler.bound, bar, wanted)
            self._stock.extend(zip(units, heights.tolist(), strict=True))

    def _draw(self, bound: Any, bar: float, wanted: int) -> tuple[Array, Array]:
        count = int(min(wanted / self._yield, _LARGEST_DRAW))
        units = draw_within(bound.ells, count, self._rng)
        # A sudden fall in the yield shows in a part of the batch.
        units = units[: wanted * self._steps // 2]
        heights = self._cube.heights(units)
        above = heights > bar
        found = above.sum() + 0.5
        self._yield = min(found / count, 1)
        if len(units) + _DRAW_COST * count > found * self._steps:
            self._walks_due = 5
        return units[above], heights[above]


def draw_within(ellipsoids: list[Any], count: int, rng: np.random.Generator) -> Array:
    """Up to `count` points, uniform over the part of the unit cube that the ellipsoids cover."""
    log_volumes = np.array([ellipsoid.logvol for ellipsoid in ellipsoids])
    total, dimension = np.logaddexp.reduce(log_volumes), len(ellipsoids[0].ctr)
    if total >= 0:
        units = rng.random((count, dimension))
    else:
        units = rng.standard_normal((count, dimension))
        radii = rng.random(count) ** (1 / dimension)
        units *= (radii / np.linalg.norm(units, axis=1))[:, None]
        chosen = rng.choice(len(ellipsoids), count, p=np.exp(log_volumes - total))
        for number, ellipsoid in enumerate(ellipsoids):
            units[chosen == number] = ellipsoid.ctr + units[chosen == number] @ ellipsoid.axes.T
        units = units[((units > 0) & (units < 1)).all(axis=1)]
    covers = sum(np.vecdot((units - e.ctr) @ e.am, units - e.ctr) < 1 for e in ellipsoids)
    # A point in k ellipsoids is drawn k times too often.
    return np.asarray(units[covers > 0 if total >= 0 else covers * rng.random(len(units)) < 1])
