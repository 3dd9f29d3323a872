"""Brings a sampler's draws up to date with the final emulator."""

from dataclasses import dataclass, replace

import numpy as np

from layg._learning.table import FAILED, key
from layg._records import Array, Evidence, Mask, Samples
from layg._running.surface import Surface


@dataclass(frozen=True, eq=False)
class Settled:
    """Samples that follow the final emulator, with what it says of each."""

    samples: Samples
    derived: Array
    """Shape (S, k)."""
    errors: Array
    """Shape (S,): the estimated standard deviation of the error in ln L. Zero if exact."""
    emulated: Mask
    """Shape (S,): false where the theory's own output was used."""
    efficiency: float = 1.0
    """The share of the effective sample size that reweighting left."""


def settle(surface: Surface, samples: Samples, *, changed: bool) -> Settled:
    """Reweight to the present emulator if it has `changed`. No call is made or counted."""
    model, points = surface.model, samples.points
    values, errors = samples.log_posterior.copy(), np.zeros(len(points))
    derived = np.empty((len(points), len(model.derived)))
    emulated = np.zeros(len(points), dtype=bool)
    if not surface.learner:
        if model.derived:
            derived[:] = [surface.derived[key(point)] for point in points]
        return Settled(samples, derived, errors, emulated)

    for rows in surface.blocks(len(points)):
        outputs, errors[rows], emulated[rows] = final_outputs(surface, points[rows])
        if changed:
            values[rows] = model.log_prior(points[rows]) + model.score(outputs, points[rows])
        with np.errstate(all="ignore"):
            derived[rows] = model.derive(np.nan_to_num(outputs), points[rows])

    shifts = values - samples.log_posterior
    if not np.isfinite(shifts).any():
        return Settled(samples, derived, errors, emulated, efficiency=0.0)
    factors = np.exp(shifts - shifts.max())
    mean = np.average(factors, weights=samples.weights)
    efficiency = float(mean**2 / np.average(factors**2, weights=samples.weights))
    evidence, kept = samples.log_evidence, factors > 0
    reweighted = replace(
        samples,
        points=points[kept],
        weights=(samples.weights * factors / mean)[kept],
        log_posterior=values[kept],
        chains=None if samples.chains is None else samples.chains[kept],
        ess=samples.ess and samples.ess * efficiency,
        log_evidence=evidence
        and Evidence(float(evidence.value + shifts.max() + np.log(mean)), evidence.error),
    )
    return Settled(reweighted, derived[kept], errors[kept], emulated[kept], efficiency)


def final_outputs(surface: Surface, points: Array) -> tuple[Array, Array, Mask]:
    """Outputs (q, m), stored or else predicted; their errors in ln L; and which were predicted."""
    learner, table = surface.learner, surface.ledger.table
    slow = points.take(surface.model.slow, 1)
    unknown = FAILED - 1
    rows = np.array([table.rows.get(key(point), unknown) for point in slow])
    emulated = rows == unknown
    outputs = np.full((len(points), table.outputs.shape[1]), np.nan)
    outputs[rows >= 0] = table.outputs[rows[rows >= 0]]
    errors = np.zeros(len(points))
    if learner and learner.ready and emulated.any():
        query = learner.emulator.query(slow[emulated])
        outputs[emulated] = query.predict()
        errors[emulated] = surface.caution * np.sqrt(learner.error_model.variance(query))
        if surface.fails:
            outputs[emulated & surface.fails(slow)] = np.nan
    return outputs, errors, emulated
