"""What a swarm asks of its proposal. A `Proposal` gives it, and itself uses a swarm to `widen`."""

from typing import Protocol, Self

import numpy as np

from layg._core.records import Array, Rows


class Proposing(Protocol):
    """`Proposal` describes each method."""

    def draw(self, count: int, rng: np.random.Generator) -> Array: ...

    def walk(
        self, points: Array, strides: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]: ...

    def blend(self, other: Self, share: float) -> Self: ...

    def refit(
        self, points: Array, effective: float, rng: np.random.Generator, weights: Array | None
    ) -> Self: ...

    def _log_volume(self, points: Array) -> Array: ...

    def _log_located_density(self, points: Array) -> Array: ...

    def _stretched(self, columns: Rows, share: float) -> Self: ...

    def _patched(self, points: Array, share: float) -> Self: ...
