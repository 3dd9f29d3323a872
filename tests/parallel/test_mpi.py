"""Real jobs under mpiexec. One launch serves many tests, as starting the ranks is the cost."""

import json
import os
import shutil
import sys
from importlib import metadata, util
from pathlib import Path

import numpy as np
import pytest

import layg
from tests.runs import LAYG, assert_right, finish, start
from tests.support import require

JOBS = [sys.executable, Path(__file__).with_name("jobs.py")]
RANKS = [2, pytest.param(4, marks=pytest.mark.slow)]
STRATEGIES = ("mpi_async", "mpi_collective", "files")
SAMPLERS = sorted(metadata.entry_points(group="layg.samplers").names)


def mpiexec():
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    require(found and util.find_spec("mpi4py"), "mpi4py and mpiexec")
    return found


def launch(ranks, command, folder, **environment):
    return finish(start([mpiexec(), "-n", ranks, *command], folder, **environment), seconds=300)


def observe(ranks, arguments, folder):
    """For each thing that the job did, what each rank saw."""
    status, _, errors = launch(ranks, [*JOBS, *arguments], folder, OMP_NUM_THREADS="")
    assert status == 0, errors
    seen = [json.loads((folder / f"rank_{rank}.json").read_text()) for rank in range(ranks)]
    return {name: [own[name] for own in seen] for name in seen[0]} | {"folder": folder}


@pytest.fixture(scope="module", params=RANKS)
def job(request, tmp_path_factory):
    return observe(request.param, ["everything"], tmp_path_factory.mktemp("job"))


@pytest.fixture(scope="module", params=RANKS)
def sampled(request, tmp_path_factory):
    return observe(request.param, ["samplers", *SAMPLERS], tmp_path_factory.mktemp("samplers"))


def stored(folder):
    return sorted(evaluation.point.tolist() for evaluation in layg.Store(folder).updates())


def calls(ranks):
    return sorted(point for own in ranks for point in own["calls"])


def assert_one_right_run(ranks, *, all_work=True):
    assert all(own["summary"] == ranks[0]["summary"] for own in ranks)
    assert len({own["samples"] for own in ranks}) == 1
    summary = ranks[0]["summary"]
    assert summary["trusted"]
    assert summary["calls"]["exact"] == len(calls(ranks))
    assert all(own["calls"] for own in ranks) or not all_work
    assert_right(summary)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_rank_ends_with_every_point_once(job, strategy):
    ranks = job[f"share {strategy}"]
    offered = [np.random.default_rng(r).random((23 - 5 * r, 2)).tolist() for r in range(len(ranks))]
    for rank, own in enumerate(ranks):
        others = [point for r, points in enumerate(offered) if r != rank for point in points]
        assert sorted(own["delivered"]) == sorted(others)
        assert (own["intact"], own["later"]) == (True, 0)
    everything = sorted(point for points in offered for point in points)
    assert stored(job["folder"] / f"store_{strategy}") == everything


@pytest.mark.parametrize("strategy", [*STRATEGIES, "none"])
def test_a_run_with_each_strategy(job, strategy):
    ranks = job[f"run {strategy}"]
    assert_one_right_run(ranks)
    assert stored(job["folder"] / f"run_{strategy}" / "store") == calls(ranks)
    # Between two exchanges, a rank can know only that it does not repeat itself.
    assert all(len(set(map(tuple, own["calls"]))) == len(own["calls"]) for own in ranks)


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_run_with_each_sampler(sampled, sampler):
    ranks = sampled[sampler]
    require("missing" not in ranks[0], ranks[0].get("missing"))
    assert_one_right_run(ranks)
    assert stored(sampled["folder"] / sampler / "store") == calls(ranks)
    assert len(set(map(tuple, calls(ranks)))) == len(calls(ranks))


def test_a_run_that_learns_nothing(job):
    assert_one_right_run(job["no learning"])


def test_the_ranks_share_the_calls_of_a_coarse_model(job):
    assert_one_right_run(ranks := job["coarse"])
    summary, counts = ranks[0]["summary"], [own["coarse"] for own in ranks]
    assert all(counts) and summary["calls"]["coarse"] == sum(counts)
    assert summary["coarse"]["dropped"] is None


def test_collective_sharing_is_reproducible(job):
    assert job["again"][0]["samples"] == job["run mpi_collective"][0]["samples"]


def test_short_jobs_make_the_calls_of_one_long_job(job):
    assert job["short jobs"][0]["jobs"] > 1
    assert calls(job["short jobs"]) == calls(job["first"])
    assert job["short jobs"][0]["samples"] == job["first"][0]["samples"]


def test_a_store_is_checked_once_for_the_job(job):
    assert_one_right_run(job["second"], all_work=False)  # the store leaves hardly any
    first = calls(job["first"])
    assert sum(point in first for point in calls(job["second"])) == 1


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_error_reaches_every_rank_and_calls_in_flight_are_stored(job, strategy):
    ranks = job[f"failure {strategy}"]
    assert {own["error"] for own in ranks} == {"only on rank 1"}
    assert stored(job["folder"] / f"failed_{strategy}" / "store") == calls(ranks)


def test_waiting_ranks_sleep(job):
    assert max(job["idle"][1:]) < 0.15


def test_cores_are_divided(job):
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    assert set(job["threads"]) == {str(max(1, cores // len(job["threads"])))}


def test_two_unclosed_functions_stay_apart_and_let_the_job_end(job):
    assert all(job["unmixed"])


@pytest.mark.parametrize(("where", "ranks"), [("run", 4), ("function", 2)])
def test_an_uncaught_error_on_one_rank_ends_a_script(tmp_path, where, ranks):
    status, _, errors = launch(ranks, [*JOBS, "crash", where], tmp_path)
    assert status != 0
    assert "TypeError: only on rank 1" in errors


def test_an_error_before_mpi_has_started_ends_a_script(tmp_path):
    script = """
import os, layg
assert os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "0", "an early error"
layg.Run("gaussian").sample()
"""
    status, _, errors = launch(2, [sys.executable, "-c", script], tmp_path)
    assert status != 0
    assert "AssertionError: an early error" in errors


CONFIG = """
import os, time
import layg
from tests.runs import Theory, metropolis, normal

def before(count, slow):
    rank = int(os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"])
    if count == 0:
        {}

run = layg.Run(normal(Theory(before)), metropolis())
"""


@pytest.mark.parametrize(
    ("action", "status", "message"),
    [
        ("pass", 0, "passed its audit"),
        ("raise layg.InputError('on every rank')", 2, "Error: on every rank"),
        ("slow.misspelt if rank else time.sleep(1000)", 1, "AttributeError"),
    ],
    ids=["good", "all fail", "one fails and one is stuck"],
)
def test_the_command_line_speaks_once(tmp_path, action, status, message):
    (tmp_path / "config.py").write_text(CONFIG.format(action))
    code, output, errors = launch(2, [*LAYG, "run", "config.py", "--seed", "1"], tmp_path)
    assert code == status, errors
    assert (output + errors).count(message) == 1
    assert output.count("finished") == (status == 0)
