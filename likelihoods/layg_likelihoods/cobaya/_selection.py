"""Stands in for the chain of Cobaya's sampler, which a theory never sees.

A theory sees proposals, and not which of them were accepted. So it keeps a selection, and
weights that until its posterior values are distributed as those of the posterior's own samples.
"""

import numpy as np

from layg import Array, Posterior
from layg_likelihoods.cobaya._likelihood import Cobaya

_KEPT = 300
_BANDS = 10


class Selection:
    """Points that were served, with the values that they were served at."""

    def __init__(self, posterior: Posterior, likelihood: Cobaya) -> None:
        self._posterior, self._likelihood = posterior, likelihood
        self._fast = np.array([parameter.fast for parameter in likelihood.parameters])
        self._kept: list[tuple[Array, float]] = []
        self._seen, self._stride = 0, 1
        self._typical = np.empty(0)
        """ln(posterior) at samples from the warm-up, if there was one."""
        if posterior.pilot:
            pilot = np.random.default_rng(0).choice(np.vstack(posterior.pilot), _KEPT)
            values = posterior.emulated_log_posterior(pilot)
            self._typical = values[np.isfinite(values)]
        # What lies below them all is burn-in, or a wild proposal.
        self._floor = self._typical.min() if len(self._typical) else -np.inf

    def notice(self, point: Array, output: Array) -> None:
        """Keep points from evenly over the run, however long it is."""
        self._seen += 1
        if self._seen % self._stride or not (value := self._value(point, output)) > self._floor:
            return
        self._kept.append((point, value))
        if len(self._kept) == 2 * _KEPT:
            self._kept, self._stride = self._kept[::2], 2 * self._stride

    def weighted(self) -> tuple[Array, Array, Array]:
        """All ranks' points (S, d), ln(posterior) (S,) and weights (S,). Every rank calls it."""
        parts = self._posterior.team.allgather((self._kept, self._typical))
        kept, typical = [item for part, _ in parts for item in part], parts[0][1]
        points, values = np.array([p for p, _ in kept]), np.array([v for _, v in kept])
        if not (kept and len(typical)):
            return points, values, np.ones(len(kept))
        # The sampler may have found a higher peak than the warm-up did.
        typical = typical + max(0, values.max() - typical.max() - 1)
        bands = np.digitize(values, np.quantile(typical, np.arange(1, _BANDS) / _BANDS))
        # Each band has the same mass, unless that would rest on a handful of points.
        return points, values, 1 / np.maximum(np.bincount(bands), len(kept) / (2 * _BANDS))[bands]

    def _value(self, point: Array, output: Array) -> float:
        joint = self._likelihood.log_prior(point) if self._likelihood.log_prior else 0
        log_likelihood = self._likelihood.score(output[None], point[None, self._fast])[0]
        return float(self._posterior.log_prior(point) + joint + log_likelihood)
