"""All that a step may read. It changes none of it, and never calls the theory."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._core.settings import Learning
from layg._exact.table import FAILED, UNKNOWN, Table
from layg._exact.trial import Entry, Forecast, Wanted, traced
from layg._exact.trials import Trials
from layg._model.model import Model
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.scores import Scores, heights
from layg._surrogate.trend import Trend


@dataclass(frozen=True, eq=False)
class Known:
    """Points have shape (q, d). A *height* is ln(posterior) in the prior's coordinates."""

    model: Model
    learning: Learning
    trials: Trials
    table: Table
    """The results that have come."""
    scores: Scores
    slots: int
    """How many calls can run at once."""
    spent: int
    limit: int | None
    reserve: int
    """The last calls of that budget, which only an audit may spend."""
    fit: Callable[[], EmulatedPosterior]
    trend: Trend | None = None
    """A coarse model's emulator, if one is in use."""
    stored: int = 0
    """So many first rows of the table were in the store when the run began."""

    @functools.cached_property
    def emulator(self) -> EmulatedPosterior:
        """That of the state's recipe. It is fitted only if a step asks for it."""
        return self.fit()

    @property
    def calls_left(self) -> float:
        """To learn from."""
        return (np.inf if self.limit is None else self.limit) - self.spent - self.reserve

    @property
    def store_alone(self) -> bool:
        """Whether it may make no call at all."""
        return self.limit == 0

    @property
    def pending(self) -> Array:
        """Shape (p, n): the slow points that are being computed."""
        return np.reshape([entry.slow for entry in self.trials.out], (-1, len(self.model.slow)))

    def batch_size(self, wanted: int) -> int:
        """At least `wanted`, and enough to leave no slot idle."""
        return -(-wanted // self.slots) * self.slots

    def rows(self, points: Array) -> Rows:
        """Each one's row of the table, or `FAILED`, or `UNKNOWN`."""
        return self.table.find(self.table.rounding.slow(points.take(self.model.slow, 1)))

    def output(self, point: Array) -> Array | None:
        """The exact output at one point (d,), if there is any."""
        row = self.rows(point[None])[0]
        return self.table.outputs[row] if row >= 0 else None

    def heights(self, points: Array) -> Array:
        """The exact ones. NaN where the prior allows a point whose result has not come."""
        values, rows = np.full(len(points), -np.inf), self.rows(points)
        values[(rows == UNKNOWN) & (self.model.log_prior(points) > -np.inf)] = np.nan
        found = rows > FAILED
        values[found] = heights(self.model, self.table.outputs[rows[found]], points[found])
        return values

    def untried(self, points: Array) -> Mask:
        """Which of them have no result and no trial. One that was given up is not tried again."""
        slow = self.table.rounding.slow(points.take(self.model.slow, 1))
        return np.asarray(~self.trials.asked_for(slow) & (self.table.find(slow) == UNKNOWN))

    def are_new(self, points: Array) -> Mask:
        """Which of them would be worth a trial."""
        new = self.untried(points)
        new[new] = self.model.log_prior(points[new]) > -np.inf
        return new

    def would_call(self, wanted: Sequence[Wanted]) -> bool:
        """Whether asking for these would lead to any call."""
        return self.calls_left > 0 and self.calls_for(wanted) > 0

    def calls_for(self, wanted: Sequence[Wanted]) -> int:
        """How many of these are new."""
        return int(self.are_new(points_of(wanted)).sum()) if wanted else 0

    def arrived(self, purposes: Sequence[str], noted: set[int]) -> list[Entry]:
        """The trials of these purposes whose results are in the table, but for the `noted` ids."""
        entries = [e for e in self.trials.own if e.purpose in purposes and e.id not in noted]
        rows = self.rows(points_of(entries)) if entries else ()
        return [entry for entry, row in zip(entries, rows, strict=True) if row != UNKNOWN]

    def errors_at(self, entries: Sequence[Entry]) -> tuple[Array, Array, Array]:
        """For trials that have arrived: the exact heights, the predicted ones and their errors."""
        points = points_of(entries)
        predicted, errors = np.transpose([entry.forecast[:2] for entry in entries])
        predicted += self.model.coordinates.log_volume(points) + self.trend_errors(points)
        return self.heights(points), predicted, errors

    def trend_errors(self, points: Array) -> Array:
        """At exact points: the part of an error in ln L that is the trend's, and counts apart."""
        errors = np.zeros(len(points))
        if self.trend and self.trend.vouched and (found := (rows := self.rows(points)) >= 0).any():
            outputs, slow = self.table.outputs[rows[found]], self.table.inputs[rows[found]]
            without = self.model.score(outputs - self.trend.misses_at(slow), points[found])
            with np.errstate(invalid="ignore"):
                errors[found] = self.model.score(outputs, points[found]) - without
        return np.nan_to_num(errors, posinf=0, neginf=0)


def points_of(trials: Sequence[Wanted] | Sequence[Entry]) -> Array:
    return np.array([trial.point for trial in trials])


def unforeseen(points: Array, purpose: str) -> tuple[Wanted, ...]:
    """Trials at points where there is nothing yet to predict with."""
    return tuple(Wanted(point, purpose) for point in points)


def foreseen(emulator: EmulatedPosterior, points: Array, purpose: str) -> tuple[Wanted, ...]:
    """Trials at these points as they will be written, with what the emulator predicts there."""
    if not len(points):
        return ()
    points, surrogate = emulator.table.rounding(points), emulator.surrogate
    query = surrogate.query(points.take(emulator.model.slow, 1))
    forecasts = map(Forecast, emulator(points), surrogate.errors(query), traced(query.predict()))
    return tuple(map(Wanted, points, [purpose] * len(points), forecasts))
