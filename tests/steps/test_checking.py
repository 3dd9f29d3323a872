"""Each step after the warm-up, alone."""

from dataclasses import replace

import numpy as np
import pytest

import layg
from layg._design.findings import Trouble
from layg._steps import auditing, checking, judging
from layg._steps.state import FINISHED, SAMPLE, Sampled
from tests.runs import MEANS, SDS, Theory, normal
from tests.steps.walk import Walk, stream


def sampled(walk, shift=0.0, stale=False):
    """The state after a sampler has drawn from the true posterior, moved by so many σ."""
    offsets = stream().normal(size=(4000, 2))
    values = -0.5 * (offsets**2).sum(axis=1) - np.log(np.prod(20 * SDS))
    samples = layg.Samples(MEANS + SDS * (offsets + np.array([shift, 0])), np.ones(4000), values)
    return walk.state.to("review", sampled=Sampled(samples, stale))


def test_the_pilot_draws_from_the_posterior_and_leads_to_the_audit():
    walk = Walk(normal(), "pilot")
    move = checking.pilot(walk.state, walk.known(), stream())
    draws = move.state.drawn.draws
    assert (move.state.stage, move.wanted) == ("audit", ())
    offsets = np.average((draws.points - MEANS) / SDS, axis=0, weights=draws.weights)
    assert abs(offsets).max() < 4.5 / np.sqrt(300)


def test_the_audit_of_the_stream_makes_no_call_and_counts_its_tests():
    walk = Walk(normal(), "audit")
    move = auditing.audit(walk.state, walk.known(), stream())
    [audit] = move.state.checks.audits
    assert (move.state.stage, move.wanted, move.state.recipe) == (SAMPLE, (), walk.state.recipe)
    assert audit.points == len(walk.state.refinement.record) >= 10


def test_tests_that_were_worse_than_stated_fail_that_audit_and_lead_back_to_learning():
    walk = Walk(normal(), "audit")
    record = walk.state.refinement.record.tested(np.full(10, 100.0), np.full(10, 1e-5))
    state = replace(walk.state, refinement=replace(walk.state.refinement, record=record))
    state = auditing.audit(state, walk.known(), stream()).state
    assert (state.stage, state.checks.audits[0].passed) == ("teach", False)
    assert state.refinement.goal > len(walk.parts.evaluator.table)


def fresh_audit(theory=None, points=10):
    """At the first step of an audit of the samples at points of their own."""
    walk = Walk(normal(theory), SAMPLE, audit=points)
    walk.state = checking.review(sampled(walk), walk.known(), stream()).state
    return walk


def test_fresh_points_measure_a_shift_and_lead_back_to_learning():
    walk = fresh_audit(theory := Theory(), 40)
    theory.before = lambda _, slow: slow.__isub__([0.3 * SDS[0], 0])
    state, _ = walk.through(auditing.audit)
    [audit] = state.checks.audits
    assert (state.stage, audit.passed) == ("teach", False)
    assert abs(audit.shifts[0, 0] - 0.3) < 4 * audit.errors[0, 0] + 0.03


def test_fresh_points_that_are_given_up_are_replaced():
    walk = fresh_audit()
    move = auditing.audit(walk.state, walk.known(), stream())
    walk.answer(move.wanted, skip=range(6))
    state, _ = walk.through(auditing.audit, move.state)
    assert (state.checks.audits[0].points, state.checks.audits[0].passed) == (10, True)


def test_the_audit_of_the_samples_replaces_that_of_the_pilot():
    walk = Walk(normal(), SAMPLE)
    state = checking.review(sampled(walk), walk.known(), stream()).state
    move = auditing.audit(state, walk.known(), stream())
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
    state = auditing.audit(state, walk.known(), stream()).state
    state = replace(state, trouble=trouble)
    state = judging.verdict(state, walk.known(), stream()).state
    assert state.stage == FINISHED
    assert ("only one climb" in " ".join(state.outcome.problems)) == bool(trouble)
    value, error, _ = state.outcome.final.samples.log_evidence
    assert abs(value - np.log(2 * np.pi / 400)) < 4.5 * error
