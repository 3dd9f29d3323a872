"""A coarse model in studies, in short jobs and on workers, and what is kept of it."""

import json
import os
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg._run import checkpoint
from layg._run.desk import open_trials
from tests.coarse.models import Counted, assert_right, bent, composed, exact_draws, off_by
from tests.runs import ROOT
from tests.study.studies import answer, carry_on

FIXTURES = ROOT / "tests" / "fixtures"
CONFIG = "from tests.coarse.models import composed, off_by\nrun = composed(coarse=off_by(3))\n"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder, theory, coarse = tmp_path_factory.mktemp("whole"), Counted(bent), Counted(off_by(3))
    return folder, composed(3, theory, coarse).sample(folder, seed=1), theory.calls, coarse.calls


def points(folder):
    return set(map(tuple, layg.Store(folder).read()[0]))


def test_its_results_are_stored_apart(whole):
    folder, _, exact, coarse = whole
    assert (points(folder / "store"), points(folder / "store/coarse")) == (set(exact), set(coarse))


def test_a_study_asks_only_for_exact_points_and_those_of_a_run(tmp_path, whole):
    asked, coarse = [], Counted(off_by(3))
    while trials := (study := composed(3, None, coarse).study(tmp_path, seed=1)).ask():
        asked += answer(study, trials, bent)
    assert asked == whole[2]
    assert set(coarse.calls) == set(whole[3])
    np.testing.assert_array_equal(study.result().samples, whole[1].samples)


def test_short_jobs_lose_no_call_of_either(tmp_path, whole):
    theory, coarse, result, jobs = Counted(bent), Counted(off_by(3)), None, 0
    while not result:
        theory.most, coarse.most, jobs = len(theory.calls) + 6, len(coarse.calls) + 30, jobs + 1
        try:
            result = composed(3, theory, coarse).sample(tmp_path, seed=1, resume=True)
        except KeyboardInterrupt:
            assert jobs < 20
    assert jobs > 3 and theory.calls == whole[2]
    assert len(coarse.calls) < len(whole[3]) + jobs  # each job checks one
    np.testing.assert_array_equal(result.samples, whole[1].samples)


def test_a_second_run_reuses_its_results(tmp_path, whole):
    folder, coarse = shutil.copytree(whole[0], tmp_path / "run"), Counted(off_by(3))
    assert_right(composed(3, coarse=coarse).sample(folder, seed=2, force=True))
    assert len(coarse.calls) < len(whole[3]) * 0.75
    assert len(set(coarse.calls) & set(whole[3])) == 1


def test_another_coarse_model_gets_another_store(tmp_path, whole):
    folder = shutil.copytree(whole[0], tmp_path / "run")
    assert_right(composed(3, coarse=off_by(-1)).sample(folder, seed=1, force=True))
    assert points(folder / "store/coarse") == set(whole[3])
    inputs, outputs = layg.Store(folder / "store/coarse-2").read()
    np.testing.assert_array_equal(outputs, [off_by(-1)(x) for x in inputs])


def test_a_coarse_model_that_changes_in_mid_study_moves_nothing(tmp_path):
    carry_on(composed(3, None, off_by(3)).study(tmp_path, seed=1), theory=bent, rounds=9)
    carry_on(study := composed(3, None, lambda x: 0.8 * bent(x)).study(tmp_path), theory=bent)
    assert_right(study.result())


def test_it_runs_on_the_workers(tmp_path):
    def coarse(x):
        (tmp_path / str(os.getpid())).touch()
        return off_by(1)(x)

    run = composed(coarse=coarse)
    run.workers = layg.Workers(2)
    assert_right(run.sample(seed=1))
    processes = {int(path.name) for path in tmp_path.iterdir()}
    assert len(processes) == 2 and os.getpid() not in processes


def test_an_outage_stops_the_run_and_does_not_drop_it(tmp_path):
    def down(x):
        if len(coarse.calls) > 12:
            raise OSError("no licence")
        return off_by(1)(x)

    coarse = Counted(down)
    with pytest.raises(layg.ModelError, match=r"The coarse model: .*no licence"):
        composed(coarse=coarse).sample(tmp_path, seed=1)
    assert_right(result := composed(coarse=off_by(1)).sample(tmp_path, resume=True))
    assert not result.summary["warnings"]


def assert_predicts(surrogate):
    draws = exact_draws(3, 300)
    draws = draws[surrogate.covers(draws)]
    misses = surrogate.predict(draws) - [bent(x) for x in draws]
    assert len(draws) > 290 and np.sqrt(np.mean(misses**2)) < 0.02
    assert np.mean(np.abs(misses) < 3 * surrogate.errors(draws)) > 0.9


def test_the_saved_emulator_has_both_parts(whole):
    assert_predicts(layg.Surrogate.load(whole[0]))
    assert_predicts(whole[1].surrogate)


def test_a_saved_emulator_of_version_3_opens():
    with np.load(path := FIXTURES / "surrogate_3.npz") as file:
        assert json.loads(file["header"].item())["format"] == 3
    assert_predicts(layg.Surrogate.load(path))


@pytest.mark.filterwarnings("error:The study in")
def test_a_study_with_a_state_of_version_3_goes_on(tmp_path):
    folder = shutil.copytree(FIXTURES / "study_3", tmp_path / "study")
    assert checkpoint.read(folder, open_trials(folder).plan.name).place.state.recipe.trend
    study = composed(3, None, off_by(3)).study(folder)
    answer(study, study.pending, bent)
    carry_on(study, 4, bent)
    assert_right(study.result())


def test_the_closing_table_and_the_report_give_its_own_shifts(tmp_path):
    (config := tmp_path / "config.py").write_text(CONFIG)
    out = str(tmp_path / "out")
    shown = CliRunner().invoke(app, ["run", str(config), "--out", out, "--seed", "1"]).output
    summary = layg.Result.load(out).summary
    shift = f"{summary['coarse']['shifts']['x1']['mean']:+.2f}"
    assert shift in shown and f"{summary['calls']['coarse']} coarse" in shown
    assert CliRunner().invoke(app, ["report", out]).exit_code == 0
    assert shift in (tmp_path / "out/report.html").read_text(encoding="utf-8")
