"""Exact calls in other processes."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import layg
from tests.runs import (
    LAYG,
    MEANS,
    SDS,
    Theory,
    assert_right,
    finish,
    metropolis,
    normal,
    start,
    wait_for,
)

HANGING = """
import os, pathlib, subprocess, layg
from tests.runs import Theory, normal

def before(count, slow):
    child = subprocess.Popen(["sleep", "600"])
    pathlib.Path(f"pids_{os.getpid()}_{child.pid}").touch()
    child.wait()

run = layg.Run(normal(Theory(before)))
"""


def sample(theory, workers, out=None, learning=layg.Learning()):  # noqa: B008
    return layg.Run(normal(theory), metropolis(), learning, workers=workers).sample(out, seed=1)


def assert_ended(folder):
    pids = [pid for path in folder.glob("pids_*") for pid in path.name.split("_")[1:]]
    deadline = time.monotonic() + 20
    assert pids
    while True:
        states = subprocess.run(
            ["ps", "-o", "stat=", "-p", ",".join(pids)], capture_output=True, text=True
        ).stdout
        if all(state.startswith("Z") for state in states.split()):
            return
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_a_closure_is_set_up_once_in_each_worker_and_one_seed_gives_one_result(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    inner, ready = Theory(), []

    def theory(slow):
        if not ready:
            ready.append(1)
            with (tmp_path / "set_up").open("a") as log:
                print(os.getpid(), os.environ["OMP_NUM_THREADS"], file=log)
        return inner(slow)

    first = sample(theory, 2)
    pids, threads = zip(
        *map(str.split, (tmp_path / "set_up").read_text().splitlines()), strict=True
    )
    assert len(set(pids)) == len(pids) == 2
    assert set(threads) == {str(max(1, len(os.sched_getaffinity(0)) // 2))}
    assert not inner.calls
    assert_right(first.summary)
    with ThreadPoolExecutor(2) as executor:
        one, other = (sample(Theory(), layg.Workers(2, executor=executor)) for _ in range(2))
    assert np.array_equal(one.samples, other.samples)


def test_a_run_that_learns_nothing_gets_the_same_samples_from_workers():
    with ThreadPoolExecutor(3) as executor:
        shared = sample(Theory(), layg.Workers(3, executor=executor), learning=None)
    alone = sample(Theory(), None, learning=None)
    assert np.array_equal(shared.samples, alone.samples)
    assert shared.summary["calls"] == alone.summary["calls"]


def test_a_crash_in_one_tail_and_a_hang_in_another_cost_only_their_calls(tmp_path):
    def before(count, slow):
        offsets = (slow - MEANS) / SDS
        if offsets[0] > 4:
            ctypes.string_at(0)
        if offsets[0] < -7:
            child = subprocess.Popen(["sleep", "600"])
            (tmp_path / f"pids_{os.getpid()}_{child.pid}").touch()
            child.wait()

    summary = sample(Theory(before), layg.Workers(2, timeout=2)).summary
    assert summary["trusted"]
    assert_right(summary)
    listed = {entry["reason"]: entry["point"]["a"] for entry in summary["failed_points"]}
    assert listed["Crash: the worker was ended by SIGSEGV"] > MEANS[0] + 4 * SDS[0]
    assert listed["Crash: the call took over 2 s"] < MEANS[0] - 7 * SDS[0]
    assert_ended(tmp_path)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_child_outlives_the_run(tmp_path, number):
    (tmp_path / "config.py").write_text(HANGING)
    process = start([*LAYG, "run", "config.py", "--workers", 2, "--out", "out"], tmp_path)
    wait_for(lambda: len(list(tmp_path.glob("pids_*"))) == 2, process)
    process.send_signal(number)
    assert finish(process)[0] != 0
    assert_ended(tmp_path)
    assert not list((tmp_path / "out/store").glob("*.layg"))


def test_a_script_needs_no_guard_and_a_bug_comes_back_with_its_traceback(tmp_path):
    script = (
        "import layg\n"
        "def theory(slow):\n"
        "    return undefined\n"
        "layg.Run(layg.SplitLikelihood([layg.Parameter('a', (0, 1))], theory), "
        "workers=1).sample()\n"
    )
    (tmp_path / "script.py").write_text(script)
    status, _, errors = finish(start([sys.executable, "script.py"], tmp_path))
    assert status == 1
    assert "NameError" in errors
    assert "line 3, in theory" in errors


def test_free_workers_do_not_wait_for_a_straggler():
    lock, calls, overtaken = threading.Lock(), [], threading.Event()

    def before(count, slow):
        with lock:
            calls.append(1)
            number = len(calls)
        if number == 60:
            assert overtaken.wait(20)
        if number > 76:  # past the straggler's own batch
            overtaken.set()

    with ThreadPoolExecutor(4) as executor:
        result = sample(
            Theory(before),
            layg.Workers(4, executor=executor),
            learning=layg.Learning(min_points=100),
        )
    assert result.summary["calls"]["failed"] == 0
    assert_right(result.summary)


def test_a_model_that_shares_a_file_is_stopped_and_leaves_no_wrong_result(tmp_path):
    def theory(slow):
        (tmp_path / f"new{os.getpid()}").write_bytes(slow.tobytes())
        (tmp_path / f"new{os.getpid()}").replace(tmp_path / "input")
        time.sleep(0.2)
        return Theory()(np.frombuffer((tmp_path / "input").read_bytes()))

    with pytest.raises(layg.ModelError, match="fixed file names"):
        sample(theory, 2, tmp_path / "out")
    assert not len(layg.Store(tmp_path / "out/store").read()[0])
    assert list((tmp_path / "out/store").glob("*.suspect"))


def test_a_dask_worker_that_is_killed_in_mid_call_costs_nothing(tmp_path):
    import distributed

    def before(count, slow):
        if count == 5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": None,
        "host": "127.0.0.1",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        result = sample(
            Theory(before), layg.Workers(2, executor=client.get_executor()), tmp_path / "out"
        )
    assert (tmp_path / "killed").exists()
    assert_right(result.summary)
    store = layg.Store(tmp_path / "out/store")
    assert store.failures() == []
    assert all(np.array_equal(Theory()(x), y) for x, y in zip(*store.read(), strict=True))


def test_a_cobaya_input_runs_on_workers():
    from tests.likelihoods.cobaya.universe import INPUT

    likelihood = layg.create("likelihood", "cobaya", info=INPUT, slow=["universe"])
    assert layg.Run(likelihood, metropolis(), workers=2).sample(seed=1).trusted


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: layg.Run(normal(), workers=0), "number of workers"),
        (lambda: layg.Workers(2, timeout=-1), "timeout"),
        (lambda: layg.Workers(2, executor=Path()), "concurrent.futures.Executor"),
        (lambda: sample(Theory(threading.Lock()), 1), "cannot be sent to a worker"),
    ],
)
def test_a_mistake_is_refused(build, message):
    with pytest.raises(layg.InputError, match=message):
        build()
