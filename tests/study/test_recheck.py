"""A theory that changes between jobs is caught, at no call while it stays the same."""

import numpy as np
import pytest

import layg
from tests.runs import MEANS, SDS, Theory, assert_right, contents, metropolis, normal
from tests.study.studies import answer, begun, carry_on, composed, exact, partial, stored


def moved(slow):
    return exact(slow - SDS)


def down(slow):
    raise ValueError("no licence")


def interrupt(folder, count, theory=exact, **options):
    def limited(slow):
        if len(calls) == count:
            raise KeyboardInterrupt
        calls.append(tuple(slow))
        return theory(slow)

    calls = []
    with pytest.raises(KeyboardInterrupt):
        composed(theory=limited, **options).sample(folder, seed=1, resume=True)
    return calls


class Stopping:
    """A sampler whose first job is killed while it samples."""

    armed = False

    def sample(self, posterior, rng):
        if Stopping.armed:
            Stopping.armed = False
            raise KeyboardInterrupt
        return metropolis().sample(posterior, rng)


@pytest.mark.parametrize("count", [8, 12, 15, 18])
def test_a_resumed_run_refuses_a_changed_theory_and_goes_on_with_the_old(tmp_path, count):
    interrupt(tmp_path, count)
    with pytest.raises(layg.InputError, match=r"theory has changed during this run.*is stored as"):
        composed(theory=moved).sample(tmp_path, resume=True)
    assert list(tmp_path.glob("store/*.suspect"))
    with pytest.raises(layg.InputError, match="another theory"):
        composed(theory=moved).sample(tmp_path, resume=True)
    assert_right(composed(theory=exact).sample(tmp_path, resume=True).summary)


@pytest.mark.parametrize("rounds", [3, 4, 5])
def test_a_study_refuses_a_changed_theory_and_no_later_run_takes_its_store(tmp_path, rounds):
    study = begun(tmp_path, rounds)
    with pytest.raises(layg.InputError, match="theory has changed"):
        carry_on(study, 4, moved)
    assert not study.finished
    for theory in (exact, moved):
        with pytest.raises(layg.InputError, match="another theory"):
            composed(theory=theory).sample(tmp_path, force=True)


def test_a_change_that_no_result_contradicts_leaves_the_answer_of_the_new_theory(tmp_path):
    interrupt(tmp_path, 1, lambda slow: exact(slow - 0.01 * SDS))
    assert_right(composed(theory=exact).sample(tmp_path, resume=True).summary)


@pytest.mark.parametrize("gain", [1, 1.001])
def test_a_job_that_has_only_to_sample_makes_one_call_before_its_verdict(tmp_path, gain):
    Stopping.armed, theory = True, Theory(gain=gain)
    with pytest.raises(KeyboardInterrupt):
        layg.Run(normal(), Stopping()).sample(tmp_path, seed=1)
    run = layg.Run(normal(theory), Stopping())
    if gain == 1:
        assert run.sample(tmp_path, resume=True).trusted
        assert len(theory.calls) == 1
    else:
        with pytest.raises(layg.InputError, match="theory has changed"):
            run.sample(tmp_path, resume=True)


@pytest.mark.parametrize("edited", [False, True])
def test_an_edited_configuration_is_checked_at_once(tmp_path, edited):
    def job(text, theory):
        run = composed(theory=theory)
        run._config = {"name": "config.py", "text": text}
        return run.study(tmp_path, seed=1)

    first = carry_on(job("one", exact), rounds=1)
    assert (tuple(job("two" if edited else "one", exact).ask()[0].slow) in first) == edited


def test_a_theory_that_was_mended_in_between_is_not_cut(tmp_path):
    Stopping.armed = True
    with pytest.raises(KeyboardInterrupt):
        layg.Run(normal(partial), Stopping()).sample(tmp_path, seed=1)
    summary = layg.Run(normal(), Stopping()).sample(tmp_path, resume=True).summary
    assert_right(summary)
    assert summary["failed_points"] == []


