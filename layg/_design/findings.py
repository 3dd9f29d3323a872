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
    """Why a search did not finish."""

    cause: Literal["budget", "search"]
    text: str


@saved
@dataclass(frozen=True, eq=False)
class Findings:
    gave_up: bool = False
    """Whether some criterion is unmet, and more calls would not help or cannot be afforded."""
    pilot: list[Array] = field(default_factory=list)
    proposal: Proposal | None = None
    population: Population | None = None
    screen: Quadratic | None = None


def sum_up(
    refinement: Refinement, recipe: Recipe, known: Known, rng: np.random.Generator
) -> tuple[Findings, Recipe]:
    """What the particles show, and the recipe with the gate and the caution that go with them."""
    model, record, follower = known.model, refinement.record, refinement.follower
    gave_up = bool(refinement.lacks)
    if not follower.following:
        return Findings(gave_up), replace(recipe, confined=False)
    particles, population = follower.particles, follower.particles.population
    points, weights = population.points, population.weights
    # A gate sees only the slow parameters.
    values = population.heights - model.coordinates.log_volume(points)
    values += model.slow_coordinates.log_volume(points[:, model.slow])
    mean = float(weights @ values)
    shape = max(points.shape[1] / 2, float(weights @ (values - mean) ** 2))
    caution = min(record.caution, _MOST_CAUTION)
    findings = Findings(
        gave_up,
        pilot=particles.modes(rng),
        proposal=particles.wide,
        population=population,
        screen=copied(follower.screen).fit(model.coordinates, afresh=True),
    )
    return findings, replace(recipe, gate=(min(mean + shape, values.max()), shape), caution=caution)
