"""A smooth function for emulators and error models to be tried on."""

from dataclasses import dataclass

import numpy as np

from layg._core.records import Array, TrainingSet


@dataclass(frozen=True)
class Waves:
    """No polynomial. Its outputs vary by about 1 around `level`, over a box `scale` wide."""

    dimension: int = 2
    outputs: int = 2
    scale: float = 1.0
    level: float = 3.0
    gain: float = 1.0
    """The unit of eta."""

    def __call__(self, points: Array) -> Array:
        """Points (q, n) to outputs (q, m)."""
        phases = 4 * (points / self.scale - 2)[:, :, None] + np.arange(self.outputs)
        return np.asarray(self.level + np.sin(phases).sum(axis=1))

    def eta(self, points: Array, outputs: Array) -> Array:
        return np.asarray(self.gain * outputs.sum(axis=1))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Points (count, n) of the box, which is off the origin."""
        return self.scale * (2 + rng.random((count, self.dimension)))

    def training(self, points: Array) -> TrainingSet:
        return TrainingSet(points, self(points), self.eta, np.zeros(len(points)))
