"""The Slurm example as it is, on a real Slurm, with one task cancelled in mid-call."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import layg
from tests.runs import ROOT
from tests.support import require

ISOLATED = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
STALLING = """
import os, pathlib, time

def stalling(slow):
    with open("calls.txt", "a") as log:
        print(slow.tolist(), file=log)
    if os.environ["SLURM_ARRAY_TASK_ID"] == "3" and not os.path.exists("stalled"):
        pathlib.Path("draft").write_text(os.environ["SLURM_ARRAY_JOB_ID"] + "_3")
        os.rename("draft", "stalled")
        time.sleep(600)
    return theory(slow)

run = layg.Run(layg.SplitLikelihood(parameters, stalling, log_likelihood))
"""
SESSION = """
sbatch ask.sh
until [[ -e stalled ]]; do sleep 0.2; done
scancel "$(cat stalled)"
while [[ $(squeue --noheader) ]]; do sleep 0.5; done
"""


@pytest.mark.slow
def test_the_example_finishes_though_a_task_is_cancelled(tmp_path):
    programs = ("slurmctld", "slurmd", "sbatch", "munged", "unshare", "ip")
    require(all(map(shutil.which, programs)), f"Slurm, with all of: {', '.join(programs)}")
    require(subprocess.run([*ISOLATED, "true"]).returncode == 0, "root, to start Slurm apart")
    folder = shutil.copytree(ROOT / "examples/slurm", tmp_path / "example")
    with (folder / "config.py").open("a") as config:
        config.write(STALLING)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with tempfile.TemporaryDirectory() as home:  # a socket's path must be short
        command = [*ISOLATED, ROOT / "tests/study/cluster.sh", home, "bash", "-ec", SESSION]
        subprocess.run(
            command, cwd=folder, env=os.environ | {"PATH": path}, timeout=400, check=True
        )

    logs = "".join(path.read_text() for path in sorted(folder.glob("slurm-*.out")))
    assert "CANCELLED" in logs
    assert "The run converged and passed its audit." in logs
    summary = json.loads((folder / "chains/config/summary.json").read_text())
    calls = (folder / "calls.txt").read_text().splitlines()
    assert summary["calls"]["failed"] == 0
    assert len(calls) - 1 == len(set(calls)) == summary["calls"]["exact"]
    assert len(layg.Store(folder / "chains/config/store").read()[0]) == len(set(calls))
    for name, truth in {"height": 2, "rate": 0.7}.items():
        found = summary["parameters"][name]
        assert abs(found["mean"] - truth) < 4 * found["sd"]
