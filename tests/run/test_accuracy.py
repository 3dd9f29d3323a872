"""One stream of calls: its audit, the accuracy that it states, its budget and its rounds."""

import json

import numpy as np
import pytest

import layg
from benchmarks import problems
from benchmarks.ablation import without
from layg._design.track_record import TrackRecord
from layg._results.lessons import Lessons
from layg._results.text.numbers import verdict_line
from tests.checks.test_audit import Tilted, Trusting
from tests.runs import Theory, assert_right, metropolis, normal
from tests.study.studies import answer, composed

pytestmark = pytest.mark.filterwarnings("ignore::layg.TrustWarning")


def sample(likelihood, seed=1, out=None, **options):
    run = layg.Run(likelihood, metropolis(ess=2000), layg.Learning(**options))
    return run.sample(out, seed=seed)


def true_shift(problem, result):
    """The largest move of a mean or a width, if the samples are reweighted to the theory."""
    changes = problem._log_posterior(result.samples) - result.log_posterior
    moments = []
    for weights in (result.weights, result.weights * np.exp(changes - changes.max())):
        mean = np.average(result.samples, axis=0, weights=weights)
        moments.append([mean, np.average((result.samples - mean) ** 2, 0, weights) ** 0.5])
    return np.max(np.abs(np.subtract(*moments)) / moments[0][1])


def test_each_test_was_predicted_in_the_log_and_is_then_learned(tmp_path):
    summary = sample(normal(theory := Theory()), out=tmp_path).summary
    lines = [json.loads(line) for path in tmp_path.glob("trials/*") for line in path.open()]
    trials = [line for line in lines if line.get("purpose") in ("learn", "audit")]
    exact = [-0.5 * np.sum((np.arcsinh(Theory()(np.array(t["slow"]))) / 0.3) ** 2) for t in trials]
    honest = np.subtract(exact, [float(t["predicted"]["log_posterior"]) for t in trials])
    honest -= np.log(10 * 5)
    differences = summary["audit"]["differences"]
    assert len(differences) >= 10 and {"learn", "audit"} == {t["purpose"] for t in trials}
    assert np.abs(np.subtract.outer(differences, honest)).min(axis=1).max() < 1e-9
    learned = set(map(tuple, Lessons.load(tmp_path / "surrogate.npz").inputs))
    assert {tuple(t["slow"]) for t in trials if t["purpose"] == "audit"} <= learned
    assert summary["calls"]["rounds"] == len(theory.calls) <= 35
    assert all(summary["criteria"].values()) and summary["calls_needed"] == 0
    assert_right(summary)


def test_a_fit_that_stays_wrong_behind_a_trusting_error_model_is_found_out():
    options = {"emulator": Tilted(np.inf), "error_model": Trusting(), "max_exact_calls": 120}
    summary = sample(normal(), **options).summary
    assert not summary["criteria"]["audit"]
    assert summary["accuracy"] > 0.5
    assert summary["audit"]["shifts"]["a"]["mean"]["shift"] == pytest.approx(0.5, abs=0.25)


def test_the_stated_accuracy_covers_the_true_shift_and_improves_with_the_budget():
    problem, covered, stated = problems.predators(), [], []
    for budget in (10, 16, 24):
        results = [sample(problem.likelihood, seed, max_exact_calls=budget) for seed in (1, 2, 3)]
        covered += [own.summary["accuracy"] > true_shift(problem, own) for own in results]
        stated.append(np.median([own.summary["accuracy"] for own in results]))
    assert sum(covered) >= 7  # with nine in ten covered, fewer come one time in twenty
    assert stated[0] > stated[1] > stated[2]


def test_n_plus_two_calls_give_an_answer_and_say_what_more_it_needs():
    summary = sample(normal(), max_exact_calls=4).summary
    assert not (summary["trusted"] or summary["criteria"]["tests"])
    assert summary["calls"]["exact"] == 4
    assert abs(summary["parameters"]["a"]["mean"] - 1) < 0.5 * min(summary["accuracy"], 0.3)
    assert summary["calls_needed"] >= 10
    assert f"needs about {summary['calls_needed']} more" in summary["problems"][-1]


def test_a_rough_answer_and_a_lost_one_get_different_sentences():
    def line(accuracy):
        settings = {"learning": {"accuracy": 0.1}}
        return verdict_line({"trusted": False, "accuracy": accuracy, "settings": settings})

    assert "only rough" in line(0.15) and "0.15σ" in line(0.15)
    assert "far out" in line(63) and "63σ" in line(63)


def test_a_climb_that_the_budget_cuts_short_is_named():
    likelihood = layg.SplitLikelihood(
        [layg.Parameter(name, (-50, 50), start=40, width=0.01) for name in "ab"],
        np.sinh,
        lambda y, _: -0.5 * np.sum(np.arcsinh(y) ** 2),
    )
    summary = sample(likelihood, max_exact_calls=6).summary
    assert not summary["criteria"]["search"]


def rounds_of(folder, slots, kind="start", **options):
    study, sizes = composed(kind, **options).study(folder, seed=1), []
    while trials := study.ask(slots):
        sizes.append(len(answer(study, trials)))
    return study.result().summary, sizes


@pytest.mark.parametrize(("kind", "most"), [("start", 4), ("priors", 8)])
def test_wide_batches_take_few_rounds_and_count_them(tmp_path, kind, most):
    summary, sizes = rounds_of(tmp_path, 32, kind)
    assert summary["trusted"]
    assert summary["calls"]["rounds"] == len(sizes) <= most
    assert_right(summary)


def test_a_tight_budget_takes_small_batches_and_is_used_up(tmp_path):
    summary, sizes = rounds_of(tmp_path, 32, max_exact_calls=40, accuracy=1e-9)
    assert (sum(sizes), summary["trusted"]) == (40, False)
    assert np.median(sizes) <= 5 and max(sizes) <= 10


def test_slots_stay_empty_when_only_a_few_tests_are_lacking(tmp_path):
    assert rounds_of(tmp_path, 100, max_exact_calls=5000)[1][-1] < 100


def test_honest_errors_raise_the_stated_ones_and_never_lower_them():
    stated = np.full(20, 0.3)
    factors = [TrackRecord().tested(k * stated, stated).understatement for k in (0.1, 4, 50)]
    assert factors == pytest.approx([1, 4, 50], rel=0.01)
    assert TrackRecord().tested(np.append(stated[1:], 1e6), stated).understatement < 2


@pytest.mark.parametrize("mechanism", [None, "density"])
def test_errors_that_outlast_a_quadratic_take_more_points(mechanism):
    parameters = [layg.Parameter(name, (-8, 8), start=0.3, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(
        parameters, lambda x: x + 0.08 * np.sin(50 * x), lambda y, _: -0.5 * y @ y
    )
    with without(mechanism):
        summary = sample(likelihood, accuracy=0.5).summary
    assert summary["trusted"]
    assert (summary["audit"]["points"] >= 30) == (mechanism is None)


@pytest.mark.parametrize(("asked", "least"), [(0.1, 0.004), (0.002, 0.0004)])
def test_a_perfect_fit_still_allows_for_a_step_beyond_its_points(asked, least):
    parameters = [layg.Parameter(name, (-8, 8), start=0.3, width=1) for name in "ab"]
    likelihood = layg.SplitLikelihood(parameters, np.positive, lambda y, _: -0.5 * y @ y)
    summary = sample(likelihood, accuracy=asked).summary
    assert summary["trusted"] and summary["accuracy"] == pytest.approx(least, rel=0.01)
