"""The two errors of every mean and width: from sampling, and from emulation."""

import numpy as np

from layg._checks.replicas import Replicas
from layg._core.records import Array, Samples

_FEWEST_BATCHES, _MOST_BATCHES = 4, 100  # they give an error to 40% and to 7%
_FURTHEST = 6.0  # in σ, as in the audit
_DRAWS_PER_BATCH = 20  # effective ones, so that a batch is long beside the correlation time


def moments(values: Array, weights: Array) -> dict[str, float]:
    """The mean and sd where the values are defined, and the share where they are not, if any."""
    defined = np.isfinite(values)
    found = {} if defined.all() else {"undefined": weights[~defined].sum() / weights.sum()}
    if not defined.any():
        return {"mean": np.nan, "sd": np.nan} | found
    origin, weights = values[defined][0], weights[defined]
    offsets = values[defined] - origin  # or a large offset would swallow the digits of the sum
    mean = np.average(offsets, weights=weights)
    return {
        "mean": origin + mean,
        "sd": np.sqrt(np.average((offsets - mean) ** 2, weights=weights)),
    } | found


def moment_errors(
    samples: Samples, derived: Array, errors: Array, replicas: Replicas | None
) -> list[dict[str, dict[str, float]]]:
    """The summary's entries for each parameter, then each derived one. NaN where unknown."""
    columns = np.hstack([samples.points, derived])
    for values in columns.T:  # an undefined value pulls neither way
        values[~np.isfinite(values)] = moments(values, samples.weights)["mean"]
    with np.errstate(all="ignore"):
        sampling = monte_carlo_errors(samples, columns)
        if replicas:
            emulation = emulation_errors(replicas, columns)
        else:
            emulation = np.full(sampling.shape, np.nan if errors.any() else 0.0)
    return [
        {
            "mean_error": {"monte_carlo": own[0], "emulation": other[0]},
            "sd_error": {"monte_carlo": own[1], "emulation": other[1]},
        }
        for own, other in zip(sampling, emulation, strict=True)
    ]


def monte_carlo_errors(samples: Samples, columns: Array) -> Array:
    """Shape (c, 2): the standard errors of the mean and the sd of each of the columns (S, c).

    Chains are cut into batches of equal mass. Other samples are taken to be independent.
    """
    weights = samples.weights / samples.weights.sum()
    batches, inflation = np.arange(len(weights)), 1.0
    if samples.chains is not None:
        count = int(np.clip((samples.ess or 0) / _DRAWS_PER_BATCH, _FEWEST_BATCHES, _MOST_BATCHES))
        batches = ((np.cumsum(weights) - weights / 2) * count).astype(int)
    elif samples.ess:
        inflation = max(1.0, 1 / (weights @ weights) / samples.ess)
    used = len(np.unique(batches))
    inflation *= used / (used - 1) if used > 1 else np.nan

    errors = np.empty((columns.shape[1], 2))
    for row, values in enumerate(columns.T):
        offsets = values - values[0]
        offsets -= weights @ offsets
        variance = weights @ offsets**2
        # How far each sample pulls the mean and the sd, to first order.
        pulls = offsets, (offsets**2 - variance) / (2 * np.sqrt(variance) if variance else 1)
        errors[row] = [np.linalg.norm(np.bincount(batches, weights * pull)) for pull in pulls]
    return np.asarray(errors * np.sqrt(inflation))


def emulation_errors(replicas: Replicas, columns: Array) -> Array:
    """Shape (c, 2): the r.m.s. change of each column's mean and sd over the replicas."""
    reweighted, sampled = replicas.reweighted(), columns.shape[1] - len(replicas.derived)
    errors = np.empty((columns.shape[1], 2))
    for row, values in enumerate(columns[replicas.rows].T):
        offsets = values - values[0]
        moved = offsets
        if row >= sampled:
            moved = offsets + _tame(replicas.derived[row - sampled], values)
        changes = _moments(moved, reweighted) - _moments(offsets, replicas.weights[None])
        errors[row] = np.sqrt(np.mean(changes**2, axis=1))
    return errors


def _tame(errors: Array, values: Array) -> Array:
    """Errors (R, M) in a derived value, without those that only a remote sample has."""
    limit = _FURTHEST * max(np.std(values), np.median(np.abs(errors)))
    return np.asarray(errors.clip(-limit, limit))


def _moments(values: Array, weights: Array) -> Array:
    """Shape (2, R): the mean and the sd under each row of weights (R, M)."""
    means = (weights * values).sum(axis=1)
    return np.array([means, np.sqrt((weights * (values - means[:, None]) ** 2).sum(axis=1))])
