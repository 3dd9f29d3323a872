"""The steps that correct a coarse model with a few exact calls, and that keep watch on it.

    first call ─> compare ─> anchor ─> correct ─> search ─> teach <─> refine ─> ...

The first four take the place of a search on the theory. No step calls the coarse model: one that
needs it goes by way of the stage `COARSE`.
"""

import math
from dataclasses import replace

import numpy as np

from layg._core.records import Array
from layg._design.batches import PICKED
from layg._design.climbs import Peak
from layg._design.guide import FEWEST_TESTS, Guide, Offset, has_moved, helps, own_error
from layg._design.known import Known, unforeseen
from layg._design.likeness import changes_alike, is_far_off
from layg._design.moves import first_steps, stepped
from layg._design.refine import Refinement
from layg._design.search import Lead, Search, matters
from layg._design.standing import inner_drop
from layg._design.tails import Tails
from layg._design.track_record import TrackRecord
from layg._exact.trial import Forecast, Wanted, traced
from layg._model.chain import chain_of
from layg._steps import warm_up
from layg._steps.state import COARSE, Move, State

MOST_ERROR = 0.65
"""Of the accuracy, for the coarse model's emulator. The correction may then have as much."""
_MOST_SURVEYS = 6  # each corrects most of what the last left, so more are not converging
_MOST_TRIES = 6  # in a mode: if the theory fails at them all, it fails over most of it
_MOST_RIVALS = 3  # a climb on the theory costs as much as all the rest
_KEPT = 0.5  # of a promised rise in ln L: with less, it points the wrong way
_GROWTH = 1.25  # of the exact points, which about halves a smooth first stage's error
_BATCH = 2  # points, as in the stream
_ANCHOR = "anchor"


def first_call(state: State, known: Known, _: np.random.Generator) -> Move:
    """The start shows the form of the theory's output and its cost, before any coarse work.

    A chain also needs the slopes of its first stage.
    """
    assert state.guide
    model = known.model
    points = (start := model.prior.start[None])[: not len(known.table)]
    if state.guide.chained and (chain := chain_of(model.likelihood)):
        steps = np.diag(first_steps(model, start[0])[model.slow])[chain.columns]
        points = np.vstack([start, stepped(model, start[0], steps)])
    if known.would_call(wanted := unforeseen(points, "start")):
        return Move(state, wanted)
    if state.guide.chained:
        return Move(_to_survey(state, start, "anchor"))
    return Move(with_guide(state, compared_at=start, starts=start[:0], then="compare").to(COARSE))


def compare(state: State, known: Known, _: np.random.Generator) -> Move:
    """If the two are far apart at the start, see whether they at least change alike round it.

    A survey of an unrelated model can take long, and find many peaks. These few exact calls are
    the first that a climb would make, so they are not lost if it is dropped.
    """
    guide, model, start = state.guide, known.model, known.model.prior.start
    assert guide
    compared = np.asarray(guide.compared, dtype=float)
    steps = np.diag(first_steps(model, start)[model.slow])[:FEWEST_TESTS]
    points = np.vstack([start, stepped(model, start, steps)])
    if is_far_off(known, start, compared):
        if known.would_call(wanted := unforeseen(points, "start")):
            return Move(state, wanted)
        if len(compared) < len(points := points[known.rows(points) >= 0]):
            return Move(with_guide(state, compared_at=points).to(COARSE))
        if not changes_alike(known, points, compared):
            return Move(dropping(state, "it does not change as the theory does round the start"))
    return Move(_to_survey(state, start[None], "anchor"))


def anchor(state: State, known: Known, _: np.random.Generator) -> Move:
    """Compute the theory at each coarse peak, and follow the peaks that this correction gives."""
    guide = state.guide
    assert guide and guide.survey
    if paired := _to_pair(state, known):
        return Move(paired)
    found = [_anchor_of(mode, guide, known) for mode in guide.survey.modes]
    points = np.array([point for point in found if point is not None])
    if len(points) and known.would_call(wanted := unforeseen(points, _ANCHOR)):
        return Move(state, wanted)
    if known.calls_left <= 0 and len(known.table):  # the best that can be had
        points = known.scores.points[None, known.scores.values.argmax()]
    if not len(points) or not (worked := known.heights(points) > -np.inf).any():
        return Move(dropping(state, "there was no exact result at its peak"))
    before, anchors = guide.anchors, points[worked]
    guide = replace(guide, anchors=anchors, rivals=_close_rivals(guide, known, anchors))
    state = replace(state, guide=guide)
    assert guide.survey
    # A chain learns from a broken promise, and with no calls left nothing better can be had.
    if len(before) and known.calls_left > 0 and not guide.chained:
        earlier = known.heights(before).max()
        promised = max(mode.value for mode in guide.survey.modes) - earlier
        gained = known.heights(anchors).max() - earlier
        if promised - gained > max(inner_drop(known), (1 - _KEPT) * promised):
            return Move(dropping(state, "following it did not lead to the theory's peak"))
    moved = has_moved(guide.survey, lambda draws: _offset_values(known, anchors, draws)[1])
    if not moved or np.array_equal(before, anchors):
        return Move(state.to("correct"))
    if not _may_survey(guide):
        return Move(dropping(state, "its corrected peak did not settle"))
    return Move(_to_survey(state, anchors, "anchor"))


