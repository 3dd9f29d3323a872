"""The distances and the age of a flat universe. It stands for the slow part of a pipeline."""

import numpy as np
from cosmosis import DataBlock
from scipy.integrate import cumulative_trapezoid, trapezoid

COSMOLOGY = "cosmological_parameters"
HUBBLE_DISTANCE, HUBBLE_TIME = 2997.92, 9.778  # in Mpc / h and Gyr / h


def execute(block: DataBlock) -> int:
    matter, h, w = (block[COSMOLOGY, name] for name in ("omega_m", "h0", "w"))

    def rate(a: np.ndarray) -> np.ndarray:
        return h * np.sqrt(matter / a**3 + (1 - matter) / a ** (3 + 3 * w))

    z, a = np.linspace(0, 1.5, 151), np.linspace(1e-4, 1, 200)
    comoving = HUBBLE_DISTANCE * cumulative_trapezoid(1 / rate(1 / (1 + z)), z)
    block["distances", "z"] = z[1:]
    block["distances", "mu"] = 5 * np.log10((1 + z[1:]) * comoving) + 25
    block[COSMOLOGY, "age"] = HUBBLE_TIME * trapezoid(1 / (a * rate(a)), a)
    return 0
