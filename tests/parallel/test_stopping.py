"""A run that is stopped ends, leaves nothing running, and names the call that held it up."""

import re
import shutil
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import layg
from layg._model.program import bound
from layg._parallel.pool import ExecutorPool
from layg._parallel.remote import Crash
from layg._parallel.vigil import LONG_SECONDS
from tests.parallel.test_mpi import mpiexec
from tests.parallel.test_workers import assert_ended
from tests.runs import LAYG, Theory, finish, normal, start, wait_for

CONFIG = """
import concurrent.futures, ctypes, pathlib, signal, time, layg

def theory(slow):
    pathlib.Path("hung").touch()
    {hang}

likelihood = layg.SplitLikelihood([layg.Parameter("rate", (0, 1), start=0.375)], {theory})
run = layg.Run(likelihood, workers={workers})
"""
SLEEP = "time.sleep(600)"
# A mutex that is locked twice waits through any signal, and PyDLL keeps the interpreter's lock.
COMPILED = "m = (ctypes.c_long * 16)(); [ctypes.PyDLL(None).pthread_mutex_lock(m) for _ in 'ab']"
THREADS = "layg.Workers(1, executor=concurrent.futures.ThreadPoolExecutor(1))"
NAMED = r"The call at rate = 0\.375 had run for \d+\.\d s\. .*--timeout"
# One grandchild ignores SIGTERM, and `timeout` takes the other into a process group of its own.
SOLVER = (
    "(trap '' TERM; exec sleep 600) & first=$!; "
    + "timeout 600 " * bool(shutil.which("timeout"))
    + "sleep 600 & touch $0/pids_$$_$first'_'$! $0/hung; wait; echo {rate}"
)


def stop(folder, command, number, hang=SLEEP, theory="theory", workers=None, long=True):
    (folder / "config.py").write_text(CONFIG.format(hang=hang, theory=theory, workers=workers))
    process = start(command, folder)
    wait_for((folder / "hung").exists, process)
    time.sleep(1.2 * LONG_SECONDS * long)
    process.send_signal(number)
    try:
        return finish(process, 60)
    finally:
        process.kill()


@pytest.mark.parametrize(
    ("arguments", "number", "options", "status"),
    [
        (["run"], signal.SIGTERM, {}, 143),
        (["best-fit"], signal.SIGINT, {"workers": 1}, 130),
        (["run"], signal.SIGTERM, {"hang": COMPILED}, -signal.SIGKILL),
        (["run"], signal.SIGTERM, {"workers": THREADS}, 143),
    ],
    ids=["alone", "best fit on a worker", "compiled", "thread"],
)
def test_a_stopped_command_ends_and_names_its_call_once(
    tmp_path, arguments, number, options, status
):
    code, _, errors = stop(tmp_path, [*LAYG, *arguments, "config.py"], number, **options)
    assert code == status, errors
    assert len(re.findall(NAMED, errors)) == 1


def test_each_rank_names_its_own_call(tmp_path):
    command = [mpiexec(), "-n", 2, *LAYG, "run", "config.py"]
    _, output, errors = stop(tmp_path, command, signal.SIGTERM)
    assert re.search(NAMED, output + errors)


@pytest.mark.parametrize("seconds", [0, 1.2 * LONG_SECONDS])
def test_in_python_a_long_call_is_a_note_on_the_exception(seconds):
    def before(*_):
        time.sleep(seconds)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        layg.Run(normal(Theory(before))).profile("a", [1.0], seed=1)
    notes = "".join(getattr(caught.value, "__notes__", ()))
    assert ("a = 1.25, b = -1.875 had run for" in notes) == bool(seconds)


@pytest.mark.parametrize(
    ("number", "workers"),
    [(signal.SIGTERM, None), (signal.SIGKILL, None), (signal.SIGHUP, 1), (signal.SIGINT, THREADS)],
    ids=["SIGTERM", "SIGKILL", "SIGHUP with a worker", "Ctrl-C with a thread"],
)
def test_what_a_program_started_ends_with_the_run(tmp_path, number, workers):
    theory = f"layg.Program({['sh', '-c', SOLVER, str(tmp_path)]})"
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, it would be ignored
    try:
        command = [*LAYG, "run", "config.py"]
        assert stop(tmp_path, command, number, theory=theory, workers=workers, long=False)[0]
    finally:
        signal.signal(signal.SIGHUP, before)
    assert_ended(tmp_path)


def test_it_ends_with_a_call_that_fails(tmp_path):
    program = layg.Program(["sh", "-c", "sleep 600 & touch $0/pids_$!; exit 3 {rate}", tmp_path])
    with pytest.raises(RuntimeError, match="exited"):
        bound(program, ["rate"])([0.5])
    assert_ended(tmp_path)


def test_it_ends_with_a_call_that_times_out_on_a_thread(tmp_path):
    program = bound(layg.Program(["sh", "-c", SOLVER, tmp_path]), ["rate"])
    with ThreadPoolExecutor(1) as executor, pytest.raises(Crash, match="over 1 s"):
        ExecutorPool(program, executor, 1)([0.5])
    assert_ended(tmp_path)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, multiprocessing does not fork")
def test_a_signal_to_a_fork_of_the_theorys_does_not_end_the_run(tmp_path):
    script = """
import multiprocessing, time, layg
from layg._parallel.vigil import GRACE_SECONDS

def helper(ready):
    ready.set()
    time.sleep(600)

def theory(slow):
    context = multiprocessing.get_context("fork")
    (fork := context.Process(target=helper, args=[ready := context.Event()])).start()
    ready.wait()
    fork.terminate()
    time.sleep(GRACE_SECONDS + 0.5)
    raise NotImplementedError("survived")

layg.Run(layg.SplitLikelihood([layg.Parameter("a", (0, 1))], theory)).sample()
"""
    assert "survived" in finish(start([sys.executable, "-c", script], tmp_path))[2]
