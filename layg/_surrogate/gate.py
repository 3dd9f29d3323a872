"""How large an error a point may have and still be emulated."""

import math
from collections.abc import Callable

import numpy as np

from layg._core.records import Array

# The tolerance holds in full over the highest 68% of the posterior.
_OUTER_MASS = 0.317
_FAR = 1e300  # a depth past any real one, to end the table with


class Gate:
    """Loosens the tolerance below the peak, where little of the posterior lies.

    An error e over a mass Q adds Q (exp(e) - 1)² to the variance of the importance weights. Holding
    that level gives exp(e) - 1 ∝ Q^(-1/2), with Q the mass deeper than the point. Far out, e tends
    to half the depth, so that no allowed error can lift such a point to the peak.

    `peak` is ln(posterior) there, plus `log_volume`, which takes it to the prior's coordinates.
    `shape` is the mean depth of a sample: d/2 for a Gaussian.
    """

    def __init__(self, peak: float, shape: float, log_volume: Callable[[Array], Array]) -> None:
        from scipy.special import gammaincc

        self.peak, self.shape, self._log_volume = peak, shape, log_volume
        depths = np.linspace(0, 400 + 2 * shape, 2000)
        mass = np.clip(gammaincc(shape, depths) / _OUTER_MASS, 1e-300, 1)
        self._depths = np.append(depths, _FAR)
        self._log_factors = np.append(-0.5 * np.log(mass), 0.5 * _FAR)

    def depths(self, points: Array, log_posterior: Array) -> Array:
        return np.asarray(self.peak - log_posterior - self._log_volume(points))

    def allowance(self, tolerance: float, points: Array, log_posterior: Array) -> Array:
        """The limit on the error bound at slow points with these values."""
        depths = self.depths(points, log_posterior)
        log_factors = np.interp(depths, self._depths, self._log_factors, right=np.inf)
        log_scale = tolerance + math.log(-math.expm1(-tolerance))
        return np.asarray(np.logaddexp(0.0, log_scale + log_factors))
