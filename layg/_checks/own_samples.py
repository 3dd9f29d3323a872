"""Checks the arrays that a user's own sampler made, and turns them into `Samples`."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError
from layg._core.mixing import diagnose
from layg._core.protocols import Team
from layg._core.records import Array, Evidence, Samples
from layg._core.weights import worth

_R_HAT = 1.05  # lenient, as the user chose when to stop
_STRETCHES, _BLOCKS = 4, 100  # of a flat chain: each block then outlasts a turn of its walkers
_LEAST_ESS = 100  # a mean is then known to 0.1σ


def gather(
    team: Team,
    names: list[str],
    samples: ArrayLike,
    log_posterior: ArrayLike,
    weights: ArrayLike | None,
    log_evidence: tuple[float, float] | None,
) -> Samples:
    """The samples of all ranks, with what can be said of their convergence."""
    points = _numbers("samples", samples)
    if points.ndim not in (2, 3) or points.shape[-1] != len(names) or not points.size:
        raise InputError(
            f"samples must have the shape (S, {len(names)}) or (steps, chains, {len(names)}), with "
            f"the columns {', '.join(names)}, but has {points.shape}."
        )
    shape = points.shape[:-1]
    values = _numbers("log_posterior", log_posterior, shape)
    masses = np.ones(shape) if weights is None else _numbers("weights", weights, shape)
    if not (np.isfinite(masses).all() and (masses >= 0).all() and masses.any()):
        raise InputError("weights must be finite, none negative and not all zero.")
    if not np.isfinite(values[masses > 0]).all():
        raise InputError("log_posterior is not finite at some samples. Remove the burn-in.")
    if points.ndim == 3 and weights is not None:
        raise InputError("Weighted samples must have the shape (S, d), not (steps, chains, d).")
    evidence = None
    if log_evidence is not None:
        value, error = _numbers("log_evidence, a value and its error,", log_evidence, (2,))
        if not (math.isfinite(value) and 0 <= error < math.inf):
            raise InputError(f"log_evidence must be a finite value and error, not {log_evidence}.")
        evidence = Evidence(float(value), float(error))

    parts = team.allgather((points, values, masses, evidence))
    if len({(part[0].ndim, part[0].ndim == 3 and len(part[0])) for part in parts}) > 1:
        raise InputError("The ranks' chains must all have the same number of steps.")
    points, values, masses = (
        np.concatenate(arrays, axis=len(shape) - 1) for arrays in list(zip(*parts, strict=True))[:3]
    )
    if points.ndim == 3:
        drawn = _from_chains(points, values)
    else:
        kept = masses > 0
        drawn = Samples(points[kept], masses[kept] / masses.max(), values[kept])
        # Other weights than counts of steps come with an order that means something else.
        if np.allclose(counts := masses[kept] / masses[kept].min(), counts.round()):
            drawn = replace(drawn, ess=_flat_size(drawn.points, drawn.weights))
    if drawn.converged and (size := drawn.ess or worth(drawn.weights)) < _LEAST_ESS:
        reason = f"Your samples are worth only {size:.0f} independent ones. Sample for longer."
        drawn = replace(drawn, converged=False, reason=reason)
    return replace(drawn, log_evidence=parts[0][3])


def _flat_size(points: Array, weights: Array) -> float:
    """The effective size of a flattened chain, whose stretches are taken for chains."""
    length = len(points) // _STRETCHES
    rows = np.arange(_STRETCHES * length).reshape(_STRETCHES, length).T
    sizes = diagnose(points[rows], weights[rows], block=max(1, len(points) // _BLOCKS))[1]
    return float(np.clip(sizes.min(), 1, worth(weights)))


def _from_chains(points: Array, values: Array) -> Samples:
    """From points (steps, chains, d) and values (steps, chains)."""
    (steps, chains, dimension), (r_hats, sizes) = points.shape, diagnose(points)
    r_hat, ess = float(r_hats.max()), float(sizes.min())
    reason = (
        f"Your chains have not converged: R-hat is {r_hat:.3g}, and must be under {_R_HAT}. "
        "Sample for longer, or remove more burn-in."
    )
    return Samples(
        points.swapaxes(0, 1).reshape(-1, dimension),
        np.ones(values.size),
        values.T.ravel(),
        np.repeat(np.arange(chains), steps),
        converged=r_hat < _R_HAT,
        reason="" if r_hat < _R_HAT else reason,
        r_hat=r_hat if ess else None,
        ess=ess or None,
    )


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.array(given, dtype=float, order="C")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, but is {given!r:.80}.") from None
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have the shape {shape}, but has {array.shape}.")
    return array
