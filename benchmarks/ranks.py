"""How much sooner a run ends on more MPI ranks.

    python -m benchmarks.ranks          # two theories that sleep 2 s a call: 1, 4 and 8 ranks
    python -m benchmarks.ranks camb     # Planck with CAMB, one thread a rank: 1 and 2 ranks

A time is that of the whole `mpiexec -n N layg run`, start-up included. A theory that sleeps needs
no core, so more ranks than cores can be measured, but they share the cores for all the rest. So the
time inside `Run.sample` is given too, which leaves out the imports.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.table import Row, show

_SLEEPING = """
import time
import layg
{}
quick = likelihood.theory
likelihood.theory = lambda slow: time.sleep(2) or quick(slow)
run = layg.Run(likelihood)
"""
_STAND_IN = "from benchmarks.stand_in import stand_in; likelihood = stand_in(seed=1)"
_TWELVE = "from benchmarks.problems import twelve; likelihood = twelve().likelihood"
_CAMB = "import layg\nrun = layg.Run('planck')\n"
_MOST_CALLS = 1.5


class Timing(NamedTuple):
    seconds: float
    sampling_seconds: float
    calls: int


def measure() -> list[Row]:
    """The sleeping theories: one that needs few calls, and one that needs three times as many."""
    return [
        row
        for name, problem in (("stand-in", _STAND_IN), ("twelve", _TWELVE))
        for row in _compare(_SLEEPING.format(problem), name, {4: 3.0, 8: 4.5})
    ]


def measure_camb() -> list[Row]:
    return _compare(_CAMB, "CAMB", {2: 1.0})


def _compare(config: str, theory: str, targets: dict[int, float]) -> list[Row]:
    one, rows = _time(config, 1), []
    for ranks, target in targets.items():
        many, what = _time(config, ranks), f"{ranks} ranks, {theory}"
        times = f"{many.seconds:.1f} s against {one.seconds:.1f} s"
        inside = f"{many.sampling_seconds:.1f} s against {one.sampling_seconds:.1f} s"
        calls = f"{many.calls} against {one.calls}"
        rows += [
            Row(f"{what}: time", "1 rank", one.seconds / many.seconds, target, times),
            Row(
                f"{what}: in sample()",
                "1 rank",
                one.sampling_seconds / many.sampling_seconds,
                None,
                inside,
            ),
            Row(
                f"{what}: exact calls",
                f"{_MOST_CALLS} × those of 1 rank",
                _MOST_CALLS * one.calls / many.calls,
                1.0,
                calls,
            ),
        ]
    return rows


def _time(config: str, ranks: int) -> Timing:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    mpiexec, layg = (shutil.which(program, path=path) or program for program in ("mpiexec", "layg"))
    root = str(Path(__file__).parent.parent.absolute())
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder) / "config.py", Path(folder) / "out"
        file.write_text(config)
        began = time.perf_counter()
        subprocess.run(
            [mpiexec, "-n", str(ranks), layg, "run", str(file), "--out", str(out), "--seed", "1"],
            env={**os.environ, "PYTHONPATH": root, "OMP_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
            check=True,
        )
        seconds = time.perf_counter() - began
        summary = json.loads((out / "summary.json").read_text())
        return Timing(seconds, summary["seconds"]["total"], summary["calls"]["exact"])


if __name__ == "__main__":
    show(measure_camb() if sys.argv[1:] == ["camb"] else measure())
