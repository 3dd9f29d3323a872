"""Lets the results that a run found in its store test the emulator, by cross-validation.

A few at a time are predicted by an emulator that was tuned and fitted without them, and so knows as
little of them as of a trial. It goes on until there are tests enough.
"""

import math
from dataclasses import replace

import numpy as np

from layg._core.records import Array, Rows
from layg._design.criteria import TESTS
from layg._design.known import Known
from layg._design.refine import TESTED, Refinement
from layg._surrogate.penalties import penalised
from layg._surrogate.recipe import Recipe
from layg._surrogate.scores import Scores
from layg._surrogate.trust import WILD

_FOLDS = 6  # the fewest: an emulator that lacks more of its points is unlike the final one
_SPARE = 4  # points, as some will tell nothing
_REMOTE = 12  # the depth, at twice the distance of `TESTED`, where the fit is no longer held
_MOST_FOLDS = 12  # each costs a fit
# Of the usual error in the posterior. A point that is foreseen better lies on top of another.
_TRIVIAL = 0.1
# So many draws, at so many times their distance from the peak: a tail needs fast values to match.
_OFFERS, _WIDER = 8, np.array([1, 2, 4])
_MOST_ROWS = 500  # the highest: with more, a few that are put too low matter little


def with_fast_values(state: Refinement, known: Known) -> Scores:
    """The store keeps none, so each result gets the best of some from round the peaks."""
    model, table, draws = known.model, known.table, [peak.draws for peak in state.peaks]
    scores = known.scores.related(model, table, draws)
    rows = np.argsort(-scores.values)[:_MOST_ROWS]
    for own in draws if len(model.fast) else ():
        coordinates = model.coordinates.around(own)
        located = coordinates.forward(own)
        offsets = _WIDER[:, None, None] * (located[:_OFFERS] - located.mean(axis=0))
        for point in coordinates.inside(located.mean(axis=0) + np.vstack(offsets)):
            scores = scores.offered(model, table, rows, point[model.fast])
    return scores.related(model, table, draws)


def hold_out(state: Refinement, known: Known) -> tuple[Refinement, Recipe | None]:
    """With the next of the `folds`, and the recipe of an emulator without it. None at the end."""
    scores = known.scores
    folds = _deal(known) if state.folds is None else state.folds[1:]
    if len(state.record) >= TESTS or not folds:
        return replace(state, folds=()), None
    extent = _draws(state)[:, known.model.slow]
    recipe = Recipe((scores,), extent[:0], extent, confined=False, trend=known.trend)
    return replace(state, folds=folds), replace(recipe, without=tuple(folds[0].tolist()))


def test(state: Refinement, known: Known) -> Refinement:
    """With the errors of that emulator there. They count as random, as this run picked none."""
    assert state.folds
    model, emulator, rows = known.model, known.emulator, state.folds[0]
    points = known.scores.typical_points(model)[rows]
    exact = model.log_posterior(known.table.outputs[rows], points)
    with np.errstate(invalid="ignore"):
        misses = exact - emulator(points, confined=False) - known.trend_errors(points)
    stated, usual = emulator.errors(points), np.median(emulator.errors(_draws(state)))
    telling = (stated < WILD) & (stated >= _TRIVIAL * usual)
    record = state.record.tested(misses[telling], stated[telling], random=True)
    return replace(state, record=record, passes=state.passes + 1)


def _deal(known: Known) -> tuple[Rows, ...]:
    """The stored rows in the posterior, or the nearest to it, so that each fold has all depths."""
    scores, least = known.scores, len(known.model.slow) + 2
    drops = (scores.values.max() - scores.values) / (len(known.model.names) + 3)
    drops[penalised(known.table, scores)] = np.inf
    rows = np.argsort(drops[: known.stored], kind="stable")
    count = max(int((drops[rows] < TESTED).sum()), TESTS + _SPARE)
    rows = rows[:count][drops[rows[:count]] < _REMOTE]
    size = min(math.ceil(len(rows) / _FOLDS), TESTS, int((drops < np.inf).sum()) - least)
    count = math.ceil(len(rows) / size) if size > 0 else 0
    return tuple(rows[first::count] for first in range(min(count, _MOST_FOLDS)))


def _draws(state: Refinement) -> Array:
    return np.vstack([peak.draws for peak in state.peaks])
