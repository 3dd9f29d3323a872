"""The little that a run must remember beside its log of trials, as plain data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from layg._checks.audit import Audit
from layg._checks.auditor import Auditing
from layg._checks.reweight import DerivedValues, Reweighted
from layg._checks.verdict import Outcome
from layg._core.records import Samples
from layg._core.saving import saved
from layg._design.climbs import Peak
from layg._design.findings import Findings, Trouble
from layg._design.guide import Guide
from layg._design.known import Known
from layg._design.maxima import Maxima
from layg._design.refine import Refinement
from layg._design.search import Search
from layg._design.steps import StepTest
from layg._exact.trial import Wanted
from layg._proposal.draws import Draws
from layg._surrogate.recipe import Recipe
from layg._surrogate.scores import Scores
from layg._surrogate.suspects import Suspects

SAMPLE, COARSE, FINISHED = "sample", "coarse", "finished"
"""The stages that have no step. At the first a sampler must run, and at the next a coarse model."""


@saved
@dataclass(frozen=True, eq=False)
class Drawn:
    """What has been drawn from the emulator as it now is."""

    draws: Draws | None = None
    """The pilot's, from which the default sampler goes on."""
    derived: DerivedValues | None = None
    suspects: Suspects = field(default_factory=Suspects)
    auditing: Auditing | None = None
    failures: int = 0
    """How many were known when the drawing began."""


@saved
@dataclass(frozen=True, eq=False)
class Sampled:
    """A round of the sampler's samples."""

    samples: Samples
    stale: bool
    """Whether the emulator has changed since, so that they must be reweighted."""
    final: Reweighted | None = None
    """The same for the present emulator, once they have been reviewed."""


@saved
@dataclass(frozen=True, eq=False)
class Checks:
    """How sampling and auditing have gone so far."""

    rounds_left: int
    """Of sampling, after the present one."""
    pilots: int
    """That a round may make, and in `pilots_made` that this one has."""
    fresh: bool = False
    """Whether the samples are to be audited at points of their own, even after a warm-up."""
    pilots_made: int = 0
    audits: tuple[Audit, ...] = ()
    waived: int = 0
    """The points that a gate refused, and that were emulated all the same."""
    distrust: float = 1.0
    """Without a warm-up: by what factor the next round is to scale the stated errors."""
    emulated: int = 0
    """The pilots' draws."""


@saved
@dataclass(frozen=True, eq=False)
class State:
    stage: str
    """The name of the next step."""
    scores: Scores
    recipe: Recipe | None = None
    """Of the emulator. None before there is one, and where a sampler trains it with no warm-up."""
    search: Search | None = None
    trouble: Trouble | None = None
    """Why the search may have missed a peak."""
    # For a posterior.
    refinement: Refinement | None = None
    hunted: bool = False
    """Whether other modes have been sought."""
    beside: tuple[Wanted, ...] = ()
    """Trials of the stream that wait for the slots which that leaves free."""
    steps: StepTest = field(default_factory=StepTest)
    findings: Findings | None = None
    checks: Checks = field(default_factory=lambda: Checks(0, 0))
    drawn: Drawn = field(default_factory=Drawn)
    sampled: Sampled | None = None
    outcome: Outcome | None = None
    # For a best fit or a profile.
    maxima: Maxima | None = None
    # With a coarse model.
    guide: Guide | None = None
    climbed: tuple[Peak, ...] = ()
    """In a run on that model: all the peaks that the search found, however low."""
    stored: int = 0
    """The results that the run found in its store."""

    def to(self, stage: str, **changes: object) -> Self:
        return replace(self, stage=stage, **changes)  # type: ignore[arg-type]


class Move(NamedTuple):
    """What a step gives. With no new trial among those `wanted`, the next step follows at once."""

    state: State
    wanted: Sequence[Wanted] = ()
    hasty: bool = False
    """Whether the next step may be taken once half of them have come back."""
    wait: bool = False
    """Whether it must wait for the trials that are out, even if none is new."""


Step: TypeAlias = Callable[[State, Known, np.random.Generator], Move]
