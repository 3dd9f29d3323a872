"""The default error model: the error over the sparsity, averaged where the query is."""

import numpy as np

import layg
from layg import Array, Emulator, Query, TrainingSet
from layg_backends._region import frame_of, relevance
from layg_backends.error_models._ratio_distribution import RatioDistribution
from layg_backends.error_models._scale_kernels import nearby_mean

_MOST_POINTS = 1000
_REGIONAL_SHARE = 0.3
_HUGE = 1e100


class LocalScale:
    """Scales any emulator's `sparsity` by the leave-one-out errors of the points nearby.

    So a rough patch is mistrusted without spoiling the rest, and the reverse.

    Args:
        neighbors: how many points set the scale at a query.

    Attributes:
        distribution: that of |e|/ρ over the relevant points, as in `ratio`. None until calibrated.
    """

    def __init__(self, neighbors: int = 12) -> None:
        self._neighbors = layg.check_count("neighbors", neighbors, 2)
        self.distribution: RatioDistribution | None = None
        self._factor = np.inf

    def calibrate(
        self, emulator: Emulator, training: TrainingSet, rng: np.random.Generator, /
    ) -> None:
        rows = np.arange(len(training))
        if len(rows) > _MOST_POINTS:
            rows = np.sort(rng.choice(rows, _MOST_POINTS, replace=False))
        query, trial = emulator.leave_out(rows), training.take(rows)
        predictions, exact = query.predict(), trial.eta(trial.inputs, trial.outputs)
        usable = np.isfinite(exact) & np.isfinite(predictions[:, 0]) & (query.sparsity > 0)
        usable &= np.isfinite(query.sparsity)
        self._factor = np.inf
        # The plane takes n + 1 points, and only those beyond them say anything of the error.
        if usable.sum() < max(self._neighbors + 1, training.inputs.shape[1] + 8):
            return

        trial, exact = trial.take(np.flatnonzero(usable)), exact[usable]
        errors = np.abs(trial.eta(trial.inputs, predictions[usable]) - exact)
        errors = np.nan_to_num(errors, nan=_HUGE, posinf=_HUGE) + np.spacing(np.abs(exact))
        self._frame = frame_of(training, whiten=True)
        self._steepens = training.outputs.shape[1] > 1 and bool(training.depths.any())
        located = self._frame(trial.inputs)
        ratios = errors / query.sparsity[usable]
        self._columns = np.ascontiguousarray(located.T)
        self._squares = np.minimum(ratios, _HUGE) ** 2 / self._steepness(located)

        # Neighbours are few, so their mean is drawn toward one over the whole region. That one is
        # trimmed: a wild point should count where it is, and not everywhere.
        weights = relevance(trial.depths - trial.depths.min())
        ceiling = 4 * _quantile(self._squares, weights, 0.9)
        self._regional = float(np.average(np.minimum(self._squares, ceiling), weights=weights))
        scores = np.sqrt(self._squares / self._scale(located, skip=1))
        self._factor = max(2.0, _quantile(scores, weights, 0.955))
        self.distribution = RatioDistribution(ratios[weights > 0.1])

    def bound(self, query: Query, /) -> Array:
        """Shape (q,): the 95.5% bound."""
        return np.asarray(self._factor * np.sqrt(self.variance(query)))

    def variance(self, query: Query, /) -> Array:
        if self._factor == np.inf:
            return np.full(len(query.points), np.inf)
        located = self._frame(query.points)
        scale = self._scale(located, skip=0) * self._steepness(located)
        with np.errstate(over="ignore"):
            return np.asarray(scale * query.sparsity**2)

    def _scale(self, located: Array, skip: int) -> Array:
        means = np.empty(len(located))
        nearby_mean(located, self._columns, self._squares, skip, self._neighbors, means)
        return (1 - _REGIONAL_SHARE) * means + (_REGIONAL_SHARE * self._regional + 1e-300)

    def _steepness(self, located: Array) -> Array | float:
        """The square of ln L's slope in the outputs, which grows with distance from the peak."""
        return 1 + np.vecdot(located, located) if self._steepens else 1.0


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
