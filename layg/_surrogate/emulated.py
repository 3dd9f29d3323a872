"""The posterior according to the surrogate, which costs no exact call."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from layg._core.records import Array, Mask, key
from layg._exact.table import UNKNOWN, Table
from layg._model.model import Model
from layg._surrogate.fitted import Fitted
from layg._surrogate.quadratic import Quadratic
from layg._surrogate.screen import predict_few

_BLOCK_NUMBERS = 1 << 20  # 8 MB of outputs at a time
_MOST_DOUBT = 3.0  # in ln L: how far the emulator's error raises a guess, so that it is looked at


@dataclass(frozen=True, eq=False)
class EmulatedPosterior:
    """Joins a model to a surrogate for its theory. Points have shape (q, d)."""

    model: Model
    table: Table
    surrogate: Fitted

    def __call__(
        self,
        points: Array,
        *,
        confined: bool = True,
        score: Callable[[Array, Array], Array] | None = None,
        on_lowering: Callable[[Array, Array], None] | None = None,
    ) -> Array:
        """ln(posterior), with no gate and no counting. It is lowered outside the trust region.

        `score` stands in for the model's. `on_lowering` is given those slow points and values.
        """
        model, surrogate = self.model, self.surrogate
        values, region = model.log_prior(points), surrogate.region if confined else None
        (rows,) = (values > -np.inf).nonzero()
        if surrogate.classifier and len(rows):
            failing = surrogate.fails(points[rows].take(model.slow, 1))
            values[rows[failing]], rows = -np.inf, rows[~failing]
        for part in self.blocks(len(rows)):
            inside = points.take(rows[part], 0)
            query = surrogate.query(slow := inside.take(model.slow, 1))
            found = values[rows[part]] + (score or model.score)(query.predict(), inside)
            if region and (out := region.excludes(slow, surrogate.errors(query))).any():
                if on_lowering:
                    on_lowering(slow[out], found[out])
                found[out] = region.lowered(slow[out], found[out])
            values[rows[part]] = found
        return values

    def height(self, points: Array) -> Array:
        """The same in the prior's coordinates."""
        return np.asarray(self(points) + self.model.coordinates.log_volume(points))

    def at(self, point: Array) -> float | None:
        """ln(posterior) at one point (d,) without a batch's cost, or None unless it is a plain one.

        A plain point is new, is inside the trust region, and is not expected to fail.
        """
        model, surrogate, points = self.model, self.surrogate, point[None]
        slow = points.take(model.slow, 1)
        if (prior := model.log_prior_at(point)) == -math.inf or key(slow) in self.table.rows:
            return None
        query, region = surrogate.query(slow), surrogate.region
        if not (region and region.holds(slow, surrogate.errors(query).item())):
            return None
        outputs = query.predict()
        if math.isnan(outputs.item(0)) or (surrogate.classifier and surrogate.fails(slow)[0]):
            return None
        return prior + model.score_at(outputs, points)

    def confine(self, points: Array, values: Array, errors: Array) -> Array:
        """Values from `outputs`, with its errors, as a sampler would have been given them."""
        surrogate, slow = self.surrogate, points.take(self.model.slow, 1)
        if not (region := surrogate.region):
            return values
        outside = (errors > 0) & region.excludes(slow, errors / surrogate.caution)
        return np.where(outside, region.lowered(slow, values), values)

    def errors(self, points: Array) -> Array:
        """The error model's standard deviations."""
        slow, surrogate = points.take(self.model.slow, 1), self.surrogate
        return np.concatenate(
            [surrogate.errors(surrogate.query(slow[part])) for part in self.blocks(len(slow))]
        )

    def proven_errors(self, points: Array) -> Array:
        """The same, but infinite while it has too few points to give a bound."""
        slow, surrogate = points[:1].take(self.model.slow, 1), self.surrogate
        bounded = np.isfinite(surrogate.error_model.bound(surrogate.query(slow))).all()
        return self.errors(points) if bounded else np.full(len(points), np.inf)

    def noise(self, points: Array) -> Array:
        """The part of those that the emulator puts down to noise in the theory, if it tells."""
        if not len(points):
            return np.empty(0)
        query = self.surrogate.query(points.take(self.model.slow, 1))
        if not hasattr(query, "noise"):
            return np.zeros(len(points))
        return np.asarray(self.surrogate.errors(query) * query.noise / query.sparsity)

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

    def guess(self, points: Array, quadratic: Quadratic | None) -> Array:
        """About the most that ln(posterior) may be, with no call of the likelihood."""
        if not quadratic:
            return np.full(len(points), np.inf)
        model, guesses = self.model, self.model.log_prior(points)
        (rows,) = (guesses > -np.inf).nonzero()
        for part in self.blocks(len(rows)):
            inside = points.take(rows[part], 0)
            query = self.surrogate.query(inside.take(model.slow, 1))
            doubts = np.fmin(self.surrogate.errors(query), _MOST_DOUBT)
            outputs = predict_few(query, self.table.outputs.shape[1])
            guesses[rows[part]] += quadratic(inside, outputs) + doubts
        return guesses

    def blocks(self, count: int) -> list[slice]:
        """Slices of `count` points, each few enough for their outputs to take little memory."""
        outputs = self.table.outputs
        step = max(1, _BLOCK_NUMBERS // max(outputs.shape[1], 1024))
        return [slice(first, first + step) for first in range(0, count, step)]
