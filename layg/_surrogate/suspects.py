"""Points that were emulated high outside the trust region, which the audit is to compute."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._surrogate.gate import Gate

_MOST = 3  # as each costs a call


@saved
@dataclass(frozen=True, eq=False)
class Suspects:
    """Slow points, each after its gap from the depth of a usual sample. The nearest come first."""

    found: tuple[tuple[float, Array], ...] = ()

    def with_nearest(self, points: Array, values: Array, gate: Gate) -> Self:
        """A prediction far above the peak is as surely wrong as one far below it."""
        gaps = np.abs(gate.depths(points, values) - gate.shape)
        if not gaps.min() < 3 * np.sqrt(gate.shape):
            return self
        found = [*self.found, (float(gaps.min()), points[gaps.argmin()])]
        return type(self)(tuple(sorted(found, key=lambda pair: pair[0])[:_MOST]))
