"""The default error model: the error over the sparsity, averaged where the query is."""

import numpy as np
from numpy.typing import NDArray

import layg
from layg import Array, Emulator, Query, TrainingSet
from layg_backends._blocks import blocks
from layg_backends._compile import unchecked
from layg_backends._region import frame_of, relevance
from layg_backends.error_models._ratio_distribution import RatioDistribution
from layg_backends.error_models._scale_kernels import nearby_scale, variances

_MOST_POINTS = 1000
_HUGE = 1e100
_variances = unchecked(variances)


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
        self._fitted: tuple[Array, Array, Array, Array, int, float, bool] | None = None

    def calibrate(
        self, emulator: Emulator, training: TrainingSet, rng: np.random.Generator, /
    ) -> None:
        rows = np.arange(len(training))
        if len(rows) > _MOST_POINTS:
            rows = np.sort(rng.choice(rows, _MOST_POINTS, replace=False))
        parts = blocks(len(rows), training.outputs.shape[1])
        errors, sparsity = np.hstack([_trial(emulator, training, rows[part]) for part in parts])
        usable = ~np.isnan(errors) & (sparsity > 0) & np.isfinite(sparsity)
        self._factor, self._fitted = np.inf, None
        # The plane takes n + 1 points, and only those beyond them say anything of the error.
        count, n = int(usable.sum()), training.inputs.shape[1]
        if count < n + 2:
            return

        rows, ratios = rows[usable], errors[usable] / sparsity[usable]
        frame = frame_of(training, whiten=True)
        located, depths = frame(training.inputs[rows]), training.depths[rows]
        columns = np.ascontiguousarray(located.T)
        # The square of ln L's slope in the outputs grows with the distance from the peak.
        steepens = training.outputs.shape[1] > 1 and bool(training.depths.any())
        squares = np.minimum(ratios, _HUGE) ** 2
        scaled = squares / (1 + steepens * np.vecdot(located, located))

        # Neighbours are few, so their mean is drawn toward one over the whole region. That one is
        # trimmed: a wild point should count where it is, and not everywhere.
        weights = relevance(depths - depths.min())
        ceiling = 4 * _quantile(scaled, weights, 0.9)
        regional = float(np.average(np.minimum(scaled, ceiling), weights=weights))
        scales, rest = np.empty(len(located)), (min(self._neighbors, count - 1), regional, steepens)
        nearby_scale(located, columns, scaled, 1, *rest, scales)
        matrix = np.ascontiguousarray(frame.matrix)
        self._fitted = frame.center, matrix, columns, scaled, *rest
        if count < max(self._neighbors + 1, n + 8):  # enough for an estimate, but not for a bound
            return
        scores = np.sqrt(squares / scales)
        self._factor = max(2.0, _quantile(scores, weights, 0.955)) * getattr(
            emulator, "optimism", 1
        )
        self.distribution = RatioDistribution(ratios[weights > 0.1])

    def bound(self, query: Query, /) -> Array:
        """Shape (q,): the 95.5% bound."""
        if self._factor == np.inf:
            return np.full(len(query.points), np.inf)
        return np.sqrt(self.variance(query)) * self._factor

    def variance(self, query: Query, /) -> Array:
        if not self._fitted:
            return np.full(len(query.points), np.inf)
        found, plain = np.empty(len(query.points)), np.ascontiguousarray
        _variances(plain(query.points, float), plain(query.sparsity, float), *self._fitted, found)
        return found


def _trial(emulator: Emulator, training: TrainingSet, rows: NDArray[np.int64]) -> Array:
    """Shape (2, q): each row's leave-one-out error in eta, or NaN if it has none, and its ρ."""
    query, trial = emulator.leave_out(rows), training.take(rows)
    predictions, exact = query.predict(), trial.eta(trial.inputs, trial.outputs)
    usable = np.isfinite(exact) & np.isfinite(predictions[:, 0]) & np.isfinite(query.sparsity)
    errors = np.full(len(rows), np.nan)
    if usable.any():
        found = np.abs(trial.eta(trial.inputs[usable], predictions[usable]) - exact[usable])
        rounding = np.spacing(np.abs(exact[usable]))
        errors[usable] = np.nan_to_num(found, nan=_HUGE, posinf=_HUGE) + rounding
    return np.array([errors, query.sparsity])


def _quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
