"""Finds a first peak: from the user's start, or from points spread over the prior."""

import numpy as np

from layg._core.records import Array, Mask
from layg._design.climb import Climber, Peak, axis_steps, best_fast
from layg._design.context import Context, Plan
from layg._model.model import Model

_START_ROUNDS = 8
_REACH = 12  # widths


def first_peak(context: Context, *, explore: bool) -> Plan[Peak]:
    """Climb from the best of the known points, the start, and the design if there is a search."""
    model, rng = context.model, context.rng
    first, scales = model.prior.start[None], first_scales(model)
    if searched(model, explore=explore).any():
        first = np.vstack([first, design(model, explore=explore)])
    elif np.isfinite(context.scores.values).sum() > len(model.slow) + 1:
        first = first[:0]
    elif context.workers > 1:
        first = np.vstack([first, axis_steps(context, model.prior.start, scales)])
        spare = context.batch_size(len(first)) - len(first)
        first = np.vstack([first, model.prior.draw_near_start(spare, rng)])
    yield from context.evaluate(first)
    start = yield from _find_footing(context, scales)
    return (yield from Climber(context, start).climb()) or start


def first_scales(model: Model) -> Array:
    """Shape (d,): the length of a first step. A prior is wider than what it encloses."""
    unguided = [p.width is None and not p.fast for p in model.parameters]
    return np.where(unguided, 0.25, 1.0) * model.prior.width


def searched(model: Model, *, explore: bool) -> Mask:
    """Shape (d,): the slow parameters whose whole prior is searched."""
    return np.array([not p.fast and (explore or p.start is None) for p in model.parameters])


def design(model: Model, *, explore: bool) -> Array:
    """Points spread evenly over the searched priors, or else over a wide box round the start.

    They do not depend on the seed, so that a later run finds them in the store.
    """
    from scipy.stats import qmc

    prior, n, whole = model.prior, len(model.slow), searched(model, explore=explore)
    units = np.full((16 + 4 * n, len(whole)), 0.5)
    units[:, model.slow] = qmc.Halton(n, rng=np.random.default_rng(0)).random(len(units))
    if whole.any():
        return np.where(whole, prior.transform(units), prior.start)
    ends = prior.transform(np.outer([1e-4, 1 - 1e-4], np.ones(len(whole))))
    low, high = np.clip(prior.start + np.outer([-_REACH, _REACH], prior.width), *ends)
    return model.join((low + (high - low) * units)[:, model.slow], prior.start[model.fast])


def _find_footing(context: Context, scales: Array) -> Plan[Peak]:
    """The highest known point. While there is none, try more, near the start and far from it."""
    scores, prior = context.scores, context.prior
    for attempt in range(_START_ROUNDS + 1):
        if len(scores.values):
            top = scores.values.argmax()
            start = best_fast(context, Peak(scores.points[top], scores.values[top], scales))
            if start.value > -np.inf:
                return start
        if attempt < _START_ROUNDS:
            points = prior.draw_near_start(4000, context.rng, 2.0 ** (attempt - 1))
            points = points[context.model.log_prior(points) > -np.inf]
            yield from context.evaluate(points[: context.batch_size(2 + 2 * attempt)])
    raise context.no_start(context.model, prior.start)
