"""How ln L and the derived values respond to errors in the outputs."""

from collections.abc import Callable, Iterable

import numpy as np

from layg._core.records import Array, Rows
from layg._surrogate.emulated import EmulatedPosterior

_POINTS_PER_FEATURE, _SPARE_POINTS = 3, 40
_COMPONENTS = 12  # of the outputs: enough to follow a curved posterior
_ROUNDING = 1e-5  # in ln L: a response this small has no pattern to find, and no effect
_LAST_DIGITS = 1e-12  # of a derived value: the same for its response
_UNEXPLAINED = 0.25  # of the variance: the error model sets the size, and this only the pattern


def responses(
    posterior: EmulatedPosterior,
    points: Array,
    outputs: Array,
    sparsity: Array,
    directions: Iterable[Array],
) -> Array:
    """Shape (1 + k, q, J): the change of ln L and of the derived values along each direction.

    The steps are as large as the errors, so that a likelihood with steps of its own has a slope.
    """

    def evaluate(trial: Array) -> Array:
        return np.column_stack(posterior.model.assess(trial, points)).T

    with np.errstate(all="ignore"):
        base, keep = evaluate(outputs), posterior.table.keeping_sign
        moved = (outputs + sparsity[:, None] * step for step in directions)
        changes = [evaluate(np.where(outputs > 0, keep(own), own)) - base for own in moved]
    found = np.nan_to_num(np.stack(changes, axis=2), posinf=0, neginf=0)
    found[1:] *= np.abs(found[1:]) > _LAST_DIGITS * np.abs(base[1:, :, None])
    return found


def regressed(
    respond: Callable[[Rows], Array],
    predict: Callable[[Rows | slice], Array],
    points: Array,
    sparsity: Array,
    parts: list[slice],
    rng: np.random.Generator,
) -> Array | None:
    """`respond` at all the points, from a fit to a few of them. None if that would not do.

    The slope of a Gaussian ln L is linear in the outputs, however they depend on the parameters.
    """
    count = _SPARE_POINTS + _POINTS_PER_FEATURE * (points.shape[1] + _COMPONENTS)
    if len(points) < 2 * count or not (sparsity > 0).all():
        return None
    rows = rng.choice(len(points), count, replace=False)
    outputs = predict(rows)
    mean, scales = outputs.mean(axis=0), outputs.std(axis=0) + np.finfo(float).tiny
    scales[scales < 1e-12 * abs(mean)] = np.inf
    white = (outputs - mean) / scales
    sizes, mixing = np.linalg.eigh(white @ white.T)
    axes = white.T @ mixing[:, sizes > 1e-10 * sizes[-1]][:, -_COMPONENTS:] / scales[:, None]
    features = np.hstack([points, np.vstack([(predict(part) - mean) @ axes for part in parts])])
    features = (features - features[rows].mean(axis=0)) / (features.std(axis=0) + 1e-300)
    features = np.column_stack([np.ones(len(points)), features])
    solver = np.linalg.pinv(features[rows], 1e-6)
    slopes = respond(rows) / sparsity[rows, None]
    hat = features[rows] @ solver
    left_out = (slopes - hat @ slopes) / np.maximum(1 - hat.diagonal(), 0.05)[:, None]
    unexplained, whole = (np.sum(each**2, axis=(1, 2)) for each in (left_out, slopes))
    whole[0] += _ROUNDING**2 * slopes[0].size / np.mean(sparsity[rows] ** 2)
    if unexplained[0] > _UNEXPLAINED * whole[0] or (unexplained > 1.2 * _UNEXPLAINED * whole).any():
        return None
    return np.asarray(features @ (solver @ slopes) * sparsity[:, None])
