"""Which particles to evaluate next."""

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Candidates, Rows
from layg._design.context import Context
from layg._surrogate.whitening import whitening

# The mass that may lie beyond the last exact point, along a parameter and along any other line.
_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE = 0.005, 0.03
_OTHER_LINES = 24  # at random: more would cost a call each


def acquire(context: Context, points: Array, weights: Array, pending: Array, count: int) -> Array:
    """The particles (q, d) that the acquisition chooses, given these slow points to come."""
    model, surrogate, rows = context.model, context.surrogate, np.arange(len(points))
    if (count := min(count, len(points))) <= 0:
        return points[:0]
    pending = np.vstack([pending, *context.pending.values()])
    points = np.vstack([points, model.join(pending, weights @ points[:, model.fast])])
    weights, query = (
        np.append(weights, np.zeros(len(pending))),
        surrogate.query(points.take(model.slow, 1)),
    )
    if not np.isfinite(errors := surrogate.errors(query)).all():
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(query.sparsity / np.median(query.sparsity), nan=1, posinf=1)
    if hasattr(query, "correlation"):
        correlation = query.correlation()
    else:
        mean, matrix = whitening(query.points, weights)
        white = (query.points - mean) @ matrix
        squares = np.vecdot(white, white)
        correlation = np.exp((2 * white @ white.T - squares - squares[:, None]) / white.shape[1])
    candidates = Candidates(points, weights, errors, correlation, np.arange(len(rows), len(points)))
    chosen = np.asarray(context.acquisition.choose(candidates, count, context.rng))
    if (
        chosen.shape != (count,)
        or chosen.dtype.kind not in "iu"
        or np.isin(rows, chosen).sum() < count
    ):
        raise InputError(
            f"{type(context.acquisition).__name__}.choose must return {count} distinct rows of "
            f"the candidates that are not pending, but returned {chosen!r:.80}."
        )
    return np.asarray(points[chosen])


def unseen_tails(particles: Array, weights: Array, seen: Array, lenience: float = 1.0) -> Rows:
    """Few particles (q, n) that reach every tail in which none of the `seen` points lies.

    A fit cannot know of a step or a failing region on a side where it has no point. `lenience`
    multiplies the mass that may stay unseen.
    """
    n = particles.shape[1]
    mean, matrix = whitening(particles, weights)
    # The lines are the same each time, so that a tail stays seen.
    lines = np.hstack([np.eye(n), matrix @ np.random.default_rng(0).normal(size=(n, _OTHER_LINES))])
    lines = np.hstack([lines, -lines])
    shares = (
        np.tile(np.repeat([_UNSEEN_ON_AXIS, _UNSEEN_ELSEWHERE], [n, _OTHER_LINES]), 2) * lenience
    )
    along = (particles - mean) @ lines
    furthest = ((seen - mean) @ lines).max(axis=0, initial=-np.inf)
    unseen = weights @ (along > furthest) > shares
    # The mass beyond each particle on each line. Going further than is asked keeps a tail seen.
    order = np.argsort(-along, axis=0)
    beyond = np.empty(along.shape)
    np.put_along_axis(beyond, order, np.cumsum(weights[order], axis=0) - weights[order], axis=0)
    reaches, rows = beyond < shares / 3, []
    while unseen.any():
        rows.append(int(reaches[:, unseen].sum(axis=1).argmax()))
        unseen &= ~reaches[rows[-1]]
    return np.array(rows, dtype=int)
