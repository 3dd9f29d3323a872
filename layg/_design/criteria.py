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
from layg._design.picks import pick_worst, tail_particles
from layg._design.probes import BoundaryProbes
from layg._design.standing import Standing
from layg._proposal.particles import Particles

TESTS = 10  # they measure the error model's scale to a quarter of itself
_ROUGH_TESTS, _POOR_TESTS, _SHOCKED_TESTS = 30, 45, 75  # they meet an error over 10%, 6% and 4%
_SMOOTH = 0.04  # in ln L: a larger error may be a feature's flank
_POOR = 0.25  # in ln L: a fit whose tests miss by this is still poor
_EXACT = 0.005  # in ln L: tests that are as good as this show no flank of anything
_ONE_IN = 5  # tests at least is a random draw
_AIM = 0.9  # of the accuracy, or the samples would often show more than these few points do
# With a tolerance, the r.m.s. error over the posterior, in tolerances: what is aimed at, and what
# will do if more points bring nothing. The audit's limit is a half.
_RMS_AIM, _RMS_ENOUGH = 0.125, 0.4
_LENIENCE = 1.5  # once the tails were seen to, or the particles' scatter would keep finding more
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
    was_accurate: bool
    """At the last look, when the tails were then seen to."""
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
    record, due = view.standing.record, _tests_due(view)
    if (calls := due - len(record)) > 0:
        return Lack(
            f"only {len(record)} of {due} exact points have tested the emulator", min(calls, TESTS)
        )
    if (draws := due // _ONE_IN - int(record.random.sum())) > 0:
        return Lack("too few of the emulator's tests were at random points", draws=draws)
    return None


def _tests_due(view: View) -> int:
    """More if the tests hint at fine features, of which others may hide.

    They do if errors outlast the points for a quadratic, and above all if one came as a shock. Nor
    does a fit pass early on its own claims, while the latest tests still miss by much.
    """
    record, quadratic = view.standing.record, math.comb(len(view.known.model.slow) + 2, 2)
    # Under a gate the audit has points of its own.
    relied_on = view.known.learning.audit and not view.known.emulator.surrogate.gated
    if not relied_on or record.latest(TESTS // 2) < _EXACT:
        return TESTS
    if record.shocks[len(record) // 2 :].any():
        return _SHOCKED_TESTS
    if record.latest(max(TESTS // 2, len(record) // 3)) > _POOR:
        return _POOR_TESTS
    lingers = view.standing.count > quadratic and record.latest(TESTS) > _SMOOTH
    return _ROUGH_TESTS if lingers or record.shocks.any() else TESTS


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
    points = tail_particles(view.known, view.particles, _LENIENCE if view.was_accurate else 1)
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
    "tails": _tails,
    "edge": _edge,
    "size": _size,
}
