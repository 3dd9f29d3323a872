"""Particles that follow a changing posterior far into its tails, and over all its known modes."""

import math
from collections.abc import Callable

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._proposal.lift import Lift
from layg._proposal.proposal import Proposal

_SEED_SHARE = 0.1  # of the jumps go to where modes were first found, so that none is lost
_MOST_SEEDS = 12  # each adds to the cost of every step
_MOST_SWEEPS = 25
_GOOD_JUMPS = 0.45  # a proposal that is accepted this often is not worth fitting again
_WALK_ACCEPTANCE = 0.3
_GROWTH = 1.15  # a spread that grows by less over the last sweeps has reached its ends
_NEGLECTED = 3.5  # in ln(target / proposal)
_MOST_REPEATS = 8


class Particles:
    """`log_volume` takes a density from the parameters to the prior's coordinates."""

    proposal: Proposal
    """Fitted to the particles."""

    def __init__(
        self, log_volume: Callable[[Array], Array], dimension: int, rng: np.random.Generator
    ) -> None:
        self._log_volume, self._rng = log_volume, rng
        self._count, self._stride = 500 + 20 * dimension, 2.4 / math.sqrt(dimension)
        self.points, self.values = np.empty((0, dimension)), np.empty(0)
        """The values are ln(posterior) in the prior's coordinates."""
        self.lift = Lift()
        self._seeds: list[Proposal] = []
        self._guide: Proposal | None = None
        self._arrivals: list[tuple[Proposal, Array]] = []
        self._settled = False

    @property
    def weights(self) -> Array:
        """What turns the particles into samples of the posterior itself. They add up to 1."""
        weights = np.exp(-self.lift(self.points, self.values))
        return np.asarray(weights / weights.sum())

    @property
    def wide(self) -> Proposal:
        """`proposal`, with a share for every mode that was ever added."""
        if self._guide:
            return self.proposal.blend(self._guide, 0.7)
        seeds = self._seeds[0]
        for count, seed in enumerate(self._seeds[1:], start=2):
            seeds = seeds.blend(seed, 1 / count)
        return self.proposal.blend(seeds, _SEED_SHARE) if len(self._seeds) > 1 else self.proposal

    @property
    def too_few(self) -> bool:
        """Whether a covariance would be measured too roughly from them to propose from."""
        return len(self._seeds) == 1 and self._count < 2 * self.points.shape[1] ** 2

    def guide(self, proposal: Proposal) -> None:
        """Propose mostly from this, which is known by other means, until another mode is added."""
        self._guide = proposal

    def labels(self, points: Array) -> Rows:
        """The mode of each point (q, d)."""
        return self.proposal.split(np.vstack([self.points, points]))[len(self.points) :]

    def modes(self, count: int = 400) -> list[Array]:
        """So many rough samples of each mode, the greatest first."""
        labels, weights = self.proposal.split(self.points), self.weights
        shares = np.bincount(labels, weights)
        return [
            self.points[
                self._rng.choice(len(labels), count, p=(labels == mode) * weights / shares[mode])
            ]
            for mode in np.argsort(-shares)
            if (labels == mode).sum() > 2
        ]

    def add(self, seed: Proposal, points: Array) -> None:
        """Take in a mode at the next `follow`: rough samples of it, and a proposal for them."""
        self._arrivals.append((seed, points))

    def follow(self, log_posterior: Callable[[Array], Array], known: Array | None = None) -> bool:
        """Catch up with a posterior that may have changed. False if it is zero at every particle.

        Any of the `known` points that is high, but seldom proposed, gets some of the particles.
        """

        def height(points: Array) -> Array:
            return np.asarray(log_posterior(points) + self._log_volume(points))

        while self._arrivals:
            self._admit(*self._arrivals.pop(0))
        values = height(self.points)
        if not (sound := np.isfinite(values)).any():
            return False
        changes = np.nan_to_num(values - self.values - self.lift(self.points, self.values))
        self.points, self.values = self.points[sound], values[sound]
        calm = self._resample(changes[sound]) and self._settled
        if known is not None:
            calm &= not self._visit(known, height(known))
        history, trail = [(self._spreads(), np.median(self.values))], self.points[:0]
        for _ in range(_MOST_SWEEPS):
            accepted, visited = self._sweep(height)
            excess = self._excess(self.points, self.values)
            # Counting the neglected places several times makes the next proposal reach past them.
            extra = np.repeat(
                self.points,
                np.minimum(np.exp(np.minimum(excess - 1, 9)), _MOST_REPEATS).astype(int),
                axis=0,
            )
            trail = np.vstack([trail[-len(visited) :], visited])
            if accepted < _GOOD_JUMPS or len(extra) > 0.1 * self._count or not calm:
                effective = len(np.unique(trail, axis=0)) / 2
                self.proposal = self.wide.refit(np.vstack([trail, extra]), effective, self._rng)
            self._resample(-self.lift(self.points, self.values))
            history.append(now := (self._spreads(), np.median(self.values)))
            memory = 1 if calm and not self.proposal.curved else 2 if calm else 3
            spreads, level = history[max(0, len(history) - 1 - memory)]
            rising = now[1] > level + 0.3 * math.sqrt(self.points.shape[1])
            self._settled = not (rising or (now[0] > _GROWTH * spreads).any())
            if self._settled and len(history) > memory:
                break
            calm &= self._settled
        return True

    def _excess(self, points: Array, values: Array) -> Array:
        """ln(target / proposal) at these points, less its usual value at the particles."""
        points, values = np.vstack([self.points, points]), np.append(self.values, values)
        ratios = (
            values
            + self.lift(points, values)
            - self._log_volume(points)
            - self.wide.log_density(points)
        )
        return np.asarray(ratios[len(self.points) :] - np.median(ratios[: len(self.points)]))

    def _visit(self, points: Array, values: Array) -> bool:
        """Put particles on those points that need them, and say if any did."""
        high = values > np.quantile(self.values, 0.1)
        excess = self._excess(points[high], values[high])
        rows = np.flatnonzero(high)[np.argsort(-excess)[: (excess > _NEGLECTED).sum()]]
        rows = np.tile(rows, _MOST_REPEATS)[: self._count // 6]
        places = self._rng.choice(self._count, len(rows), replace=False)
        self.points[places], self.values[places] = points[rows], values[rows]
        return bool(len(rows))

    def _admit(self, seed: Proposal, points: Array) -> None:
        self._seeds, self._guide = [*self._seeds, seed][-_MOST_SEEDS:], None
        share = max(1 / len(self._seeds), 0.2) if len(self.points) else 1.0
        self.proposal = self.proposal.blend(seed, share) if share < 1 else seed
        new = points[self._rng.choice(len(points), math.ceil(share * self._count))]
        self.points = np.vstack([new, self._rng.permutation(self.points)])[: self._count]
        self.values, self._settled = np.full(len(self.points), np.nan), False

    def _resample(self, log_weights: Array) -> bool:
        """Renew the lift, given weights for the posterior. False if those had to be softened."""
        order, power = np.argsort(self.values), 1.0
        values, log_weights = self.values[order], (log_weights - log_weights.max())[order]
        while True:
            weights = np.exp(power * log_weights) + 1e-300
            self.lift = Lift.fit(self.points[order], values, weights)
            weights *= np.exp(self.lift(self.points[order], values))
            # A few survivors would lose the shape, which the sweeps take long to find again.
            if weights.sum() ** 2 > 0.3 * len(values) * (weights @ weights) or power < 1e-6:
                break
            power /= 2
        ladder = (np.arange(self._count) + self._rng.random()) / self._count
        rows = order[np.searchsorted(np.cumsum(weights), ladder * weights.sum() * (1 - 1e-12))]
        self.points, self.values = self.points[rows], self.values[rows]
        return power == 1

    def _sweep(self, height: Callable[[Array], Array]) -> tuple[float, Array]:
        """Two jumps and two walks for each. Returns the jumps' success, and the places visited."""
        proposal, rng, count, accepted, visited = self.wide, self._rng, self._count, 0.0, []
        for _ in range(2):
            drawn = proposal.draw(count, rng)
            here, there = proposal.log_density(np.vstack([self.points, drawn])).reshape(2, -1)
            accepted += self._offer(height, drawn, here - there).mean() / 2
            strides = self._stride * rng.lognormal(0, 0.6, count)
            moved = self._offer(height, *proposal.walk(self.points, strides, rng)).mean()
            self._stride *= math.exp(2 * (moved - _WALK_ACCEPTANCE))
            visited.append(self.points.copy())
        return accepted, np.vstack(visited)

    def _offer(
        self, height: Callable[[Array], Array], candidates: Array, log_factors: Array
    ) -> Mask:
        values = height(candidates)
        odds = (
            values
            + self.lift(candidates, values)
            - self.values
            - self.lift(self.points, self.values)
            + log_factors
        )
        odds += self._log_volume(self.points) - self._log_volume(candidates)
        moved: Mask = odds > -self._rng.exponential(size=len(values))
        self.points[moved], self.values[moved] = candidates[moved], values[moved]
        return moved

    def _spreads(self) -> Array:
        """Shape (d,): robust to a heavy tail."""
        low, high = np.quantile(self.points, [0.05, 0.95], axis=0)
        return np.asarray(high - low)
