"""Each step after the warm-up, alone."""

from dataclasses import replace

import numpy as np
import pytest

import layg
from layg._design.findings import Trouble
from layg._steps import checking
from layg._steps.state import FINISHED, SAMPLE, Sampled
from tests.runs import MEANS, SDS, Theory, normal
from tests.steps.walk import Walk, stream


def sampled(walk, shift=0.0, stale=False):
    """The state after a sampler has drawn from the true posterior, moved by so many σ."""
    offsets = stream().normal(size=(4000, 2))
    values = -0.5 * (offsets**2).sum(axis=1) - np.log(np.prod(20 * SDS))
    samples = layg.Samples(MEANS + SDS * (offsets + np.array([shift, 0])), np.ones(4000), values)
    return walk.state.to("review", sampled=Sampled(samples, stale))


def test_the_pilot_draws_from_the_posterior_and_begins_a_short_audit_but_not_a_long_one():
    walk = Walk(normal(), "pilot")
    move = checking.pilot(walk.state, walk.known(), stream())
    draws = move.state.drawn.draws
    assert (move.state.stage, move.wanted) == ("audit", ())
    offsets = np.average((draws.points - MEANS) / SDS, axis=0, weights=draws.weights)
    assert abs(offsets).max() < 4.5 / np.sqrt(300)
    walk = Walk(normal(), "pilot", audit=100)
    assert checking.pilot(walk.state, walk.known(), stream()).state.stage == SAMPLE


def test_an_audit_that_passes_leads_to_the_sampler_and_leaves_the_emulator_as_it_was():
    walk = Walk(normal(), "audit")
    state, _ = walk.through(checking.audit)
    assert (state.stage, state.checks.audits[0].points, state.recipe) == (
        SAMPLE,
        10,
        walk.state.recipe,
    )


def test_an_audit_measures_a_shift_and_leads_back_to_learning():
    theory = Theory()
    walk = Walk(normal(theory), "audit", audit=40)
    theory.before = lambda _, slow: slow.__isub__([0.3 * SDS[0], 0])
    state, _ = walk.through(checking.audit)
    [audit] = state.checks.audits
    assert (state.stage, audit.passed) == ("teach", False)
    assert abs(audit.shifts[0, 0] - 0.3) < 4 * audit.errors[0, 0] + 0.03


def test_points_of_an_audit_that_are_given_up_are_replaced():
    walk = Walk(normal(), "audit")
    move = checking.audit(walk.state, walk.known(), stream())
    walk.answer(move.wanted, skip=range(6))
    state, _ = walk.through(checking.audit, move.state)
    assert (state.checks.audits[0].points, state.checks.audits[0].passed) == (10, True)


def test_the_review_keeps_an_audit_that_covers_the_samples():
    walk = Walk(normal(), SAMPLE)
    state = checking.review(sampled(walk), walk.known(), stream()).state
    move = checking.audit(state, walk.known(), stream())
    assert (move.state.stage, move.wanted, len(move.state.checks.audits)) == ("verdict", (), 1)


def test_samples_of_an_emulator_that_was_too_different_are_drawn_again():
    walk = Walk(normal(), SAMPLE)
    state = checking.review(sampled(walk, 0.5, stale=True), walk.known(), stream()).state
    assert (state.stage, state.sampled) == ("pilot", None)
    assert state.checks.rounds_left == walk.state.checks.rounds_left - 1


@pytest.mark.parametrize("trouble", [None, Trouble("search", "only one climb")])
def test_the_verdict_has_the_evidence_and_any_trouble(trouble):
    walk = Walk(normal(), SAMPLE)
    state = checking.review(sampled(walk), walk.known(), stream()).state
    state = checking.audit(state, walk.known(), stream()).state
    state = replace(state, findings=replace(state.findings, trouble=trouble))
    state = checking.verdict(state, walk.known(), stream()).state
    assert state.stage == FINISHED
    assert ("only one climb" in " ".join(state.outcome.problems)) == bool(trouble)
    value, error, _ = state.outcome.final.samples.log_evidence
    assert abs(value - np.log(2 * np.pi / 400)) < 4.5 * error
