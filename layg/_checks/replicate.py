"""Draws plausible versions of the final emulator's error, with no exact call and no new fit.

The error of the outputs is modelled as ρ(x) Σ_j f_j(x) d_j. The directions d_j come from the
leave-one-out errors, and the f_j are random fields, correlated as the emulator's errors are.
The likelihood's own response to each d_j turns that into Δ(x), whose size is then set by the
error model and the audit.
"""

from collections.abc import Iterable

import numpy as np

from layg._checks.audit import Audit
from layg._checks.replicas import Replicas
from layg._checks.responses import regressed, responses
from layg._checks.reweight import Reweighted
from layg._core.records import Array, Rows, TrainingSet
from layg._core.weights import resample
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.fitted import Fitted

_REPLICAS = 64  # they give an error to 9%
_RESIDUALS = 300  # more would add cost and no new direction
_SAMPLES, _DIRECTIONS = 2000, 7
_MOST_CALLS = 2000  # of the likelihood along those directions, if no regression can stand for them
_PROBES, _PROBED_RESIDUALS = 12, 48
_PRIOR_POINTS = 4  # the error model counts for as much as this many points of the audit
_TINY = np.finfo(float).tiny


def replicate(
    posterior: EmulatedPosterior,
    final: Reweighted,
    audit: Audit | None,
    rng: np.random.Generator,
    most: int = _SAMPLES,
) -> Replicas | None:
    """None if nothing was emulated, or if too little is known of the error."""
    from layg._checks.fields import draw_fields, measure_field

    model, surrogate = posterior.model, posterior.surrogate
    rows, shares = _thin(final, most, rng)
    live = np.flatnonzero(final.emulated[rows])
    points, weights = final.samples.points[rows[live]], shares[live]
    errors = final.errors[rows[live]]
    if not (len(live) and np.isfinite(errors).all()):
        return None
    training = surrogate.training
    known, residuals, known_sparsity = _residuals(surrogate, training, rng)
    query = surrogate.query(points.take(model.slow, 1))
    sparsity, parts = query.sparsity, posterior.blocks(len(live))

    def predict(at: Rows | slice) -> Array:
        return surrogate.query(points[at].take(model.slow, 1)).predict()

    sound = all(np.isfinite(predict(at)).all() for at in parts)
    if not (len(known) and sound and np.isfinite(sparsity).all()):
        return None

    trends: list[Array] = []
    if hasattr(query, "correlation"):
        residuals = residuals / known_sparsity[:, None]
        correlation = np.asarray(query.correlation())
    else:
        power, unit = _power(residuals, known_sparsity), np.median(known_sparsity)
        residuals = residuals / (known_sparsity[:, None] / unit) ** power
        sparsity, inputs = (sparsity / unit) ** power, training.inputs
        *trends, correlation = measure_field(
            query.points, weights, inputs, inputs[known], residuals
        )

    def respond(at: Rows | slice, directions: Iterable[Array]) -> Array:
        return responses(posterior, points[at], predict(at), sparsity[at], directions)

    probed = residuals[:_PROBED_RESIDUALS]
    probes = rng.choice(len(live), _PROBES, p=weights / weights.sum())
    mixing, restore = _principal(respond(probes, probed))
    count, directions = len(mixing), mixing @ probed
    changes = None
    if not trends:
        changes = regressed(
            lambda at: respond(at, directions), predict, points, sparsity, parts, rng
        )
        if changes is None and count * most > _MOST_CALLS:
            return replicate(posterior, final, audit, rng, _MOST_CALLS // count)
    if changes is None:
        changes = np.hstack([respond(at, [*directions, *(t[at] for t in trends)]) for at in parts])
    changes[:, :, :count] *= restore[:, None, None]
    factor = _rescaling(np.linalg.norm(changes[0, :, :count], axis=1), errors, weights, audit)
    changes[0] *= factor
    # What ln L says of the errors' size is only a hint for the derived values.
    changes[1:] *= np.clip(factor, 1, 3)

    fields = np.empty((*changes.shape[1:], _REPLICAS))
    fields[:, :count] = draw_fields(correlation, count * _REPLICAS, rng).reshape(
        -1, count, _REPLICAS
    )
    fields[:, count:] = rng.standard_normal(_REPLICAS)  # a trend keeps its shape
    drawn = np.zeros((len(changes), _REPLICAS, len(rows)))
    drawn[:, :, live] = (changes.transpose(1, 0, 2) @ fields).transpose(1, 2, 0)
    return Replicas(rows, shares, drawn[0], drawn[1:])


def _thin(final: Reweighted, most: int, rng: np.random.Generator) -> tuple[Rows, Array]:
    """Rows and their shares of the posterior, with more rows where the error is large."""
    weights = final.samples.weights / np.sum(final.samples.weights)
    if len(weights) <= most:
        return np.arange(len(weights)), weights
    errors = np.fmin(final.errors, 1)
    favour = 0.3 + errors / (weights @ errors + _TINY)
    rows, counts = np.unique(resample(weights * favour, most, rng), return_counts=True)
    return rows, counts / favour[rows] / np.sum(counts / favour[rows])


def _residuals(
    surrogate: Fitted, training: TrainingSet, rng: np.random.Generator
) -> tuple[Rows, Array, Array]:
    """Relevant training rows (N,), shuffled, with their leave-one-out errors (N, m) and ρ (N,)."""
    depths = training.depths
    count = max(int((depths <= 1).sum()), training.inputs.shape[1] + 8)
    rows = rng.permutation(np.argsort(depths, kind="stable")[:count])[:_RESIDUALS]
    query = surrogate.emulator.leave_out(rows)
    residuals, sparsity = training.outputs[rows] - query.predict(), query.sparsity
    sound = np.isfinite(residuals).all(axis=1) & np.isfinite(sparsity) & (sparsity > 0)
    return rows[sound], residuals[sound], sparsity[sound]


def _power(residuals: Array, sparsity: Array) -> float:
    """The p in |error| ∝ ρ^p. A local quadratic's is near 3, which tells in the far tails."""
    sizes = np.linalg.norm(residuals / (np.abs(residuals).mean(axis=0) + _TINY), axis=1)
    logs = np.log(sparsity) - np.log(sparsity).mean()
    return float(np.clip(logs @ np.log(sizes + 1e-6) / (logs @ logs + 1e-12), 1, 3))


def _principal(changes: Array) -> tuple[Array, Array]:
    """The mixtures (J, N) of N residuals that matter most, from their responses (1 + k, q, N).

    Also a factor for each of the 1 + k quantities, which restores the variance that they leave out.
    """
    sizes = np.linalg.norm(changes, axis=(1, 2))
    scaled = changes / np.where(sizes > 0, sizes, 1)[:, None, None]
    scaled[0] *= np.sqrt(2 * len(changes))  # ln L counts for more than all the rest
    _, values, mixing = np.linalg.svd(scaled.reshape(-1, scaled.shape[2]), full_matrices=False)
    mixing = mixing[: min(_DIRECTIONS, int((values >= 0.02 * values[0]).sum()))]
    kept = np.linalg.norm(changes @ mixing.T, axis=(1, 2))
    return mixing / np.sqrt(mixing.shape[1]), sizes / np.where(kept > 0, kept, 1)


def _rescaling(sizes: Array, errors: Array, weights: Array, audit: Audit | None) -> float:
    """The factor that brings the `sizes` of Δ to the error model's, as the audit corrects it.

    Means of absolute values keep a few wild points from deciding it.
    """
    with np.errstate(all="ignore"):
        ratio = np.average(sizes / errors, weights=weights)
        scores = np.abs(audit.differences / audit.predicted) if audit else np.empty(0)
    if audit:
        scores *= audit.points * audit.weights
    scores = scores[np.isfinite(scores)] * np.sqrt(np.pi / 2)
    correction = (scores.sum() + _PRIOR_POINTS) / (len(scores) + _PRIOR_POINTS)
    return float(correction / ratio) if 0 < ratio < np.inf else 1.0
