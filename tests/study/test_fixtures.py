"""Unfinished folders of every release go on. Never write these fixtures again."""

import shutil

import numpy as np
import pytest
import scipy.stats

from layg._run import checkpoint
from layg._run.desk import open_trials
from tests.runs import MEANS, ROOT, SDS, Theory, assert_right
from tests.study.studies import answer, carry_on, composed, partial, stored

FIXTURES = ROOT / "tests" / "fixtures"
INTERRUPTED = ["interrupted_6cf2bac", "interrupted_8947866"]


def copied(name, tmp_path):
    return shutil.copytree(FIXTURES / name, tmp_path / name)


def test_a_log_of_version_1_is_read():
    trials = open_trials(FIXTURES / "study_1")
    assert trials.tally() == {"done": 7, "failed": 4, "out": 2, "given up": 1}
    assert [(own.id, len(trials.outings[own.id])) for own in trials.out] == [(13, 2), (14, 1)]
    last = trials.entries[14]
    assert (last.purpose, last.round) == ("learn", 4)
    assert last.slow.tolist() == [0.963988662166646, -2.2717739665227037]
    assert last.forecast[:2] == (-60.28595279083567, np.inf)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_state_is_read_for_as_long_as_its_format_stands(version):
    folder = FIXTURES / f"study_{version}"
    found = checkpoint.read(folder, open_trials(folder).plan.name)
    assert (found is not None) == (version in checkpoint.READABLE)


@pytest.mark.filterwarnings("error:The study in")
def test_a_study_with_a_state_of_version_2_goes_on(tmp_path):
    study = composed().study(folder := copied("study_2", tmp_path))
    before = set(map(tuple, stored(folder)))
    assert (len(before), [trial.id for trial in study.pending]) == (14, [15, 16])
    answer(study, study.pending)
    assert not before & set(carry_on(study, 4))
    assert study.result().trusted
    assert_right(study.result().summary)


@pytest.mark.filterwarnings("error:The study in")
def test_a_study_with_a_state_of_version_4_goes_on_with_the_results_that_it_found(tmp_path):
    study = composed().study(folder := copied("study_4", tmp_path))
    assert checkpoint.read(folder, open_trials(folder).plan.name).place.state.stored == 6
    before = set(map(tuple, stored(folder)))
    assert not before & set(carry_on(study, 4))
    assert study.result().trusted
    assert_right(study.result().summary)


@pytest.mark.filterwarnings("ignore:The theory failed", "error:The study in")
def test_a_study_of_version_1_goes_on(tmp_path):
    study = composed().study(folder := copied("study_1", tmp_path))
    before = set(map(tuple, stored(folder)))
    assert [trial.id for trial in study.pending] == [13, 14]
    answer(study, study.pending, partial)
    assert len(before & set(carry_on(study, 4, partial))) <= 1  # failures may call for a check
    summary, cut = study.result().summary, scipy.stats.truncnorm(-10, 1, MEANS[0], SDS[0])
    assert (summary["trusted"], summary["seed"]) == (True, 1)
    tolerance = cut.std() * (0.05 + 4.5 / np.sqrt(summary["ess"]))
    assert summary["parameters"]["a"]["mean"] == pytest.approx(cut.mean(), abs=tolerance)


@pytest.mark.parametrize("as_study", [False, True])
@pytest.mark.parametrize("name", INTERRUPTED)
def test_a_run_that_an_earlier_release_left_is_finished(tmp_path, name, as_study):
    before, theory = set(map(tuple, stored(folder := copied(name, tmp_path)))), Theory()
    if as_study:
        carry_on(study := composed().study(folder), theory=theory)
        result = study.result()
    else:
        result = composed(theory=theory).sample(folder, resume=True)
    assert (result.trusted, result.summary["seed"], len(before)) == (True, 1, 27)
    assert_right(result.summary)
    assert len(before & set(theory.calls)) == 1
    assert len(theory.calls) < len(before)
