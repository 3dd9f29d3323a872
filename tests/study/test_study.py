"""Asking and telling from Python."""

import json
import shutil
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import layg
from layg._run.study import MOST_OUTINGS
from tests.curve import curve, decay
from tests.runs import MEANS, SDS, Theory, assert_right, contents, finish, metropolis, normal, start
from tests.study.studies import answer, begun, carry_on, composed, exact, stored


def test_a_trial_has_an_id_and_its_point_and_the_theory_is_never_called(tmp_path):
    theory = Theory()
    study = composed(theory=theory).study(tmp_path, seed=1)
    [first] = study.ask()
    assert (first.id, first.point, first.slow.tolist()) == (
        1,
        {"a": 1.25, "b": -1.875},
        [1.25, -1.875],
    )
    assert (study.pending, study.finished, study.ask(5)) == ([first], False, [])
    points = carry_on(study)
    assert (study.pending, study.finished, study.ask(), theory.calls) == ([], True, [], [])
    assert_right(study.result().summary)
    assert study.result().summary["calls"]["exact"] == len(set(points)) == len(points)
    np.testing.assert_array_equal(layg.Result.load(tmp_path).samples, study.result().samples)


def test_results_may_come_in_part_and_late(tmp_path):
    study, rng, overlaps = composed().study(tmp_path, seed=1), np.random.default_rng(0), 0
    while not study.finished:
        before = study.pending
        new = study.ask(8)
        assert len(new) <= 8
        overlaps += bool(new and before)
        out = study.pending
        answer(study, rng.permutation(out)[: -(-2 * len(out) // 3)])
    assert overlaps
    assert study.result().trusted
    assert_right(study.result().summary)


@pytest.mark.parametrize("kind", ["start", "priors"])
def test_trials_that_are_given_up_cut_nothing(tmp_path, kind):
    study, lost = composed(kind).study(tmp_path, seed=1), []
    while trials := study.ask(4):
        for trial in trials:
            if trial.id % 4 == 1:  # the start among them
                study.give_up(trial.id)
                lost.append(trial)
            else:
                answer(study, [trial])
    summary = study.result().summary
    assert (summary["trusted"], summary["calls"]["failed"], summary["failed_points"]) == (
        True,
        0,
        [],
    )
    assert_right(summary)
    assert len({tuple(trial.slow) for trial in lost}) == len(lost)
    answer(study, lost[:1])
    assert lost[0].slow.tolist() in stored(tmp_path).tolist()


def test_a_region_from_which_nothing_comes_back_is_not_trusted(tmp_path):
    study = composed(max_exact_calls=150).study(tmp_path, seed=1)
    while trials := study.ask(4):
        for trial in trials:
            if trial.slow[0] < MEANS[0] - SDS[0]:
                study.give_up(trial.id)
            else:
                answer(study, [trial])
    with pytest.warns(layg.TrustWarning, match="given up"):
        assert not study.result().trusted


def test_a_lost_trial_is_handed_out_again_but_not_for_ever(tmp_path):
    study = composed().study(tmp_path, seed=1)
    lost, *others = study.ask(4)
    answer(study, others)
    assert [study.ask(4, again=True) for _ in range(MOST_OUTINGS)] == [[lost]] * 4 + [[]]
    assert study.pending == [lost]


def test_a_failure_cuts_the_posterior_and_a_later_success_takes_its_place(tmp_path):
    study = begun(tmp_path, 4)
    failed, *others = study.ask(4)
    study.tell(failed.id, failure="the mesh did not converge")
    study.tell(failed.id, failure="said again")
    answer(study, others)
    carry_on(study, 4, rounds=1)
    assert [own.failure for own in layg.Store(tmp_path / "store").failures()] == [
        "the mesh did not converge"
    ]
    answer(study, [failed])
    carry_on(study, 4)
    assert study.result().summary["failed_points"] == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((99, [0, 0]), {}, "no trial 99 .* from 1 to 8"),
        (("5", [0, 0]), {}, "whole number"),
        ((1, [0.5, 0.5]), {}, "another result"),
        ((1,), {"failure": "no"}, "another result"),
        ((5, [0, 0, 0]), {}, "3 numbers .* but 2 before"),
        ((5, [0]), {}, "1 numbers .* but 2 before"),
        ((5, "text"), {}, "must return real numbers"),
        ((5,), {}, "either"),
        ((5, [0, 0]), {"failure": "both"}, "either"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_stored(tmp_path, arguments, options, message):
    study = composed().study(tmp_path, seed=1)
    answer(study, first := study.ask(4))
    study.ask(4)
    before = contents(tmp_path)
    with pytest.raises(layg.InputError, match=message):
        study.tell(*arguments, **options)
    answer(study, first)  # the same again is harmless
    assert contents(tmp_path) == before


def test_a_first_result_of_the_wrong_length_is_refused(tmp_path):
    study = layg.Run(decay(None)).study(tmp_path)
    [trial] = study.ask()
    with pytest.raises(layg.InputError, match="cannot take its 41 outputs"):
        study.tell(trial.id, np.append(curve(trial.slow), 3600))
    assert study.pending == [trial]


def test_an_output_that_is_not_finite_is_a_failure(tmp_path):
    study = composed().study(tmp_path)
    study.tell(study.ask()[0].id, [np.nan, 1])
    assert layg.Store(tmp_path / "store").failures()[0].failure == "the output is not finite"


def test_a_result_told_under_another_id_is_noticed_before_it_is_stored(tmp_path):
    study = begun(tmp_path, 7, min_points=60)
    one, other, *_ = study.ask(4)
    with warnings.catch_warnings(action="error"):
        with pytest.raises(UserWarning, match=f"out of step.*{one.id} is like .* {other.id}"):
            study.tell(one.id, exact(other.slow))
        answer(study, [one])


def test_keys_are_matched_by_name_from_one_process_to_the_next(tmp_path):
    likelihood = decay(None, lambda output, _: -(output["x"] ** 2) - output["y"] ** 2)
    first, second, *_ = layg.Run(likelihood).study(tmp_path).ask(3)
    layg.Run(likelihood).study(tmp_path).tell(first.id, {"x": 1.0, "y": 2.0})
    layg.Run(likelihood).study(tmp_path).tell(second.id, {"y": 4.0, "x": 3.0})
    assert layg.Store(tmp_path / "store").read()[1].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("rounds", [1, 2, 4, 5])
def test_the_result_so_far_is_untrusted_and_changes_nothing(tmp_path, rounds):
    study = begun(tmp_path, rounds)
    study.ask(4)
    before = contents(tmp_path)
    with pytest.warns(layg.TrustWarning, match="has not finished"):
        result = study.result()
    assert not result.trusted
    assert contents(tmp_path) == before
    if rounds >= 4:
        assert_right(result.summary)
    carry_on(study, 4)
    np.testing.assert_array_equal(
        study.result().samples, begun(tmp_path / "b", 99).result().samples
    )


def test_there_is_no_result_before_any_is_told(tmp_path):
    study = composed().study(tmp_path)
    for _ in range(2):
        with pytest.raises(layg.InputError, match="no result yet"):
            study.result()
        study.ask()


@pytest.mark.parametrize(
    ("sampler", "learning", "name"),
    [
        (metropolis(), None, "learning=None"),
        (metropolis(), layg.Learning.paper(), "Learning.paper"),
        (metropolis(), layg.Learning(tolerance=0.2), "tolerance"),
        (metropolis(exact=True), layg.Learning(), "exact=True"),
    ],
)
def test_a_method_that_calls_the_theory_while_it_samples_is_refused(
    tmp_path, sampler, learning, name
):
    with pytest.raises(layg.InputError, match=name):
        layg.Run(normal(), sampler, learning).study(tmp_path)


@pytest.mark.parametrize("method", ["sample", "best_fit"])
def test_without_a_theory_only_a_study_works_and_no_store_is_blamed(tmp_path, method):
    begun(tmp_path, 2)
    with pytest.raises(layg.InputError, match=r"theory is None.*study") as caught:
        getattr(composed(), method)(tmp_path)
    assert "delete" not in str(caught.value)


def test_a_study_is_not_replaced_by_a_run_that_was_not_told_to(tmp_path):
    composed().study(tmp_path).ask()
    with pytest.raises(layg.InputError, match="--resume"):
        composed(theory=exact).sample(tmp_path)


@pytest.mark.parametrize("rounds", [5, 99])
def test_other_data_begin_again_from_the_store(tmp_path, rounds):
    old = begun(tmp_path, rounds)
    out, known = old.ask(4), set(map(tuple, stored(tmp_path)))
    study = composed(shift=1.0).study(tmp_path)
    assert not study.finished
    with warnings.catch_warnings(record=True, action="always") as said:
        points = answer(study, study.ask(4))
    assert any("begins again" in str(own.message) for own in said) == bool(out)
    answer(study, out)
    points += carry_on(study, 4)
    assert len(known & set(points)) == 1  # the check of the store
    assert_right(study.result().summary, shift=1.0)


def test_a_study_that_ends_on_its_budget_stays_ended_until_that_is_raised(tmp_path):
    assert len(carry_on(composed(max_exact_calls=12).study(tmp_path, seed=1))) <= 12
    study = composed(max_exact_calls=12).study(tmp_path)
    with pytest.warns(layg.TrustWarning, match="budget of 12"):
        assert (study.finished, study.ask(), study.result().trusted) == (True, [], False)
    carry_on(study := composed(max_exact_calls=100).study(tmp_path))
    assert study.result().trusted


def test_force_begins_again_once(tmp_path):
    begun(tmp_path, 99)
    study = composed().study(tmp_path, seed=5, force=True)
    assert not study.finished
    answer(study, study.ask(4))
    carry_on(study := composed().study(tmp_path), 4)
    assert study.result().summary["seed"] == 5


def test_an_emulator_that_is_given_as_an_instance_serves_one_study_after_another(tmp_path):
    run = composed(emulator=layg.create("emulator", "adaptive"))
    with warnings.catch_warnings(action="error"):
        while trials := run.study(tmp_path, seed=1).ask(8):
            answer(run.study(tmp_path), trials)
    assert run.study(tmp_path).finished
    assert run.study(tmp_path).result().trusted


@pytest.mark.parametrize("damage", ["delete", "garble"])
def test_without_its_saved_state_a_study_keeps_its_results_and_its_trials(tmp_path, damage):
    out = begun(tmp_path, 5).ask(4)
    known = set(map(tuple, stored(tmp_path)))
    state = tmp_path / "state.npz"
    state.unlink() if damage == "delete" else state.write_bytes(state.read_bytes()[:-99])
    study = composed().study(tmp_path)
    assert (study.ask(4), study.pending) == ([], out)
    assert not known & set(carry_on(study, 4))
    assert_right(study.result().summary)


def test_a_folder_can_be_moved(tmp_path):
    begun(tmp_path / "here", 5).ask(4)
    study = composed().study(shutil.move(tmp_path / "here", tmp_path / "there"))
    with warnings.catch_warnings(action="error"):
        carry_on(study, 4)
    assert study.result().trusted


def test_many_processes_tell_at_once(tmp_path):
    script = (
        "from tests.study.studies import answer, composed\n"
        "study = composed('priors').study('.')\n"
        "answer(study, study.pending)\n"
    )
    study = composed("priors").study(tmp_path, seed=1)
    trials = study.ask(64)
    for process in [start([sys.executable, "-c", script], tmp_path) for _ in range(4)]:
        status, _, errors = finish(process)
        assert status == 0, errors
    assert study.pending == []
    assert set(map(tuple, stored(tmp_path))) == {tuple(trial.slow) for trial in trials}


def test_those_that_ask_at_once_take_turns(tmp_path):
    answer(study := composed("priors").study(tmp_path, seed=1), study.ask())
    with ThreadPoolExecutor(4) as executor:
        batches = executor.map(lambda _: composed("priors").study(tmp_path).ask(2), range(8))
        trials = [trial for batch in batches for trial in batch]
    assert sorted(trial.id for trial in trials) == list(range(2, 18))
    assert len({tuple(trial.slow) for trial in trials}) == 16


def test_the_log_holds_what_was_predicted_before_each_call(tmp_path):
    study = begun(tmp_path, 11, min_points=60)
    trials = study.ask(4)
    lines = [json.loads(line) for path in tmp_path.glob("trials/*") for line in path.open()]
    logged = {line["id"]: line["predicted"] for line in lines if line.get("event") == "trial"}
    for trial in trials:
        true = -0.5 * np.sum(((trial.slow - MEANS) / SDS) ** 2) - np.log(np.prod(20 * SDS))
        predicted = logged[trial.id]
        assert 0 < abs(predicted["log_posterior"] - true) < 10 * predicted["error"] + 0.01
        np.testing.assert_allclose(predicted["outputs"], exact(trial.slow), atol=0.01)