def test_a_study_stops_at_an_outage_and_does_not_believe_its_failures(tmp_path):
    study = begun(tmp_path, 3)
    with pytest.raises(layg.ModelError, match="now fails even at a point where it worked"):
        carry_on(study, 4, down, rounds=4)
    carry_on(study, 4)
    summary = study.result().summary
    assert (summary["trusted"], summary["failed_points"], summary["warnings"]) == (True, [], [])
    assert_right(summary)


def test_an_outage_does_not_cost_a_run_its_place(tmp_path):
    before = interrupt(tmp_path, 15)
    with pytest.raises(layg.ModelError, match="fails everywhere"):
        composed(theory=down).sample(tmp_path, resume=True)
    theory = Theory()
    assert composed(theory=theory).sample(tmp_path, resume=True).trusted
    composed(theory=(unbroken := Theory())).sample(seed=1)
    assert len(theory.calls) < len(unbroken.calls) - 8
    assert not set(before) & set(theory.calls)


def test_a_study_whose_theory_never_worked_says_why_and_begins_again(tmp_path):
    study = composed().study(tmp_path, seed=1)
    with pytest.raises(layg.ModelError, match=r"every start.*no licence"):
        carry_on(study, 8, down)
    carry_on(study, 8)
    assert_right(study.result().summary)
    assert study.result().summary["failed_points"] == []


def test_an_absent_theory_is_no_reason_to_delete_a_store(tmp_path):
    composed(theory=exact).sample(tmp_path, seed=1)
    before = contents(tmp_path)
    with pytest.raises(layg.InputError, match=r"no licence.*left as it is") as caught:
        composed(theory=down).sample(tmp_path, force=True)
    assert "delete" not in str(caught.value)
    assert contents(tmp_path) == before


def test_an_interrupted_run_keeps_its_budget_and_one_that_ended_on_it_counts_afresh(tmp_path):
    calls, theory = interrupt(tmp_path, 10, max_exact_calls=16), Theory()
    run = composed(theory=theory, max_exact_calls=16)
    with pytest.warns(layg.TrustWarning, match="budget of 16"):
        run.sample(tmp_path, resume=True)
    assert len(calls) + len(theory.calls) <= 16
    assert run.sample(tmp_path, resume=True).trusted
    assert len(calls) + len(theory.calls) > 16 + 2  # more than its checks


@pytest.mark.parametrize("same", [True, False])
def test_a_study_checks_what_its_store_held_by_asking_for_it(tmp_path, same):
    inputs = np.random.default_rng(0).normal(MEANS, 2 * SDS, (30, 2))
    layg.Store(tmp_path / "store").add(inputs, [exact(point) for point in inputs])
    study = composed().study(tmp_path, seed=1)
    [check] = study.ask(8)
    assert check.slow.tolist() in inputs.tolist()
    assert study.ask(8) == []
    answer(study, [check], exact if same else moved)
    if same:
        assert not set(carry_on(study, 8)) & set(map(tuple, inputs))
        assert_right(study.result().summary)
    else:
        with pytest.raises(layg.InputError, match="another theory"):
            carry_on(study, 8, moved, rounds=2)  # the next call shows that it is not noise
        assert len(stored(tmp_path)) == 30


def test_results_that_are_added_in_mid_study_are_checked_once_and_used(tmp_path):
    begun(tmp_path, 2, min_points=50)
    inputs = np.random.default_rng(0).normal(MEANS, 2 * SDS, (40, 2))
    layg.Store(tmp_path / "store").add(inputs, [exact(point) for point in inputs])
    points = []
    while trials := composed(min_points=50).study(tmp_path).ask(4):
        points += answer(composed(min_points=50).study(tmp_path), trials)
    assert sum(point in set(map(tuple, inputs)) for point in points) == 1
    assert len(points) < len(carry_on(begun(tmp_path / "without", 2, min_points=50), 4)) - 15
