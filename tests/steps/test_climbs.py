"""The one optimiser, on both of its response surfaces."""

from dataclasses import replace

import numpy as np
import pytest

import layg
from layg._design import precise, rough
from layg._design.climbs import Step, advance, moved
from layg._design.known import unforeseen
from layg._surrogate.recipe import Recipe
from tests.steps.walk import Walk, stream

PLANE = [layg.Parameter(name, (-6, 6), start=0.5, width=0.5) for name in "ab"]
STARTS = np.array([[1.0, 1.0], [-3.0, 0.5], [3.5, -2.0], [-1.0, -3.0]])


def four_peaks():
    """At a, b = ±2, each with σ = 0.025."""
    return layg.SplitLikelihood(PLANE, lambda x: x**2, lambda y, _: -50 * np.sum((y - 4) ** 2))


def rounds_of(walk, climbs, propose):
    """The climbs when all have ended, and how many wanted a call in each round."""
    busy = []
    while True:
        known = walk.known()
        lessons = (known.scores,), known.table.failed_inputs, known.table.inputs[:0]
        known = walk.known(replace(walk.state, recipe=Recipe(*lessons, confined=False)))
        climbs = advance(climbs, known, lambda own, known=known: propose(own, known))
        if not (wanted := [own for climb in climbs for own in climb.wanted]):
            return climbs, busy
        busy.append(sum(not climb.ended for climb in climbs))
        walk.answer(wanted)


def test_many_climbs_take_their_steps_in_the_same_rounds_and_find_their_own_peaks():
    walk, rng = Walk(four_peaks(), "search", inputs=STARTS), stream()
    climbs = [rough.begin(walk.known(), "", start, 1.0, rng) for start in STARTS]
    climbs, busy = rounds_of(walk, climbs, lambda own, known: rough.propose(own, known, (), 1, rng))
    assert busy[:3] == [4, 4, 4]
    found = [climb.peak.point for climb in climbs]
    np.testing.assert_allclose(found, 2 * np.sign(STARTS), atol=0.06)


def test_on_the_emulator_they_pin_each_maximum_down():
    starts = 2.1 * np.sign(STARTS)
    walk, rng = Walk(four_peaks(), "search", inputs=np.vstack([STARTS, starts])), stream()
    scales, free = np.full(2, 0.025), np.ones(2, dtype=bool)
    climbs = [precise.begin(walk.known(), start, scales, free, 0.004, rng) for start in starts]
    climbs, _ = rounds_of(walk, climbs, lambda own, known: precise.propose(own, known, 1, rng))
    assert all(climb.confirmed for climb in climbs)
    np.testing.assert_allclose([climb.value for climb in climbs], -np.log(144), atol=0.01)


@pytest.mark.parametrize(
    ("promised", "radius", "poor"), [(1.0, 2.5 * 3, False), (3.0, 4, False), (10.0, 0.4 * 3, True)]
)
def test_the_trust_region_follows_how_a_promise_was_kept(promised, radius, poor):
    walk = Walk(four_peaks(), "search", inputs=[[1, 1], [1.5, 1.5]])
    known = walk.known()
    low, high = known.heights(walk.parts.evaluator.table.inputs)
    climb = replace(
        rough.begin(known, "", np.ones(2), 1.0, stream()),
        radius=4,
        wanted=unforeseen(np.array([[1.5, 1.5]]), "climb"),
        step=Step(promised * (high - low), 3),
    )
    after = moved(climb, known)
    assert (after.value, after.radius, after.poor) == (high, pytest.approx(radius), poor)


def test_a_climb_that_nears_a_known_peak_stops_there():
    def valley(x):
        return np.array([10 * (x[1] - x[0] ** 2), 3 * (1 - x[0])])

    def calls(rivals, start=(-2.0, 4.0)):
        likelihood = layg.SplitLikelihood(PLANE, valley, lambda y, _: -20 * y @ y)
        walk, rng = Walk(likelihood, "search", inputs=[start]), stream()
        climb = rough.begin(walk.known(), "", np.array(start), 1.0, rng)
        [climb], _ = rounds_of(
            walk, [climb], lambda own, known: rough.propose(own, known, rivals, 1, rng)
        )
        return climb, len(walk.parts.evaluator.table)

    first, alone = calls((), (1.0, 1.0))[0], calls(())[1]
    second, fewer = calls([first.peak])
    assert (second.peak, second.joined) == (None, first.value)
    assert fewer < alone
