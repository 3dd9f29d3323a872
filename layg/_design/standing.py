"""How far the emulator's errors may move the numbers that some weighted points give."""

import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from layg._core.records import Array, Rows
from layg._design.known import Known
from layg._design.track_record import TrackRecord
from layg._surrogate.cells import nearest
from layg._surrogate.influence import MARGIN, Influence, gain

_INSIDE = 1.5  # the depth to which an exact point holds the fit in the posterior
_LARGEST = 1e4  # in ln L: an error that is unknown counts as this
_STANDS_OUT = 3.0  # times the usual error
_PLAIN_GAIN = (
    1.0  # so much is feared whatever the record, as a weight can always lose all of itself
)
_FEW = 3  # points beyond those of a plane, which tell an error's size only to a factor of two
# Over the root of the error, with one point and with many: what nine in ten unfinished runs of the
# published problems are within.
_SHIFTS = (3.0, 0.6)
_ALONE = 4  # times the share of a cell: the weight of a point that is alone in it, more or less
_BLOCK = 4096  # points at a time, to bound the memory


def inside(known: Known) -> Rows:
    """The places in the training set of the points that lie in the posterior."""
    return np.flatnonzero(known.scores.depths[known.emulator.surrogate.rows] <= _INSIDE)


def inner_drop(known: Known) -> float:
    """How far below the peak's height such a point may lie."""
    return _INSIDE * (len(known.model.slow) + 3)


@dataclass(frozen=True, eq=False)
class Standing:
    """The `columns` (q, c) are the parameters, and any derived values after them."""

    columns: Array
    weights: Array
    """They add up to 1."""
    errors: Array
    """The error model's standard deviations of ln L, as the tests correct them."""
    cells: Rows
    """The exact point that is nearest to each."""
    count: int
    """The exact points that the fit rests on there."""
    record: TrackRecord
    apart: float = 0.0
    """In σ: what a coarse model's emulator adds to the `accuracy`."""

    @classmethod
    def of(
        cls, known: Known, record: TrackRecord, columns: Array, weights: Array, stated: Array
    ) -> Self:
        model, weights, count = known.model, weights / weights.sum(), len(inside(known))
        caution = record.understatement * (1 + _FEW / max(count - len(model.slow), 1))
        exact = known.scores.points[known.emulator.surrogate.rows]
        cells = nearest(model, columns[:, : len(model.names)], weights, exact)
        errors, apart = np.fmin(caution * stated, _LARGEST), known.trend and known.trend.error
        return cls(columns, weights, errors, cells, count, record, apart or 0.0)

    @functools.cached_property
    def influence(self) -> Influence:
        return Influence(self.columns, self.weights)

    @functools.cached_property
    def typical(self) -> float:
        """The r.m.s. error in ln L, in which no remote point counts for much."""
        most = max(2, 2 * float(np.median(self.errors)))
        return math.sqrt(self.weights @ np.minimum(self.errors, most) ** 2)

    @functools.cached_property
    def shift_errors(self) -> Array:
        """Shape (c, 4): the standard error of each statistic, in σ.

        A fit through M points integrates as well as M samples of its own error would, so the usual
        errors add up as noise does. Those that stand out add up in full within each cell. What is
        not noise also raises the mean of exp(Δ), by half its square. The last two are worst cases,
        and need no margin.
        """
        usual, variance = self._usual, np.zeros(self.influence.sizes.shape)
        misfit = 1 - min(self.record.noise / (self.typical + 1e-30), 1) ** 2
        raises, raised = misfit * np.minimum(usual, 1) ** 2 / 2, 0 * variance
        hidden = np.zeros((self.cells.max() + 1, *variance.shape))
        for first in range(0, len(usual), _BLOCK):
            part = slice(first, first + _BLOCK)
            pulls, weights = self.influence(self.columns[part]), self.weights[part]
            variance += np.tensordot(weights * self._shares[part] * usual[part] ** 2, pulls**2, 1)
            raised += np.tensordot(weights * raises[part], pulls, 1)
            (rows,) = (gains := weights * self._gains[part]).nonzero()
            stakes = gains[rows, None, None] * np.abs(pulls[rows])
            np.add.at(hidden, self.cells[part][rows], stakes)
            variance -= (1 - 1 / _ALONE) * (stakes**2).sum(axis=0) / MARGIN**2
        bounds = (hidden**2).sum(axis=0) + raised**2 + self.apart**2
        return np.asarray(np.sqrt(variance + bounds / MARGIN**2))

    @property
    def accuracy(self) -> float:
        """In σ: what no mean, width or limit is likely to have moved by."""
        return MARGIN * float(self.shift_errors.max()) + 1e-300

    def most_shift(self, *, found: bool) -> float:
        """In σ: a limit on the `accuracy`, which is of first order and overstates a large error.

        A posterior that has moved by s is wrong by about s² in ln L. If its peak is not yet
        `found`, all that is known is that no mean moves by more than the r.m.s. error.
        """
        most = math.sqrt(self.typical) * max(_SHIFTS[0] / math.sqrt(self.count), _SHIFTS[1])
        return math.inf if self.typical >= _LARGEST else max(most, self.typical * (not found))

    @property
    def mean_error(self) -> float:
        """The standard error of the mean of Δ, and so of ln Z."""
        hidden = np.bincount(self.cells, self.weights * self._gains)
        return math.sqrt(self.weights @ self._usual**2 / self.count + hidden @ hidden)

    def stakes(self) -> Array:
        """Shape (q,): each point's part in the `accuracy`, which add up to 1."""
        levers = 1 + (self.influence.standard(self.columns) ** 2).max(axis=1)
        parts = self.weights * levers * (self._usual * np.sqrt(self._shares) + self._gains + 1e-300)
        return np.asarray(parts / parts.sum())

    @functools.cached_property
    def _shares(self) -> Array:
        """That of the posterior for which each one's exact point stands: less, where they crowd."""
        # Its own weight is left out, which would only show how few the points are.
        others = np.bincount(self.cells, self.weights)[self.cells] - self.weights
        return np.asarray(others.clip(self.weights / _ALONE, 1 / self.count))

    @functools.cached_property
    def _usual(self) -> Array:
        return np.minimum(self.errors, _STANDS_OUT * self.typical)

    @functools.cached_property
    def _gains(self) -> Array:
        """What each weight could gain from the rest of its error, as a share of itself."""
        gains = gain(self.errors - self._usual)
        return np.maximum(gains * self.record.fulfilment, np.minimum(gains, _PLAIN_GAIN))
