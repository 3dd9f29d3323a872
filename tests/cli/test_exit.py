"""What the program leaves behind when it ends."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

LAYG = Path(sys.executable).with_name("layg")
CONFIG = """
import layg

class Log:
    file = open("log.txt", "w")

Log.file.write("kept")
run = layg.Run("gaussian", layg.create("sampler", "metropolis", ess=200, r_hat=1.1), None)
"""
TALKATIVE = """
import sys

import layg

def theory(point):
    print("computing", flush=True)
    print("computed", file=sys.stderr)
    return point

parameters = [layg.Parameter("x", (-9, 9), start=1, width=1)]
run = layg.Run(layg.SplitLikelihood(parameters, theory, layg.Data([0.0], sigma=1)))
"""


def test_a_file_that_the_configuration_left_open_is_flushed(tmp_path):
    (tmp_path / "config.py").write_text(CONFIG)
    command = [LAYG, "run", "config.py", "--seed", "1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "log.txt").read_text() == "kept"


def unread(folder, *arguments, unbuffered="", errors_too=False):
    """The status and the errors of a command that prints to a pipe whose reader has gone."""
    reader, pipe = os.pipe()
    os.close(reader)
    with os.fdopen(pipe, "wb") as closed:
        done = subprocess.run(
            [LAYG, *arguments],
            cwd=folder,
            env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
            stdout=closed,
            stderr=closed if errors_too else subprocess.PIPE,
            text=True,
        )
    return done.returncode, done.stderr


@pytest.mark.parametrize("workers", [(), ("--workers", "2")])
def test_a_closed_pipe_costs_a_run_nothing_and_a_command_ends_quietly(tmp_path, workers):
    (tmp_path / "config.py").write_text(TALKATIVE)
    assert unread(tmp_path, "run", "config.py", "--seed", "1", *workers, errors_too=True)[0] == 0
    summary = json.loads((tmp_path / "chains/config/summary.json").read_text())
    assert summary["trusted"] and not summary["calls"]["failed"]
    assert summary["parameters"]["x"]["sd"] == pytest.approx(1, abs=0.1)
    assert unread(tmp_path, "compare", "chains/config", unbuffered="1") == (0, "")
    assert unread(tmp_path, "status", "chains/config") == (0, "")
