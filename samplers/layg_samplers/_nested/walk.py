"""Random walks above a height, many at once, and a quick descent of the prior that uses them."""

import math

import numpy as np

from layg import Array
from layg_samplers._nested.cube import Cube

_LEAP_SHARE = 0.1
_ACCEPTANCE = 0.25
_REHEARSALS = 4
_MOST_LEVELS = 500


class Walk:
    """Steps along differences of live points, which have the shape of the region to be filled."""

    def __init__(self, cube: Cube, rng: np.random.Generator) -> None:
        self._cube, self._rng = cube, rng
        self._stride = 1 / math.sqrt(cube.dimension)

    def spread(
        self, live: Array, heights: Array, bar: float, count: int, steps: int
    ) -> tuple[Array, Array]:
        """`count` new points above the `bar`, with their heights, from live ones (n, d) above it.

        A walk that never moved is left out, as it would tie with its start.
        """
        rng = self._rng
        rows = rng.choice(len(live), count, replace=count > len(live))
        units, heights, moves = live[rows], heights[rows], np.zeros(count)
        for _ in range(steps):
            # A whole difference can carry a point from one mode to another.
            strides = self._stride * rng.lognormal(0, 0.5, (count, 1))
            strides[rng.random(count) < _LEAP_SHARE] = 1
            first = rng.integers(len(live), size=count)
            second = (first + rng.integers(1, max(2, len(live)), size=count)) % len(live)
            trial = units + strides * rng.normal(1, 1e-3, (count, 1)) * (live[first] - live[second])
            inside = np.flatnonzero(((trial > 0) & (trial < 1)).all(axis=1))
            values = self._cube.heights(trial[inside])
            moved = inside[values > bar]
            units[moved], heights[moved] = trial[moved], values[values > bar]
            moves[moved] += 1
        self._stride *= float(np.clip(moves.mean() / steps / _ACCEPTANCE, 0.25, 2)) ** 0.5
        return units[moves > 0], heights[moves > 0]


def rehearse(cube: Cube, count: int, rng: np.random.Generator) -> None:
    """Show the gate what a nested run will ask for, until the emulator has no more to learn."""
    posterior = cube.posterior
    for _ in range(_REHEARSALS):
        version, walk = posterior.version, Walk(cube, rng)
        live = rng.random((count, cube.dimension))
        heights, log_evidence = cube.heights(live), -math.inf
        for level in range(_MOST_LEVELS):
            bar = float(np.median(heights))
            upper, log_volume = heights > bar, -level * math.log(2)
            log_evidence = np.logaddexp(log_evidence, bar + log_volume - math.log(2))
            if heights.max() + log_volume < log_evidence - 1 or upper.sum() < 2:
                break
            seen = posterior.version
            new, _ = walked = walk.spread(live[upper], heights[upper], bar, count // 2, 8)
            live = np.concatenate([live[upper], new])
            heights = np.concatenate([heights[upper], walked[1]])
            if posterior.version != seen:
                heights = cube.heights(live)
        if posterior.version == version:
            return
