"""What must hold before the learning stops, as one list of named criteria.

Each gives what it still lacks, with the trials that would supply it, or else nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._core.settings import heeds_accuracy
from layg._design.known import Known
from layg._design.picks import pick_worst
from layg._design.probes import BoundaryProbes
from layg._design.standing import Standing
from layg._design.tails import tail_particles
from layg._proposal.particles import Particles

TESTS = 10  # they measure the error model's scale to a quarter of itself
# The exact points in the posterior, over the root of the error in ln L for each parameter, that
# leave a narrow resonance hidden in a few runs of a hundred. And the most that are asked for.
_DENSITY, _DENSEST = 400, 60
_ONE_IN = 5  # tests at least is a random draw
_AIM = 0.9  # of the accuracy, or the samples would often show more than these few points do
# With a tolerance, the r.m.s. error over the posterior, in tolerances: what is aimed at, and what
# will do if more points bring nothing. The audit's limit is a half.
_RMS_AIM, _RMS_ENOUGH = 0.125, 0.4
# Each time that the tails were seen to, or the particles' scatter would keep finding more.
_LENIENCE = (1, 1.5, 2.2, 3)
_NONE = np.empty((0, 0))


class Lack(NamedTuple):
    text: str
    calls: float = 0
    """About how many more it needs, wherever they teach the most."""
    points: Array = _NONE
    """Shape (q, d): particular ones that it needs."""
    draws: int = 0
    """The random ones that it needs."""


@dataclass(frozen=True, eq=False)
class View:
    """All that a criterion may read."""

    known: Known
    particles: Particles
    standing: Standing
    """On the particles."""
    sampled: Standing | None
    """On the latest samples, which reach further."""
    probes: BoundaryProbes
    goal: int
    """The least size of the table."""
    passes: int
    """The recent looks at which the emulator was accurate, and the tails were then seen to."""
    size: int
    """Of the next batch."""
    rng: np.random.Generator


def unmet(view: View) -> dict[str, Lack]:
    return {name: lack for name, check in CRITERIA.items() if (lack := check(view))}


def is_accurate(lacks: dict[str, Lack]) -> bool:
    """Whether the emulator's errors are small enough, whatever else is lacking."""
    return not lacks.keys() & {"accuracy", "tolerance"}


def _tests(view: View) -> Lack | None:
    """Enough points were predicted before they were computed, to vouch for the stated errors."""
    record = view.standing.record
    if (calls := TESTS - len(record)) > 0:
        return Lack(f"only {len(record)} of {TESTS} exact points have tested the emulator", calls)
    if (draws := TESTS // _ONE_IN - int(record.random.sum())) > 0:
        return Lack("too few of the emulator's tests were at random points", draws=draws)
    return None


def _density(view: View) -> Lack | None:
    """The exact points lie close enough to show the flank of a narrow feature.

    A flank falls as the square of the distance, and shows only where it exceeds the fit's own
    error. So the points must grow as the root of that error. It hints at nothing, though, if the
    points for a quadratic would be enough.
    """
    known, standing, n = view.known, view.standing, len(view.known.model.slow)
    # Under a gate the audit has points of its own.
    if not known.learning.audit or known.emulator.surrogate.gated:
        return None
    due = min(_DENSITY * math.sqrt(standing.typical / n), _DENSEST)
    if due <= max(standing.count, math.comb(n + 2, 2)):
        return None
    text = f"a narrow feature could hide between {standing.count} exact points"
    return Lack(text, min(due - standing.count, TESTS))


def _accuracy(view: View) -> Lack | None:
    """Those errors move no mean, width or limit too far."""
    known, standing, sampled, points = view.known, view.standing, view.sampled, _NONE
    aim = _AIM * known.learning.accuracy
    if not heeds_accuracy(known.learning):
        return None
    if sampled and sampled.accuracy >= aim:
        points = pick_worst(known, sampled, max(2, view.size // 3), view.rng)
    size = len(known.emulator.surrogate.rows)
    if standing.accuracy < aim:
        return Lack(_error_text(sampled, size), 0, points) if sampled and len(points) else None
    calls = standing.record.calls_to_improve(size, standing.accuracy / aim)
    return Lack(_error_text(standing, size), calls + 1, points)


def _tolerance(view: View) -> Lack | None:
    """If there is a gate, it will seldom have to compute a point."""
    fitted, standing = view.known.emulator.surrogate, view.standing
    if not fitted.gated:
        return None
    # A large error in a tail can raise it into the bulk, so it counts for more.
    errors = standing.errors * np.exp(np.minimum(standing.errors / 2, 3))
    aim = fitted.tolerance * (_RMS_ENOUGH if standing.record.stalled else _RMS_AIM)
    if (risk := math.sqrt(standing.weights @ errors**2)) < aim:
        return None
    calls = standing.record.calls_to_improve(size := len(fitted.rows), risk / aim)
    return Lack(_error_text(standing, size), calls + 1)


def _tails(view: View) -> Lack | None:
    """An exact point lies far out on every side, since a fit cannot know of a step beyond them."""
    points = tail_particles(view.known, view.particles, _LENIENCE[: view.passes + 1][-1])
    text = "too few exact points lie in the posterior's tails"
    return Lack(text, points=points) if len(points) else None


def _edge(view: View) -> Lack | None:
    """Where the theory fails, the edge of that region is known."""
    known, own = view.known, view.particles.population
    if not (classifier := known.emulator.surrogate.classifier):
        return None
    count = max(4, view.size // 2)
    points = view.probes.choose(known.model, classifier, own.points, own.weights, count, view.rng)
    text = "the edge of the region where the model fails is uncertain"
    return Lack(text, points=points) if len(points) else None


def _size(view: View) -> Lack | None:
    """There are as many points as `min_points`, or a failed audit, has asked for."""
    calls = view.goal - len(view.known.table)
    return Lack(f"the emulator has {calls} points too few", calls) if calls > 0 else None


def _error_text(standing: Standing, size: int) -> str:
    trend = ", and has stopped falling" if standing.record.stalled else ""
    return f"the emulator's error in ln L is about {standing.typical:.2g} with {size} points{trend}"


CRITERIA: dict[str, Callable[[View], Lack | None]] = {
    "accuracy": _accuracy,
    "tolerance": _tolerance,
    "tests": _tests,
    "density": _density,
    "tails": _tails,
    "edge": _edge,
    "size": _size,
}
