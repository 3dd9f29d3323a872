"""What the warm-up hands on to sampling and to the audit."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from layg._core.records import Array
from layg._design.track_record import TrackRecord
from layg._proposal.particles import Particles
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.gate import Gate
from layg._surrogate.surrogate import Limits

_MOST_CAUTION = 3.0  # a larger understatement comes from a few wild points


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
    population: Population | None = None


def sum_up(
    emulated: EmulatedPosterior,
    particles: Particles | None,
    record: TrackRecord,
    trouble: Trouble | None,
    *,
    gained: bool,
    abrupt: bool,
) -> Findings:
    surrogate, model = emulated.surrogate, emulated.model
    if not particles:
        return Findings(Limits(None, surrogate.classifier, None, 1.0), trouble, gained=True)
    population = particles.population
    points, weights = population.points, population.weights
    # A gate sees only the slow parameters.
    values = population.heights - model.coordinates.log_volume(points)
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
    return Findings(
        limits,
        trouble,
        record.audit_size,
        gained,
        abrupt,
        particles.modes(),
        particles.wide,
        population,
    )
