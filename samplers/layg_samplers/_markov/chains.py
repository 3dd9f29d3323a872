"""The state of one process's chains, and the history of all of them."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from layg import Array, Team

Mask: TypeAlias = NDArray[np.bool_]
T = TypeVar("T")


class Chains:
    """Points (c, d) with their values (c,) under a density that changes with `version()`."""

    batches = True
    """Whether to `evaluate` the candidates of several steps at once, where they are known."""

    def __init__(
        self,
        points: Array,
        log_density: Callable[[Array], Array],
        version: Callable[[], int] = lambda: 0,
    ) -> None:
        self.points = points.copy()
        self._log_density, self._version = log_density, version
        self.version = version()
        """That of the density which gave `values`."""
        self.values = log_density(points)

    def step(
        self, candidates: Array, log_hastings: Array | float, rng: np.random.Generator
    ) -> Mask:
        """One Metropolis-Hastings step toward candidates (c, d). Says which chains moved."""
        values = self.evaluate(candidates)
        return self.offer(candidates, values, log_uniform(len(values), rng) - log_hastings)

    def evaluate(self, candidates: Array) -> Array:
        """The values at candidates (q, d), with `values` brought to the same version.

        Each further pass follows a new exact result at one of these points, so the loop ends.
        """
        while True:
            if self.version != self._version():
                self.version = self._version()
                self.values = self._log_density(self.points)
                continue
            values = self._log_density(candidates)
            if self.version == self._version():
                return values

    def offer(self, candidates: Array, values: Array, handicaps: Array) -> Mask:
        """Move the chains whose value would rise by more than their handicap, and say which.

        The handicap is ln(u) for a uniform u, less the logarithm of the Hastings factor.
        """
        accepted = values > self.values + handicaps
        np.copyto(self.points, candidates, where=accepted[:, None])
        np.copyto(self.values, values, where=accepted)
        return accepted


class Trace(NamedTuple):
    """The states that chains went through."""

    points: Array
    """Shape (steps, chains, d)."""
    values: Array
    """Shape (steps, chains)."""

    @classmethod
    def blank(cls, steps: int, chains: Chains) -> Self:
        return cls(np.empty((steps, *chains.points.shape)), np.empty((steps, len(chains.points))))

    @property
    def steps(self) -> int:
        return len(self.values)

    def record(self, step: int, chains: Chains) -> None:
        self.points[step], self.values[step] = chains.points, chains.values

    def last(self, steps: int) -> "Trace":
        return Trace(self.points[-steps:], self.values[-steps:])

    def after(self, earlier: "Trace | None") -> "Trace":
        """The earlier trace, if any, continued by this one."""
        return Trace(*map(np.concatenate, zip(earlier, self, strict=True))) if earlier else self

    def pooled(self, team: Team) -> "Trace":
        """The chains of all ranks side by side. Every rank must call it."""
        return Trace(*(np.concatenate(team.allgather(part), axis=1) for part in self))


def log_uniform(shape: int | tuple[int, ...], rng: np.random.Generator) -> Array:
    return -rng.standard_exponential(shape)


def agree(team: Team, value: T) -> T:
    """The first rank's value, so that no difference in rounding can part the ranks."""
    return team.allgather(value)[0]
