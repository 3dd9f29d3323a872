"""A model as a search for its best fit sees it."""

import numpy as np

from layg._core.protocols import Likelihood
from layg._core.records import Array
from layg._model.model import Model


class PeakModel(Model):
    """The search maximises ln(posterior) in the prior's coordinates. This makes that the objective.

    With `ignore_prior`, the prior only says where the parameters may go.
    """

    def __init__(self, likelihood: Likelihood, *, ignore_prior: bool) -> None:
        super().__init__(likelihood)
        self.ignore_prior = ignore_prior
        self._ridge: tuple[int, Array, Array] | None = None

    def log_prior(self, points: Array) -> Array:
        values = self.true_log_prior(points)
        if self.ignore_prior:
            values = np.where(values > -np.inf, 0.0, values)
        return np.asarray(values - self.coordinates.log_volume(points) + self.lift(points))

    def flatten(self, column: int, values: Array, drops: Array) -> None:
        """Lift a profile, which `drops` below the peak at these values, to the peak's height.

        The emulator learns best where the objective is high, and so learns the whole profile.
        """
        order = np.argsort(values)
        self._ridge = column, values[order], np.sqrt(np.maximum(drops[order], 0))

    def lift(self, points: Array) -> Array:
        if not self._ridge:
            return np.zeros(len(points))
        column, values, roots = self._ridge
        return np.asarray(np.interp(points[:, column], values, roots) ** 2)
