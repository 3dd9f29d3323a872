"""Brings chains to the posterior from a guess that may be wrong by many orders of magnitude.

These steps adapt all the time, so they are not reversible, and none is kept.
"""

import math

import numpy as np

from layg import Array, Posterior
from layg_samplers._markov.chains import Chains, Trace, agree, log_uniform
from layg_samplers._markov.moves import BEST_STRIDE

# With the others held fixed, a correlated parameter has much less room than its width.
_FIRST_STRIDE = 0.4
_MOST_SWEEPS = 150
_ACCEPTANCE = 0.3


def approach(
    posterior: Posterior, chains: Chains, budget: int, rng: np.random.Generator
) -> tuple[list[Array], int]:
    """Rough samples (k, d) of each place where chains came to rest, and the steps taken."""
    if posterior.tolerance and all(p.start is not None for p in posterior.parameters):
        _gather(chains)
    scales, used = _tune_axes(posterior, chains, budget // 2, rng)
    modes, more = _tune_shape(posterior, chains, scales, budget - used, rng)
    return modes, used + more


def _gather(chains: Chains) -> None:
    """Move each chain to the highest one, unless a valley lies half-way between them.

    Remote training points spoil the error model, so only one climb is made of the user's own peak.
    """
    best = chains.values.argmax()
    halfway = chains.evaluate((chains.points + chains.points[best]) / 2)
    joined = halfway > chains.values
    chains.points[joined], chains.values[joined] = chains.points[best], chains.values[best]


def _tune_axes(
    posterior: Posterior, chains: Chains, budget: int, rng: np.random.Generator
) -> tuple[Array, int]:
    """Find a scale (c, d) for each chain and axis, by stepping along one axis at a time.

    As in Rosenbrock's search, a step that succeeds grows, and one that fails shrinks and turns.
    """
    count, dimension = chains.points.shape
    rows = np.arange(count)
    strides = _FIRST_STRIDE * posterior.widths * rng.choice([-1, 1], (count, dimension))
    sweeps = 0
    while sweeps < min(_MOST_SWEEPS, budget // dimension):
        sweeps += 1
        changes = np.empty((count, dimension))
        for turn in range(dimension):
            axes = (rows + turn) % dimension
            candidates = chains.points.copy()
            candidates[rows, axes] += strides[rows, axes] * rng.uniform(0.5, 1.5, count)
            values = chains.evaluate(candidates)
            change = changes[rows, axes] = values - np.maximum(chains.values, -1e300)
            accepted = chains.offer(candidates, values, log_uniform(count, rng))
            growth = np.where(abs(change) < 1e-3, 10, 2.5)
            strides[rows, axes] *= np.where(accepted, growth, -0.4)
        posterior.synchronize()
        changes = np.concatenate(posterior.team.allgather(changes))
        too_short = (abs(changes) < 0.03).mean(axis=0) > 0.5
        too_long = (changes < -30).mean(axis=0) > 0.75
        if not (too_short.any() or too_long.any() or changes.max() > 1000):
            break
    return abs(strides), sweeps * dimension


def _tune_shape(
    posterior: Posterior, chains: Chains, scales: Array, budget: int, rng: np.random.Generator
) -> tuple[list[Array], int]:
    """Walk with one shape of step for all chains and a size for each, until none still climbs."""
    team, dimension = posterior.team, scales.shape[1]
    typical = np.median(np.concatenate(team.allgather(scales)), axis=0)
    shape = np.diag(typical**2)
    strides = np.median(scales / typical, axis=1) / math.sqrt(dimension)
    history, used = None, 0
    while used < budget:
        steps = min(max(10 + 3 * dimension, used // 5), budget - used)
        trace = _walk(chains, _factorise(shape)[0], strides, steps, rng)
        posterior.synchronize()
        posterior.report()
        used += steps
        history = trace.pooled(team).after(history).last(max(steps, used // 2))
        sizes = np.concatenate(team.allgather(strides)) * math.sqrt(dimension) / BEST_STRIDE
        shape, effective = _reshape(shape, history.points)
        labels = _group(history.points, shape, sizes)
        least = min(effective[labels == label].sum() for label in set(labels))
        known = least > dimension * (3 + dimension / 4) or used > 200 + 12 * dimension**2
        if agree(team, (known and not _climbing(history)) or used > 3000 * dimension):
            break
    if history is None:
        return [np.concatenate(team.allgather(chains.points))], 0

    centres, shapes = [], []
    for label in np.unique(labels):
        members = labels == label
        cloud = history.points[:, members].reshape(-1, dimension)
        centres.append(cloud.mean(axis=0))
        measured = (cloud - centres[-1]).T @ (cloud - centres[-1]) / len(cloud)
        trust = effective[members].sum() / (effective[members].sum() + dimension)
        shapes.append(trust * measured + (1 - trust) * np.median(sizes[members]) ** 2 * shape)
    # Points at ±√d along each axis of a shape have just that shape.
    axes = [math.sqrt(dimension) * _factorise(shape)[0].T for shape in shapes]
    return [
        centre + np.vstack([a, -a, 0.9 * a, -0.9 * a])
        for centre, a in zip(centres, axes, strict=True)
    ], used


def _walk(
    chains: Chains, factor: Array, strides: Array, steps: int, rng: np.random.Generator
) -> Trace:
    """A random walk that tunes `strides` (c,) in place."""
    trace = Trace.blank(steps, chains)
    for step in range(steps):
        scatter = rng.standard_normal(chains.points.shape) @ factor.T
        candidates = chains.points + strides[:, None] * scatter
        accepted = chains.step(candidates, 0.0, rng)
        strides *= np.exp(0.25 * (accepted - _ACCEPTANCE))
        np.clip(strides, 1e-30, 1e30, out=strides)
        trace.record(step, chains)
    return trace


def _reshape(shape: Array, points: Array) -> tuple[Array, Array]:
    """Move the shape toward that of the chains' paths (steps, chains, d), keeping its volume.

    Also returns how many independent samples each path is worth, along its slowest axis.
    """
    steps, _, dimension = points.shape
    factor, whitener = _factorise(shape)
    white = (points - points[-1]) @ whitener
    white -= white.mean(axis=0)
    variances = (white**2).mean(axis=0)
    moved = variances.all(axis=1)
    effective = np.zeros(len(moved))
    if moved.any():
        # For a first-order autoregression, the correlation time is 4 variance / jump² - 1.
        jumps = (np.diff(white[:, moved], axis=0) ** 2).sum(axis=0)
        effective[moved] = (jumps / (4 * variances[moved])).min(axis=1)
        # Every chain has the same say, however far it went.
        paths = white[:, moved] / np.sqrt(variances[moved].mean(axis=1))[:, None]
        paths = paths.reshape(-1, dimension)
        evidence = (effective[moved] + 1).sum()
        trust = evidence / (evidence + dimension)
        change = trust * paths.T @ paths / len(paths) + (1 - trust) * np.eye(dimension)
        change /= math.exp(np.linalg.slogdet(change)[1] / dimension)
        shape = factor @ change @ factor.T
    return shape, np.minimum(effective, steps)


def _group(points: Array, shape: Array, sizes: Array) -> Array:
    """A label for each chain, the same for those that are linked by overlapping paths."""
    from scipy.sparse.csgraph import connected_components

    centres = points.mean(axis=0)
    gaps = (centres[:, None] - centres) @ _factorise(shape)[1]
    near = (gaps**2).sum(axis=2) < (4 + len(shape)) * np.minimum.outer(sizes, sizes) ** 2
    alike = abs(np.log(sizes[:, None] / sizes)) < 1
    return np.asarray(connected_components(near & alike, directed=False)[1])


def _climbing(history: Trace) -> bool:
    """Whether any chain has risen by more than ln(posterior) varies at rest, which is √(d/2)."""
    if history.steps < 2:
        return True
    earlier, later = (half.mean(axis=0) for half in np.array_split(history.values, 2))
    return bool((later > earlier + 1 + math.sqrt(2 * history.points.shape[2])).any())


def _factorise(shape: Array) -> tuple[Array, Array]:
    """L with L Lᵀ = shape, and the inverse of Lᵀ. The parameters' units do not matter."""
    scales = np.sqrt(shape.diagonal())[:, None]
    factor = np.linalg.cholesky(shape / scales / scales.T + 1e-15 * len(shape) * np.eye(len(shape)))
    return scales * factor, np.linalg.inv(factor).T / scales
