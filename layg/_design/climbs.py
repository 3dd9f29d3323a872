"""The optimiser: many climbs, held as data, which all take one trust-region step in a round.

A step maximises the likelihood of a response surface for the theory's outputs, exactly. So with a
vector of outputs these are bounded Gauss-Newton steps, at one exact call each. The surface is a
quick local fit while peaks are sought (`rough`), and the emulator once a maximum must be pinned
down (`precise`).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._design.known import Known, points_of
from layg._exact.trial import Wanted
from layg._model.model import Model

_GOOD, _POOR = 0.6, 0.15  # the shares of a predicted gain at which the radius grows and shrinks


@saved
class Peak(NamedTuple):
    """A point (d,) with its exact value, and rough samples (k, d) of its surroundings."""

    point: Array
    value: float
    draws: Array


@saved
class Step(NamedTuple):
    """What the surface promises at the first of a climb's trials."""

    gain: float
    length: float
    """In scales."""
    retreat: float = 0.4
    """The share of that length to which the trust region shrinks, if the promise is broken."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Climb:
    """The trust region is a ball of `radius` round the `point`, in `scales` (d,)."""

    point: Array
    """Shape (d,): the best exact point so far. Until it has a finite `value`, only a start."""
    value: float
    scales: Array
    """In the prior's coordinates."""
    radius: float
    wanted: tuple[Wanted, ...] = ()
    """What it is waiting for."""
    step: Step | None = None
    """If the first of those is a step. The others only teach the surface."""
    landed: Array = field(default_factory=lambda: np.empty(0))
    """The values at the trials that came back last, until the surface has heard of them."""
    poor: bool = False
    """Whether those held a step that broke its promise."""
    history: tuple[float, ...] = ()
    """The value before each step."""
    ended: bool = False

    def view(self, known: Known) -> Known:
        """What is known, with this climb's own objective."""
        return known


C = TypeVar("C", bound=Climb)


def advance(climbs: Sequence[C], known: Known, propose: Callable[[C], C]) -> tuple[C, ...]:
    """Take each climb on until it needs an exact call, or has ended.

    `propose` gives it the trials that it wants next, or ends it.
    """

    def onward(climb: C) -> C:
        while not (climb.ended or known.would_call(climb.wanted)):
            climb = propose(moved(climb, known))
        return climb

    return tuple(map(onward, climbs))


def moved(climb: C, known: Known) -> C:
    """At the best of its trials, with a trust region that suits how its step came out."""
    if not climb.wanted:
        return climb
    points, before, origin = points_of(climb.wanted), climb.value, climb
    values = climb.view(known).heights(points) - known.model.lift(points)
    climb = replace(climb, wanted=(), landed=values, poor=False)
    if (values > before).any():
        climb = replace(climb, point=points[np.nanargmax(values)], value=float(np.nanmax(values)))
    if not (step := climb.step):
        return climb
    climb = replace(climb, step=None, history=(*climb.history, before))
    if climb.value > max(values[0], before + _POOR * step.gain):  # a point beside it did better
        length = np.linalg.norm(
            offsets(known.model, origin, climb.point[None])[0, known.model.slow]
        )
        return replace(climb, radius=max(climb.radius / 2, 2 * float(length)))
    if values[0] - before > _GOOD * step.gain:
        return replace(climb, radius=max(climb.radius / 2, 2.5 * step.length))
    if values[0] - before > _POOR * step.gain:
        return climb
    return replace(climb, radius=step.retreat * step.length, poor=True)


def offsets(model: Model, climb: Climb, points: Array) -> Array:
    """Shape (q, d), in scales, from the climb's point to these."""
    located = model.coordinates.around(climb.point[None]).forward(np.vstack([climb.point, points]))
    return np.asarray((located[1:] - located[0]) / climb.scales)