def correct(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Test that constant correction in the tails, until there are points enough to fit one."""
    guide, model = state.guide, known.model
    assert guide and guide.survey
    if paired := _to_pair(state, known):
        return Move(paired)
    tests = known.arrived((PICKED,), set())
    if not guide.chained and not helps(known, Offset(known, guide.anchors), tests):
        return Move(dropping(state, "it predicted the theory hardly better than a constant"))
    record, scores = TrackRecord(), known.scores
    if tests:
        values, predicted, stated = known.errors_at(tests)
        record = record.tested(values - predicted, stated)
    near = scores.values > scores.values.max() - 2 * inner_drop(known)
    lacking = max(len(model.slow) + 2 - int(near.sum()), FEWEST_TESTS - len(tests))
    if lacking > 0 and len(tests) < 2 * len(model.slow) + 4:
        count = known.batch_size(min(_BATCH, lacking) if tests else 1)
        points = known.table.rounding(_far_apart(known, guide.survey.draws, count, rng))
        outputs, foreseen = _offset_values(known, guide.anchors, points)
        misses = (values - predicted)[np.isfinite(values - predicted)] if tests else ()
        error = math.sqrt(np.mean(np.square(misses))) if len(misses) else np.inf
        forecasts = map(Forecast, foreseen, [error] * len(points), traced(outputs))
        wanted = tuple(map(Wanted, points, [PICKED] * len(points), forecasts))
        if known.would_call(wanted):
            return Move(state, wanted)
    return Move(_handed_over(state, known, record))


def teach(state: State, known: Known, rng: np.random.Generator) -> Move:
    """The ordinary step, once the coarse model has been computed at the new points."""
    paired = _to_pair(state, known)
    return Move(paired) if paired else warm_up.teach(state, known, rng)


def choose_points(state: State, known: Known, rng: np.random.Generator) -> Move:
    """The ordinary step, unless the coarse model's emulator does not serve this posterior."""
    guide, trend = state.guide, known.trend
    if not (guide and guide.survey and trend):
        return warm_up.choose_points(state, known, rng)
    error = own_error(known, guide.survey) if trend.vouched else 0.0
    if trend.vouched and trend.error != (bounded := min(error, _most_error(known))):
        return Move(with_guide(state, trend=replace(trend, error=bounded)))
    if state.refinement and _has_outgrown(state, known):
        return Move(_to_survey(state, _tops(state.refinement, known, rng), "teach"))
    move = warm_up.choose_points(state, known, rng)
    refinement = move.state.refinement
    assert refinement
    if known.trials.out or not (refinement.knows_shape or error == np.inf or not move.wanted):
        return move
    if error <= _most_error(known) and not has_moved(guide.survey, known.emulator):
        return move
    state = replace(state, refinement=refinement).to("teach")
    if _may_survey(guide):
        return Move(_to_survey(state, _tops(refinement, known, rng), "teach"))
    return Move(with_guide(state, trend=trend.unvouched())) if trend.vouched else move


def with_guide(state: State, **changes: object) -> State:
    """The recipe follows a trend that has only gained pairs, or another measure of its error."""
    assert state.guide
    guide, recipe = replace(state.guide, **changes), state.recipe  # type: ignore[arg-type]
    if recipe and recipe.trend and guide.trend and recipe.trend.mark == guide.trend.mark:
        recipe = replace(recipe, trend=guide.trend)
    return replace(state, guide=guide, recipe=recipe)


def dropping(state: State, reason: str) -> State:
    """Search on the theory, as if there were no coarse model. The exact results are kept."""
    assert state.guide
    guide = state.guide.without(reason)
    return State("search", state.scores, checks=state.checks, guide=guide, stored=state.stored)


def _may_survey(guide: Guide) -> bool:
    return guide.surveys < _MOST_SURVEYS * (1 + guide.chained)


def _has_outgrown(state: State, known: Known) -> bool:
    """Whether a chain's first stage should be emulated again, from the many points since."""
    guide, refinement = state.guide, state.refinement
    assert guide and refinement
    if guide.use.basis is None or known.trials.out or not _may_survey(guide):
        return False
    rough = bool(refinement.lacks.keys() & {"accuracy", "density"})
    return rough and len(known.table) >= _GROWTH * len(guide.use.basis)


def _most_error(known: Known) -> float:
    return MOST_ERROR * known.learning.accuracy


def _to_survey(state: State, starts: Array, then: str) -> State:
    return with_guide(state, starts=starts, then=then).to(COARSE)


def _to_pair(state: State, known: Known) -> State | None:
    if not (known.trend and len(known.trend.lacks(known.table.inputs))):
        return None
    return _to_survey(state, np.empty(0), state.stage)


def _offset_values(known: Known, anchors: Array, points: Array) -> tuple[Array, Array]:
    """The outputs at these points with a constant correction, and ln(posterior) from them."""
    assert known.trend
    slow = points.take(known.model.slow, 1)
    outputs = known.trend(slow) + Offset(known, anchors)(slow)
    return outputs, known.model.log_posterior(outputs, points)


def _anchor_of(mode: Peak, guide: Guide, known: Known) -> Array | None:
    """An earlier one that lies in this mode, or else its top, or the next draw if that fails."""
    for point in guide.anchors:
        within = (np.abs(point - mode.point) <= 3 * mode.draws.std(axis=0))[known.model.slow].all()
        if within and known.heights(point[None])[0] > mode.value - inner_drop(known) / 2:
            return np.asarray(point)
    points = known.table.rounding(np.vstack([mode.point, mode.draws[:_MOST_TRIES]]))
    open_ = (known.heights(points) > -np.inf) | known.are_new(points)
    return points[open_.argmax()] if open_.any() else None


def _close_rivals(guide: Guide, known: Known, anchors: Array) -> tuple[Peak, ...]:
    """Those of its lesser peaks that its error, as seen at the best, could have put too low."""
    assert guide.survey
    if guide.surveys > 1:
        return guide.rivals
    error = abs(known.heights(anchors).max() - max(mode.value for mode in guide.survey.modes))
    close = (own for own in guide.rivals if matters(own.value, -2 * error, len(known.model.slow)))
    return tuple(close)[:_MOST_RIVALS]


def _far_apart(known: Known, draws: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws in the tails that no trial has reached, and then any others."""
    model, draws = known.model, draws[known.are_new(draws)]
    forward = model.slow_coordinates.around(draws[:, model.slow]).forward
    located, scores = forward(draws[:, model.slow]), known.scores
    near = known.table.inputs[scores.values > scores.values.max() - 2 * inner_drop(known)]
    seen = forward(np.vstack([near, known.table.failed_inputs]))
    tails = Tails(located, np.full(len(draws), 1 / len(draws)), seen)
    rows = np.append(tails.covering(located), rng.permutation(len(draws)))
    return draws[list(dict.fromkeys(rows.tolist()))[:count]]


def _handed_over(state: State, known: Known, record: TrackRecord) -> State:
    """To a search that has its peaks already. It climbs from any rival, and any higher point."""
    guide = state.guide
    assert guide and guide.survey
    top = float(known.heights(guide.anchors).max())
    peaks = tuple(mode._replace(value=top) for mode in guide.survey.modes)
    rivals = (Lead("given", unforeseen(own.point[None], "start")) for own in guide.rivals)
    search = Search(agenda=(Lead("highest"),), leads=tuple(rivals), peaks=peaks)
    refinement = replace(Refinement.begin(known), record=record)
    state = state.to("search", search=search, refinement=refinement)
    # A chain's first stage now has enough points to leave each one out.
    return _to_survey(state, guide.anchors, "search") if guide.chained else state


def _tops(refinement: Refinement, known: Known, rng: np.random.Generator) -> Array:
    """Shape (s, d): the highest exact point, and one in each mode if there are several."""
    follower, best = refinement.follower, known.scores.points[known.scores.values.argmax()]
    modes = follower.particles.modes(rng) if follower.following else []
    others = [own[0] for own in modes] if len(modes) > 1 else []
    peaks = [own.point for own in refinement.peaks] if len(refinement.peaks) > 1 else []
    return np.array([best, *others, *peaks])
