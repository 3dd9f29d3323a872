"""What a run has learned from a coarse model, and what the exact results show of its worth."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._core.weights import SD_PER_MEDIAN, worth
from layg._design.climbs import Peak
from layg._design.known import Known
from layg._design.standing import inner_drop
from layg._exact.trial import Entry
from layg._surrogate.scores import heights
from layg._surrogate.trend import Trend

_LEAST_EFFICIENCY = 0.5  # of draws that are reweighted: with less, they have moved by about 1σ
_GROSS = 1.0, 10  # in ln L, and in usual errors: such a miss is no scatter of a sound fit
_SLIGHT = 0.002  # in ln L: a miss under this moves nothing
_DRAWS = 400  # they show a move of 0.2σ, and the usual sparsity
_FEWEST_MISSES = 5  # before their median is believed
_HELPS = 0.5  # of a change in ln L: if more is missed, the correction is as hard as the theory
FEWEST_TESTS = 3  # before that is judged


@saved
@dataclass(frozen=True, eq=False)
class Survey:
    """A whole run on the coarse model, under the correction as it was then known."""

    draws: Array
    """Shape (k, d), of equal weight, with ln(posterior) at each in `values`."""
    values: Array
    modes: tuple[Peak, ...]
    """Each with its highest draw."""
    accuracy: float
    """In σ: what that run reached."""
    sd: float
    """Its r.m.s. error in ln L."""
    seen: int = 0
    """The trend's first pairs, which it has been fitted to."""


@saved
class Use(NamedTuple):
    """What the coarse model has cost, and where its results are."""

    points: Array
    """Shape (N, n): all that it has been asked for, in order."""
    calls: int = 0
    failed: int = 0
    seconds: float = 0.0
    folder: str = ""
    """The name of its store, inside the theory's."""
    basis: Array | None = None
    """For a chain: the depths of the exact results from which its first stage is emulated."""


@saved
@dataclass(frozen=True, eq=False)
class Guide:
    use: Use
    trend: Trend | None = None
    """None before the first survey, and once the coarse model has been dropped."""
    survey: Survey | None = None
    surveys: int = 0
    alone: Array = field(default_factory=lambda: np.empty((2, 0)))
    """The means and widths of the parameters and the derived values, with no correction."""
    rivals: tuple[Peak, ...] = ()
    """Its own lesser peaks, each with its value as a drop below the best."""
    anchors: Array = field(default_factory=lambda: np.empty(0))
    """Shape (a, d): exact points, one at each mode. The first correction is constant round each."""
    starts: Array = field(default_factory=lambda: np.empty(0))
    """Shape (s, d): where the next survey is to climb from. With none, only pairs are wanted."""
    then: str = ""
    """The step that follows those coarse calls."""
    dropped: str = ""
    """Why it was given up."""
    compared_at: Array | None = None
    """Shape (k, d): points round the start where its outputs are wanted, before any survey."""
    compared: Array | tuple[()] = ()
    """Shape (k, m): those outputs, with NaN where it has failed."""

    @property
    def chained(self) -> bool:
        """Whether the coarse model is a chain's, which is made anew for each survey."""
        return self.use.basis is not None

    def without(self, reason: str) -> Self:
        return replace(self, trend=None, survey=None, rivals=(), dropped=reason)


class Offset:
    """The first correction: that at the nearest of some exact points (a, d)."""

    def __init__(self, known: Known, anchors: Array) -> None:
        assert known.trend
        self._slow = anchors.take(known.model.slow, 1)
        self.outputs = known.table.outputs[known.rows(anchors)]
        self._residuals = self.outputs - known.trend(known.table.inputs[known.rows(anchors)])
        self._units = np.ptp(self._slow, axis=0) + known.model.prior.width[known.model.slow]

    def __call__(self, slow: Array) -> Array:
        return self._residuals[self.places(slow)]

    def places(self, slow: Array) -> Rows:
        gaps = ((slow[:, None] - self._slow) / self._units) ** 2
        return np.asarray(gaps.sum(axis=2).argmin(axis=1))


def has_moved(survey: Survey, log_posterior: Callable[[Array], Array]) -> bool:
    """Whether this posterior has left the survey's."""
    changes = np.nan_to_num(
        log_posterior(survey.draws[:_DRAWS]) - survey.values[:_DRAWS], nan=-np.inf
    )
    if not (sound := changes > -np.finfo(float).max).any():
        return True
    # What has only been cut away leaves nothing new to learn.
    weights = np.exp(changes[sound] - changes[sound].max())
    return worth(weights) < _LEAST_EFFICIENCY * len(weights)


def own_error(known: Known, survey: Survey) -> float:
    """In σ: the survey's accuracy, or more if the trend has since missed the coarse model by more.

    Those misses are at the exact points, which lie in the theory's posterior and not in the fit.
    """
    assert known.trend
    scores, paired = known.scores, known.trend.paired[survey.seen :]
    rows = known.table.find(paired)
    rows = rows[(rows >= 0) & (rows < len(scores))]
    rows = rows[scores.values[rows] > scores.values.max() - inner_drop(known)]
    misses = np.abs(known.trend_errors(scores.points[rows]))
    sparsity = known.trend.query(known.table.inputs[rows]).sparsity
    gross = not misses.max(initial=0) <= max(_GROSS[0], _GROSS[1] * survey.sd)
    if gross or (sparsity > known.trend.reach).any():
        return np.inf
    if len(misses) < _FEWEST_MISSES:
        return survey.accuracy
    # Most of those points were picked in the tails, where it errs by more than is usual.
    usual = known.trend.query(survey.draws[:_DRAWS].take(known.model.slow, 1)).sparsity
    expected = survey.sd * np.maximum(sparsity / np.sqrt(np.mean(usual**2)), 1) + _SLIGHT
    return survey.accuracy * max(1, SD_PER_MEDIAN * float(np.median(misses / expected)))


def helps(known: Known, offset: Offset, tests: list[Entry]) -> bool:
    """Whether it foresaw most of how ln L changes from the anchors to these trials."""
    points = np.reshape([entry.point for entry in tests], (-1, len(known.model.names)))
    if (worked := np.isfinite(known.heights(points))).sum() < FEWEST_TESTS:
        return True
    values, predicted = (own[worked] for own in known.errors_at(tests)[:2])
    places = offset.places(points[worked].take(known.model.slow, 1))
    plain = heights(known.model, offset.outputs[places], points[worked])
    changes = np.fmin(np.abs(values - plain), np.abs(predicted - plain))
    return bool(np.abs(values - predicted).sum() <= _HELPS * changes.sum())
