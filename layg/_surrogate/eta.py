"""What an emulator is told of a posterior: how remote each result is, and whose error matters."""

import numpy as np

from layg._core.records import Array, keys
from layg._exact.table import UNKNOWN, Table
from layg._model.model import Model
from layg._model.peak import PeakModel
from layg._surrogate.penalties import penalised
from layg._surrogate.scores import Scores

# So near to the posterior's extent and yet so deep, a point is off a ridge.
_BESIDE, _STEEP = 1.5, 25
_HIGHEST = 50  # points, which show how widely a derived parameter ranges


class Eta:
    """`TrainingSet.eta`, with `TrainingSet.depths`, for the rows that these scores cover.

    A point just beside a thin ridge is not remote. Until enough points have hit the ridge, the
    latest near misses are all there is to learn from. So they are if most of the latest points miss
    it, as the fit has then misplaced it. Their outputs are as telling, unless they are ln L itself.

    A penalty is infinitely remote, and is never fitted.

    `exact` remembers ln L at exact outputs, which every fit and calibration asks for again.
    """

    def __init__(
        self, model: Model, table: Table, scores: Scores, exact: dict[bytes, float]
    ) -> None:
        if isinstance(model, PeakModel) and model.profiles_derived:
            best = np.argsort(-scores.values)[:_HIGHEST]
            model, exact = model.mindful(table.outputs[best], scores.points[best]), {}
        self._model, self._table, self._scores, self._exact = model, table, scores, exact
        self.depths = depths = scores.depths.copy()
        self._hosts, self._beside = np.flatnonzero(depths <= 1), np.arange(0)
        few = 4 * (len(model.slow) + 3)
        lost = len(self._hosts) < few or np.median(depths[-few // 4 :]) > _STEEP
        if lost and not model.is_scalar(table.outputs):
            located = model.coordinates.forward(scores.points)[:, model.slow]
            low, high = np.quantile(located[self._hosts], [0, 1], axis=0)
            near = (np.abs(located - (low + high) / 2) <= _BESIDE * (high - low) / 2).all(axis=1)
            self._beside = np.flatnonzero(near & (depths > _STEEP) & np.isfinite(scores.values))
            self._beside = self._beside[-few:]
            depths[self._beside] = _BESIDE**2
        depths[penalised(table, scores)] = np.inf

    def __call__(self, inputs: Array, outputs: Array) -> Array:
        """ln L, at a row's own fast values if it has been given any, else at the best known."""
        model, table, scores = self._model, self._table, self._scores
        rows, known = table.find(inputs), table.outputs
        rows[rows >= len(scores)] = UNKNOWN
        if (beside := np.isin(rows, self._beside)).any():
            # ln L is so steep there that an error counts only as it would on the ridge.
            hosts = self._hosts[rows[beside] % len(self._hosts)]
            inputs, outputs = inputs.copy(), outputs.copy()
            outputs[beside] += known[hosts] - known[rows[beside]]
            inputs[beside], rows[beside] = table.inputs[hosts], hosts
        typical = scores.typical[np.maximum(rows, 0)]
        fast = np.where((rows >= 0)[:, None] & ~np.isnan(typical), typical, scores.peak[model.fast])
        points = model.join(inputs, fast)
        if not (len(rows) and rows.min() >= 0 and np.array_equal(outputs, known[rows])):
            return model.score(table.keeping_sign(outputs), points)
        names = keys(points)
        new = [row for row, name in enumerate(names) if name not in self._exact]
        values = model.score(outputs[new], points[new])
        self._exact.update(zip([names[row] for row in new], values.tolist(), strict=True))
        return np.array([self._exact[name] for name in names])

    def derive(self, outputs: Array) -> Array:
        """`TrainingSet.derive`. The parameters are held at the best exact point."""
        model, best = self._model, self._scores.points[self._scores.values.argmax()]
        points = np.tile(best, (len(outputs), 1))
        try:
            with np.errstate(all="ignore"):
                return model.derive(self._table.keeping_sign(outputs), points)
        except Exception:  # it need work only in the posterior, where the samples will try it
            return np.full((len(outputs), len(model.derived)), np.nan)
