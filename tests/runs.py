"""A small model with a known posterior, and ways to run it, for the tests of whole runs."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import layg

ROOT = Path(__file__).parent.parent
MEANS, SDS = np.array([1.0, -2.0]), np.array([0.5, 0.25])


class Theory:
    """Remembers its calls. `before(count, point)` may raise, to stand for a fault."""

    def __init__(self, before=None, gain=1.0):
        self.calls, self.before, self.gain = [], before, gain

    def __call__(self, slow):
        if self.before:
            self.before(len(self.calls), slow)
        self.calls.append(tuple(slow))
        return self.gain * np.sinh(0.3 * (slow - MEANS) / SDS)


def normal(theory=None, shift=0.0, names=("a", "b")):
    """Independent normals at MEANS + shift × SDS. `twice` is derived, as 2a."""

    def log_likelihood(output, fast):
        return -0.5 * float(np.sum((np.arcsinh(output) / 0.3 - shift) ** 2))

    parameters = [
        layg.Parameter(name, (mean - 10 * sd, mean + 10 * sd), start=mean + sd / 2, width=sd)
        for name, mean, sd in zip(names, MEANS, SDS, strict=True)
    ]
    derived = [layg.Derived("twice", lambda output, point: 2 * point[0])]
    return layg.SplitLikelihood(parameters, theory or Theory(), log_likelihood, derived=derived)


def metropolis(**options):
    return layg.create("sampler", "metropolis", **{"ess": 400, "r_hat": 1.03, **options})


def assert_right(summary, shift=0.0):
    """Within 4.5 Monte Carlo errors, plus the 0.05σ that the emulator is allowed."""
    tolerance = 4.5 / np.sqrt(summary["ess"]) + 0.05
    for name, mean, sd in zip("ab", MEANS + shift * SDS, SDS, strict=True):
        found = summary["parameters"][name]
        assert abs(found["mean"] - mean) < tolerance * sd
        assert abs(found["sd"] / sd - 1) < tolerance


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def start(command, folder, **environment):
    """A process that can import these tests. Its output and errors come as text."""
    return subprocess.Popen(
        [str(part) for part in command],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(ROOT), "OMP_NUM_THREADS": "1", **environment},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process, seconds=240):
    """The exit status, the output and the errors. A process that hangs is ended, and fails."""
    try:
        output, errors = process.communicate(timeout=seconds)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return process.returncode, output, errors


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


LAYG = [sys.executable, "-c", "from layg._cli.main import main; main()"]
