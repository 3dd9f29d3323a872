"""How far the emulator's errors may move the numbers that some weighted points give."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from layg._core.records import Array, Rows
from layg._design.known import Known
from layg._design.track_record import TrackRecord
from layg._surrogate.cells import cells
from layg._surrogate.influence import MARGIN, Influence, gain

_INSIDE = 1.5  # the depth to which an exact point holds the fit in the posterior
_LARGEST = 1e4  # in ln L: an error that is unknown counts as this
_STANDS_OUT = 3.0  # times the usual error
_UNRESOLVED = 1e-4  # of the posterior: 10,000 samples hold one point of so little
# So much gain is feared whatever the record. Where a ridge runs out of what is known, far more may
# lie beyond than an exact call at its end can show.
_PLAIN_GAIN = math.expm1(2)
_PICKED = 2  # random points that a picked one is worth against noise, as it lies further out
# Over the root of the error, with one point and with many: what nine in ten unfinished runs of the
# published problems are within.
_SHIFTS = (3.0, 0.6)
_BLOCK = 4096  # points at a time, to bound the memory
_FEW = 3  # points beyond those of a plane, which tell an error's size only to a factor of two


def inside(known: Known) -> Rows:
    """The places in the training set of the points that lie in the posterior."""
    return np.flatnonzero(known.scores.depths[known.emulator.surrogate.rows] <= _INSIDE)


@dataclass(frozen=True, eq=False)
class Standing:
    """The `columns` (q, c) are the parameters, and any derived values after them."""

    columns: Array
    weights: Array
    """They add up to 1."""
    errors: Array
    """The error model's standard deviations of ln L, as the tests correct them."""
    count: float
    """The exact points that the fit rests on there."""
    record: TrackRecord
    nearest: Callable[[Array], Rows]
    """Gives the exact point that is nearest to each of some rows of the columns."""

    @classmethod
    def of(
        cls, known: Known, record: TrackRecord, columns: Array, weights: Array, stated: Array
    ) -> Self:
        weights, n = weights / weights.sum(), len(known.model.slow)
        count = len(inside(known))
        caution = record.understatement * (1 + _FEW / max(count - n, 1))
        errors, order = np.fmin(caution * stated, _LARGEST), np.argsort(-stated)
        errors[order[np.cumsum(weights[order]) < _UNRESOLVED]] = 0
        points = columns[:, : len(known.model.names)]
        exact = known.scores.points[known.emulator.surrogate.rows]
        nearest = cells(known.model, points, weights, exact)
        return cls(columns, weights, errors, count, record, nearest)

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
        errors add up as noise does. Those that stand out add up in full, as far as they lie round
        the same exact point. What is not noise also raises the mean of exp(Δ), by half its square.
        """
        usual, variance = self._usual, np.zeros(self.influence.sizes.shape)
        misfit = 1 - min(self.record.noise / (self.typical + 1e-30), 1) ** 2
        raises, raised = misfit * np.minimum(usual, 1) ** 2 / 2, 0 * variance
        count = self.count * _PICKED / (1 + (_PICKED - 1) * misfit)
        for first in range(0, len(usual), _BLOCK):
            part = slice(first, first + _BLOCK)
            pulls, weights = self.influence(self.columns[part]), self.weights[part]
            variance += np.tensordot(weights * usual[part] ** 2, pulls**2, 1) / count
            raised += np.tensordot(weights * raises[part], pulls, 1)
        if len(rows := np.flatnonzero(self._gains)):
            places = np.unique(self.nearest(self.columns[rows]), return_inverse=True)[1]
            hidden, gains = np.zeros((len(rows), *variance.shape)), self.weights * self._gains
            pulls = gains[rows, None, None] * np.abs(self.influence(self.columns[rows]))
            np.add.at(hidden, places, pulls)
            variance += (hidden**2).sum(axis=0) / MARGIN**2  # a worst case needs no margin
        return np.asarray(np.sqrt(variance + (raised / MARGIN) ** 2))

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
        usual = self.weights @ self._usual**2 / self.count
        return math.sqrt(usual + (self.weights @ self._gains) ** 2)

    def stakes(self) -> Array:
        """Shape (q,): each point's part in that, which adds up to 1."""
        levers = 1 + (self.influence.standard(self.columns) ** 2).max(axis=1)
        parts = self.weights * levers * (self._usual / math.sqrt(self.count) + self._gains + 1e-300)
        return np.asarray(parts / parts.sum())

    @functools.cached_property
    def _usual(self) -> Array:
        return np.minimum(self.errors, _STANDS_OUT * self.typical)

    @functools.cached_property
    def _gains(self) -> Array:
        """What each weight could gain from the rest of its error, as a share of itself."""
        gains = gain(self.errors - self._usual)
        return np.maximum(gains * self.record.fulfilment, np.minimum(gains, _PLAIN_GAIN))
