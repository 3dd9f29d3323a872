"""A likelihood: simulated supernovae in a flat universe."""

import numpy as np
from scipy.integrate import quad

import layg
from layg import Array

_REDSHIFTS = np.geomspace(0.02, 1.5, 20)


class Supernovae:
    """Binned magnitudes for Ω_m = 0.3 and w = -1, free of noise, each with the error `scatter`."""

    parameters = (
        layg.Parameter("omega_m", (0.05, 0.6), start=0.35, width=0.05, label=r"\Omega_\mathrm{m}"),
        layg.Parameter("w", (-2.0, -0.3), start=-0.9, width=0.1),
        layg.Parameter("offset", (-1.0, 1.0), start=0.0, width=0.02, fast=True),
    )

    def __init__(self, scatter: float = 0.01) -> None:
        self._scatter = layg.check_positive("scatter", scatter)
        self._data = self.theory(np.array([0.3, -1.0]))

    def theory(self, slow: Array, /) -> Array:
        """The distance moduli, but for a constant."""
        matter, w = slow

        def slowness(z: float) -> float:
            return float(matter * (1 + z) ** 3 + (1 - matter) * (1 + z) ** (3 + 3 * w)) ** -0.5

        return 5 * np.log10([(1 + z) * quad(slowness, 0, z)[0] for z in _REDSHIFTS])

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        residuals = (output + fast[0] - self._data) / self._scatter
        return -0.5 * float(residuals @ residuals)
