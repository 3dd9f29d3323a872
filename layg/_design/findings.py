"""What the warm-up hands on to sampling and to the audit."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from layg._core.records import Array
from layg._core.saving import copied, saved
from layg._design.known import Known
from layg._design.refine import Refinement
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal
from layg._surrogate.quadratic import Quadratic
from layg._surrogate.recipe import Recipe

_MOST_CAUTION = 3.0  # a larger understatement comes from a few wild points


@saved
class Trouble(NamedTuple):
    """Why the warm-up did not finish."""

    cause: Literal["budget", "rough", "search"]
    text: str


@saved
@dataclass(frozen=True, eq=False)
class Findings:
    trouble: Trouble | None = None
    audit_size: float = 0.0
    """About how many points the audit should need."""
    abrupt: bool = False
    """Whether the theory shows signs of a step, which a fit can misplace and still be sure of."""
    pilot: list[Array] = field(default_factory=list)
    proposal: Proposal | None = None
    population: Population | None = None
    screen: Quadratic | None = None


def sum_up(
    refinement: Refinement, recipe: Recipe, known: Known, rng: np.random.Generator
) -> tuple[Findings, Recipe]:
    """What the particles show, and the recipe with the gate and the caution that go with them."""
    model, record, follower = known.model, refinement.record, refinement.follower
    if not follower.following:
        return Findings(), replace(recipe, confined=False)
    particles, population = follower.particles, follower.particles.population
    points, weights = population.points, population.weights
    # A gate sees only the slow parameters.
    values = population.heights - model.coordinates.log_volume(points)
    values += model.slow_coordinates.log_volume(points[:, model.slow])
    mean = float(weights @ values)
    shape = max(points.shape[1] / 2, float(weights @ (values - mean) ** 2))
    caution = float(np.clip(record.understatement, 1, _MOST_CAUTION))
    findings = Findings(
        audit_size=record.audit_size,
        pilot=particles.modes(rng),
        proposal=particles.wide,
        population=population,
        screen=copied(follower.screen).fit(model.coordinates),
    )
    return findings, replace(recipe, gate=(min(mean + shape, values.max()), shape), caution=caution)
