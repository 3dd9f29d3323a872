"""Brings a sampler's draws up to date with the final emulator."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Evidence, Mask, Samples, key, keys
from layg._core.saving import saved
from layg._core.weights import whole
from layg._surrogate.emulated import EmulatedPosterior

LEAST_EFFICIENCY = 0.9  # below this, samples have followed an emulator that was too different


@saved
@dataclass(frozen=True, eq=False)
class Reweighted:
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


@saved
class DerivedValues(NamedTuple):
    """Those (q, k) at points (q, d), which came free with ln L."""

    points: Array
    values: Array

    def by_point(self) -> dict[bytes, Array]:
        return dict(zip(keys(self.points), self.values, strict=True))


def reweight(
    posterior: EmulatedPosterior, samples: Samples, free: DerivedValues | None, *, changed: bool
) -> Reweighted:
    """Reweight to the present emulator if it has `changed`. Else `free` derived values serve."""
    model, points, known = posterior.model, samples.points, free.by_point() if free else {}
    values, errors = samples.log_posterior.copy(), np.zeros(len(points))
    derived = np.empty((len(points), len(model.derived)))
    emulated = np.zeros(len(points), dtype=bool)
    for rows in posterior.blocks(len(points)):
        outputs, errors[rows], emulated[rows] = posterior.outputs(points[rows])
        if changed:
            scores, derived[rows] = model.assess(outputs, points[rows])
            values[rows] = model.log_prior(points[rows]) + scores
            values[rows] = posterior.confine(points[rows], values[rows], errors[rows])
        elif known and all(key(point) in known for point in points[rows]):
            derived[rows] = [known[key(point)] for point in points[rows]]
        else:
            with np.errstate(all="ignore"):
                derived[rows] = model.derive(np.nan_to_num(outputs), points[rows])
    shifts = values - samples.log_posterior
    if not np.isfinite(shifts).any():
        return Reweighted(samples, derived, errors, emulated, efficiency=0.0)
    factors = np.exp(shifts - shifts.max())
    mean = np.average(factors, weights=samples.weights)
    efficiency = float(mean**2 / np.average(factors**2, weights=samples.weights))
    evidence, weights = samples.log_evidence, samples.weights * factors / mean
    if samples.chains is not None and not (samples.weights % 1).any():
        weights = whole(weights)
    kept = weights > 0
    reweighted = replace(
        samples,
        points=points[kept],
        weights=weights[kept],
        log_posterior=values[kept],
        chains=None if samples.chains is None else samples.chains[kept],
        ess=samples.ess and samples.ess * efficiency,
        log_evidence=evidence
        and Evidence(float(evidence.value + shifts.max() + np.log(mean)), evidence.error),
    )
    return Reweighted(reweighted, derived[kept], errors[kept], emulated[kept], efficiency)
