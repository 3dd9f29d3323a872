"""However a run is broken up, it picks the points of an unbroken one, and gives its result."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import layg
from benchmarks.problems import SMOOTH
from tests.curve import DATA, PARAMETERS, curve, decay
from tests.runs import Theory, assert_right, finish, metropolis, start
from tests.study.studies import THEORIES, answer, carry_on, composed, exact

pytestmark = pytest.mark.filterwarnings("ignore:The theory failed")
ONE_BATCH = """
import json, sys
from tests.study.studies import THEORIES, answer, composed
study = composed(sys.argv[1]).study("broken", seed=2)
print(json.dumps(answer(study, study.ask(8), THEORIES[sys.argv[1]])))
"""


def assert_same(one, other):
    assert one.trusted
    for name in ("samples", "weights", "log_posterior", "errors"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))
    for name in ("parameters", "audit", "log_evidence", "trusted", "failed_points"):
        assert one.summary[name] == other.summary[name]


@pytest.mark.slow
@pytest.mark.parametrize("kind", THEORIES)
def test_a_new_process_for_every_batch(tmp_path, kind):
    unbroken = composed(kind).study(tmp_path / "unbroken", seed=2)
    expected, points = carry_on(unbroken, 8, THEORIES[kind]), []
    while not (tmp_path / "broken/summary.json").exists():
        status, printed, errors = finish(start([sys.executable, "-c", ONE_BATCH, kind], tmp_path))
        assert status == 0, errors
        points += map(tuple, json.loads(printed))
    assert points == expected
    assert_same(layg.Result.load(tmp_path / "broken"), unbroken.result())


@pytest.mark.parametrize("kind", THEORIES)
def test_a_study_that_is_opened_again_for_every_call_is_run_sample(tmp_path, kind):
    expected, points = [], []
    run = composed(kind, lambda slow: expected.append(tuple(slow)) or THEORIES[kind](slow))
    whole = run.sample(seed=2)
    while trials := (study := composed(kind).study(tmp_path, seed=2)).ask():
        points += answer(study, trials, THEORIES[kind])
    # Only a run's own calls are retried at once, and only it checks a streak of failures itself.
    assert list(dict.fromkeys(points)) == list(dict.fromkeys(expected))
    assert kind == "failing" or points == expected
    assert_same(study.result(), whole)


def test_an_ask_that_is_repeated_changes_nothing(tmp_path):
    """One slot takes a batch of two in halves, and a killed `ask` is given again."""
    expected = carry_on(composed().study(tmp_path / "once", seed=2))
    study, points = composed().study(tmp_path / "again", seed=2), []
    while study.ask():
        if len(points) % 2:
            study.ask()
        points += answer(study, study.pending)
    assert points == expected


def test_the_order_of_the_results_does_not_matter_and_workers_pick_the_same(tmp_path):
    study, rng = composed().study(tmp_path, seed=3), np.random.default_rng(0)
    while trials := study.ask(4):
        answer(composed().study(tmp_path), rng.permutation(trials))
    with ThreadPoolExecutor(4) as executor:
        run = composed(theory=exact)
        run.workers = layg.Workers(4, executor=executor)
        assert_same(study.result(), run.sample(seed=3))


def fast_and_joint():
    parameters = [*PARAMETERS, layg.Parameter("offset", (-1, 1), fast=True)]
    return layg.Run(decay(parameters=parameters, log_prior=lambda p: -(p[2] ** 2)), metropolis())


def structured():
    def theory(slow):
        return {"early": curve(slow)[:10], "late": curve(slow)[10:].reshape(5, 6)}

    def score(output, _):
        return -0.5 * np.sum(((np.append(output["early"], output["late"]) - DATA) / 0.05) ** 2)

    return layg.Run(decay(theory, score), metropolis())


def papers_emulator():
    emulator = layg.create("emulator", "local_polynomial")
    return layg.Run(decay(), metropolis(), layg.Learning(emulator=emulator, error_model="ratio"))


def with_zeus():
    return layg.Run(decay(), layg.create("sampler", "zeus", ess=300), layg.Learning(audit=50))


def an_angle():
    return layg.Run(SMOOTH["angle"]().likelihood, metropolis())


@pytest.mark.parametrize("make", [fast_and_joint, structured, papers_emulator, with_zeus, an_angle])
def test_jobs_with_time_for_three_calls_make_those_of_one_long_job(tmp_path, make):
    def job(calls, most, **options):
        def limited(slow):
            if len(calls) == most:
                raise KeyboardInterrupt
            calls.append(tuple(slow))
            return theory(slow)

        run = make()
        theory, run.likelihood.theory = run.likelihood.theory, limited
        return run.sample(seed=1, **options)

    expected, calls, result = [], [], None
    whole = job(expected, None)
    while not result:
        try:
            result = job(calls, len(calls) + 3, out=tmp_path, resume=True)
        except KeyboardInterrupt:
            assert len(calls) <= len(expected)
    assert calls == expected
    assert result.summary["calls"]["exact"] == len(expected)
    assert_same(result, whole)


def test_a_point_that_has_been_recovered_is_not_computed_again(tmp_path):
    def interrupt(count, _):
        if count == 9:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        composed(theory=(first := Theory(interrupt))).sample(tmp_path, seed=1)
    # As a job leaves it that computes a lost point apart, and is killed before its next call.
    (tmp_path / ".in-flight").write_bytes(np.array(first.calls[-1]).tobytes())
    result = composed(theory=exact).sample(tmp_path, resume=True)
    whole = composed(theory=exact).sample(seed=1)
    assert result.summary["calls"]["exact"] == whole.summary["calls"]["exact"]


def test_a_run_and_a_study_take_over_from_each_other(tmp_path):
    def interrupt(count, _):
        if count == 9:
            raise KeyboardInterrupt

    first, last, whole = Theory(interrupt), Theory(), Theory()
    with pytest.raises(KeyboardInterrupt):
        composed(theory=first).sample(tmp_path, seed=1)
    study = composed().study(tmp_path)
    told = carry_on(study, rounds=12)
    assert study.ask()  # one is left out
    result = composed(theory=last).sample(tmp_path, resume=True)
    assert_same(result, composed(theory=whole).sample(seed=1))
    assert first.calls + told + last.calls == whole.calls
    assert_right(study.result().summary)
