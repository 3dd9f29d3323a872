"""What the warm-up hands on to sampling and to the audit."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from layg._core.records import Array, Samples
from layg._design.track_record import TrackRecord
from layg._proposal.particles import Particles
from layg._proposal.proposal import Proposal
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.gate import Gate
from layg._surrogate.surrogate import Limits

_MOST_CAUTION = 3.0  # a larger understatement comes from a few wild points
# An error in ln L of this size, and this many times what the other points make usual for its place.
_ABRUPT, _OUTLYING = 0.2, 12


class Trouble(NamedTuple):
    """Why the warm-up did not finish."""

    cause: Literal["budget", "rough", "search"]
    text: str


@dataclass(frozen=True, eq=False)
class Findings:
    limits: Limits
    trouble: Trouble | None
    audit_size: float = 0.0
    """About how many points the audit should need."""
    gained: bool = False
    """Whether an exact point in the posterior has been far higher than it was emulated."""
    abrupt: bool = False
    """Whether the theory shows signs of a step, which a fit can misplace and still be sure of."""
    pilot: list[Array] = field(default_factory=list)
    proposal: Proposal | None = None
    particles: Samples | None = None
    """Weighted to the posterior, with their values in the prior's coordinates."""


def sum_up(
    emulated: EmulatedPosterior,
    particles: Particles | None,
    record: TrackRecord,
    trouble: Trouble | None,
    *,
    gained: bool,
) -> Findings:
    surrogate, model = emulated.surrogate, emulated.model
    if not particles:
        return Findings(Limits(None, surrogate.classifier, None, 1.0), trouble, gained=True)
    points, weights = particles.points, particles.weights
    # A gate sees only the slow parameters.
    values = particles.values - model.coordinates.log_volume(points)
    values += emulated.coordinates.log_volume(points[:, model.slow])
    mean = float(weights @ values)
    shape = max(points.shape[1] / 2, float(weights @ (values - mean) ** 2))
    gate = Gate(min(mean + shape, values.max()), shape, emulated.coordinates.log_volume)
    limits = Limits(
        gate,
        surrogate.classifier,
        surrogate.region,
        float(np.clip(record.understatement, 1, _MOST_CAUTION)),
    )
    wide = Samples(points, weights, particles.values)
    return Findings(
        limits,
        trouble,
        record.audit_size,
        gained,
        _abrupt(emulated, particles),
        particles.modes(),
        particles.wide,
        wide,
    )


def _abrupt(emulated: EmulatedPosterior, particles: Particles) -> bool:
    """Whether some exact point in the posterior is far from what all the others predict."""
    surrogate, scores = emulated.surrogate, emulated.scores
    level = np.quantile(particles.values, 0.005, weights=particles.weights, method="inverted_cdf")
    rows = np.flatnonzero(scores.values[surrogate.rows] > level)[-1000:]
    if not len(rows):
        return False
    training, query = surrogate.training.take(rows), surrogate.emulator.leave_out(rows)
    exact = training.eta(training.inputs, training.outputs)
    errors = np.nan_to_num(
        np.abs(training.eta(training.inputs, query.predict()) - exact), nan=np.inf
    )
    with np.errstate(all="ignore"):
        ratios = errors / query.sparsity
        return bool(((errors > _ABRUPT) & (ratios > _OUTLYING * np.nanmedian(ratios))).any())
