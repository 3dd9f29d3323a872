"""ln(posterior) at each training point."""

import numpy as np

from layg._core.records import Array, Rows, keys
from layg._exact.table import Table
from layg._model.model import Model

_DEEPEST = 1e8  # powers of a depth must not overflow
# So near to the posterior's extent and yet so deep, a point is off a ridge.
_BESIDE, _STEEP = 1.5, 25


class Scores:
    """The table holds slow parameters only. This adds the best fast values known for each row."""

    def __init__(self, model: Model, table: Table) -> None:
        self._model, self._table = model, table
        self._log_volume = model.coordinates.log_volume
        self._bent = bool(model.coordinates.table[:, 1].any())
        self._values = np.empty(0)
        self._best_fast = np.empty((0, len(model.fast)))
        self._typical_fast = self._best_fast
        self._peak_fast = model.prior.start[model.fast]
        self._peak = -np.inf
        self._exact: dict[bytes, float] = {}
        self._hosts = self._beside = np.arange(0)

    @property
    def values(self) -> Array:
        """Shape (N,): ln(posterior) at each row, in the prior's coordinates."""
        self._catch_up()
        return self._values

    @property
    def points(self) -> Array:
        """Shape (N, d): each row with its fast values."""
        self._catch_up()
        return self._model.join(self._table.inputs, self._best_fast)

    def notice(self, points: Array, values: Array) -> None:
        """Keep the fast values of the highest point that a sampler has seen."""
        values = values + self._log_volume(points)
        if values.max(initial=-np.inf) > self._peak:
            best = values.argmax()
            self._peak, self._peak_fast = values[best], points[best, self._model.fast]

    def notice_one(self, points: Array, value: float) -> None:
        """The same for a batch of one, which is seldom the highest."""
        if self._bent or value > self._peak:
            self.notice(points, np.array([value]))

    def offer(self, rows: Rows, fast: Array) -> None:
        """Try these fast values at these rows, and keep those that do better."""
        self._catch_up()
        values = self._score(rows, fast)
        better = values > self._values[rows]
        self._values[rows[better]], self._best_fast[rows[better]] = values[better], fast[better]

    def rescore(self) -> None:
        """The model's prior has changed."""
        self._catch_up()
        self._values = self._score(np.arange(len(self._values)), self._best_fast)

    def vary(self, rows: Rows, fast: Array) -> None:
        """Measure errors at these fast values from now on, where they are typical of a sample.

        At the best fast values, an error that they could absorb would not show.
        """
        self._catch_up()
        typical = self._score(rows, fast) > self._values[rows] - 3 - 2 * len(self._model.fast)
        self._typical_fast[rows] = np.where(typical[:, None], fast, self._best_fast[rows])

    def relate(self, modes: list[Array], first: int = 0) -> None:
        """From this row on, try the fast values that samples (k, d) of each mode suggest there."""
        slow, fast, rows = self._model.slow, self._model.fast, np.arange(first, len(self._table))
        for samples in modes if len(fast) and len(rows) else []:
            mean, scales = samples.mean(axis=0), samples.std(axis=0) + np.finfo(float).tiny
            scaled = (samples - mean) / scales
            slopes = np.linalg.lstsq(scaled[:, slow], scaled[:, fast])[0]
            expected = (self._table.inputs[rows] - mean[slow]) / scales[slow] @ slopes
            scatter = (scaled[:, fast] - scaled[:, slow] @ slopes)[rows % len(samples)]
            self.offer(rows, mean[fast] + scales[fast] * expected)
            self.vary(rows, mean[fast] + scales[fast] * (expected + scatter))

    def eta(self, inputs: Array, outputs: Array) -> Array:
        """ln L, at a row's own fast values if it has been given any, else at the best known."""
        self._catch_up()
        fast = np.tile(self._peak_fast, (len(inputs), 1))
        rows, known = self._table.find(inputs), self._table.outputs
        if (beside := np.isin(rows, self._beside)).any():
            # ln L is so steep there that an error counts only as it would on the ridge.
            hosts = self._hosts[rows[beside] % len(self._hosts)]
            inputs, outputs = inputs.copy(), outputs.copy()
            outputs[beside] += known[hosts] - known[rows[beside]]
            inputs[beside], rows[beside] = self._table.inputs[hosts], hosts
        typical = self._typical_fast[np.maximum(rows, 0)]
        fast = np.where((rows >= 0)[:, None] & ~np.isnan(typical), typical, fast)
        points = self._model.join(inputs, fast)
        if not (len(rows) and rows.min() >= 0 and np.array_equal(outputs, known[rows])):
            return self._model.score(outputs, points)
        # Every fit and calibration asks again for the exact outputs' own values.
        names = keys(points)
        new = [row for row, name in enumerate(names) if name not in self._exact]
        values = self._model.score(outputs[new], points[new])
        self._exact.update(zip([names[row] for row in new], values.tolist(), strict=True))
        return np.array([self._exact[name] for name in names])

    def depths(self) -> Array:
        """1 is at about the 99% contour, or holds n + 2 points at least."""
        values, n = self.values, len(self._model.slow)
        if not np.isfinite(values).any():
            return np.zeros(len(values))
        depths = values.max() - values
        nearest = np.sort(depths[np.isfinite(depths)])[: n + 2]
        return np.asarray(np.minimum(depths / max(n + 3, nearest[-1]), _DEEPEST))

    def training_depths(self) -> Array:
        """`TrainingSet.depths`, by which a point just beside a thin ridge is not remote.

        Until enough points have hit the ridge, the latest near misses are all there is to learn
        from. So they are if most of the latest points miss it, as the fit has then misplaced it.
        Their outputs are as telling, unless they are ln L itself.
        """
        depths, outputs = self.depths(), self._table.outputs
        self._hosts, self._beside = np.flatnonzero(depths <= 1), np.arange(0)
        few = 4 * (len(self._model.slow) + 3)
        lost = len(self._hosts) < few or np.median(depths[-few // 4 :]) > _STEEP
        if lost and not self._model.is_scalar(outputs):
            located = self._model.coordinates.forward(self.points)[:, self._model.slow]
            low, high = np.quantile(located[self._hosts], [0, 1], axis=0)
            near = (np.abs(located - (low + high) / 2) <= _BESIDE * (high - low) / 2).all(axis=1)
            self._beside = np.flatnonzero(near & (depths > _STEEP) & np.isfinite(self.values))
            self._beside = self._beside[-few:]
            depths[self._beside] = _BESIDE**2
        return depths

    def _catch_up(self) -> None:
        rows = np.arange(len(self._values), len(self._table))
        if len(rows):
            fast = np.tile(self._peak_fast, (len(rows), 1))
            self._values = np.append(self._values, self._score(rows, fast))
            self._best_fast = np.vstack([self._best_fast, fast])
            self._typical_fast = np.vstack([self._typical_fast, np.full(fast.shape, np.nan)])

    def _score(self, rows: Rows, fast: Array) -> Array:
        points = self._model.join(self._table.inputs[rows], fast)
        values = self._model.log_posterior(self._table.outputs[rows], points)
        return np.asarray(values + self._log_volume(points))
