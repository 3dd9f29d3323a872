"""What a study costs: the rounds and calls at each batch size, and the time of `layg ask`.

python -m benchmarks.studies [batches] [camb]
"""

import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import layg
from benchmarks.stand_in import REFERENCE, stand_in
from benchmarks.table import Row, show

_EXAMPLE = Path(__file__).parent.parent.absolute() / "examples" / "planck.py"
_TRUSTED = 5


def batches(seeds: range = range(1, 6)) -> list[Row]:
    """On the Planck stand-in. Each figure is the median over the seeds."""
    found = {n: np.median([_study(n, seed) for seed in seeds], axis=0) for n in (1, 4, 8, 32)}
    text = "{:g} rounds, {:g} calls"
    return [
        Row(f"{count} at once", "rounds of 1", found[1][0] / own[0], None, text.format(*own))
        for count, own in found.items()
    ]


def camb() -> list[Row]:
    """Planck through `layg ask` and `layg work` alone, in batches of 8."""
    times, status = list[tuple[float, float]](), 0
    with tempfile.TemporaryDirectory() as out:
        while not status:
            status, *seconds = _command("ask", out, "--count", "8", "--seed", "1")
            times.append((seconds[0], seconds[1]))
            status = status or _command("work", out)[0]
        if status != _TRUSTED:
            raise RuntimeError(f"The study ended with status {status}.")
        summary = layg.Result.load(out).summary
    found, (*earlier, last) = summary["parameters"], times
    shift = max(abs(found[name]["mean"] - mean) / sd for name, (mean, sd) in REFERENCE.items())
    calls = f"{summary['calls']['exact']} calls in {len(earlier)} rounds, means within {shift:.3f}σ"
    text = "{:.2f} s, and {:.2f} s of imports"
    return [
        Row("the slowest ask", "3 s", 3 / max(earlier)[0], 1, text.format(*max(earlier))),
        Row("the last ask", "10 s", 10 / last[0], 1, f"{text.format(*last)}; {calls}"),
    ]


def measure() -> list[Row]:
    return batches()


def _study(count: int, seed: int) -> tuple[int, int]:
    """Its rounds and its calls."""
    likelihood, rounds = stand_in(seed=seed), 0
    with tempfile.TemporaryDirectory() as out:
        study = layg.Run(likelihood).study(out, seed)
        while trials := study.ask(count):
            rounds += 1
            for trial in trials:
                study.tell(trial.id, likelihood.theory(trial.slow))
        return rounds, study.result().summary["calls"]["exact"]


def _command(name: str, out: str, *options: str) -> tuple[int, float, float]:
    """Its status, its seconds beyond Python's imports, and the seconds of those."""
    program = [sys.executable, "-X", "importtime", str(Path(sys.executable).with_name("layg"))]
    began = time.perf_counter()
    done = subprocess.run(
        [*program, name, str(_EXAMPLE), "--out", out, *options], capture_output=True, text=True
    )
    imports = 1e-6 * sum(map(int, re.findall(r"^import time: +(\d+)", done.stderr, re.MULTILINE)))
    return done.returncode, time.perf_counter() - began - imports, imports


if __name__ == "__main__":
    parts = {part.__name__: part for part in (batches, camb)}
    show([row for name in sys.argv[1:] or ["batches"] for row in parts[name]()])
