"""The posterior according to the surrogate, which costs no exact call."""

import numpy as np

from layg._core.records import Array, Mask, Notify
from layg._core.settings import Learning
from layg._exact.table import UNKNOWN, Table
from layg._model.model import Model
from layg._surrogate.scores import Scores
from layg._surrogate.surrogate import Surrogate

_BLOCK_NUMBERS = 1 << 20  # 8 MB of outputs at a time


class EmulatedPosterior:
    """Joins a model to a surrogate for its theory. Points have shape (q, d)."""

    def __init__(
        self,
        model: Model,
        table: Table,
        learning: Learning,
        rng: np.random.Generator,
        notify: Notify,
    ) -> None:
        self.model, self.table, self.scores = model, table, Scores(model, table)
        self.surrogate = Surrogate(
            learning, table, self.scores.eta, self.scores.depths, rng, notify
        )
        self.notice = self.scores.notice

    def __call__(self, points: Array) -> Array:
        """ln(posterior), with no gate and no counting."""
        model, surrogate = self.model, self.surrogate
        values = model.log_prior(points)
        (rows,) = (values > -np.inf).nonzero()
        if surrogate.classifier and len(rows):
            failing = surrogate.fails(points[rows].take(model.slow, 1))
            values[rows[failing]], rows = -np.inf, rows[~failing]
        for part in self.blocks(len(rows)):
            inside = points.take(rows[part], 0)
            outputs = surrogate.query(inside.take(model.slow, 1)).predict()
            values[rows[part]] += model.score(outputs, inside)
        return values

    def outputs(self, points: Array) -> tuple[Array, Array, Mask]:
        """Outputs (q, m), stored or else predicted; their errors in ln L; which were predicted."""
        surrogate, table, slow = self.surrogate, self.table, points.take(self.model.slow, 1)
        rows = table.find(slow)
        emulated, errors = rows == UNKNOWN, np.zeros(len(points))
        outputs = np.full((len(points), table.outputs.shape[1]), np.nan)
        outputs[rows >= 0] = table.outputs[rows[rows >= 0]]
        if surrogate.ready and emulated.any():
            query = surrogate.query(slow[emulated])
            outputs[emulated] = query.predict()
            errors[emulated] = surrogate.caution * surrogate.errors(query)
            outputs[emulated & surrogate.fails(slow)] = np.nan
        return outputs, errors, emulated

    def blocks(self, count: int) -> list[slice]:
        """Slices of `count` points, each few enough for their outputs to take little memory."""
        outputs = self.table.outputs
        step = max(1, _BLOCK_NUMBERS // max(outputs.shape[1], 1024))
        return [slice(first, first + step) for first in range(0, count, step)]
