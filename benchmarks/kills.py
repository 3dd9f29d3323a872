"""What SIGKILL costs: 20 runs are each killed at a random moment, and then resumed.

    python -m benchmarks.kills

The theory is the Planck stand-in, slowed down. It logs each call as it begins, so the calls that
were lost are those in the log and not in the store.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import layg
from benchmarks.stand_in import REFERENCE
from benchmarks.table import Row, show

_KILLS = 20
_CONFIG = """
import time
import layg
from benchmarks.stand_in import stand_in

likelihood = stand_in(seed={seed})
quick = likelihood.theory

def theory(slow):
    with open({log!r}, "a") as log:
        log.write(slow.tobytes().hex() + "\\n")
    time.sleep(0.05)
    return quick(slow)

likelihood.theory = theory
run = layg.Run(likelihood)
"""


class Trial(NamedTuple):
    stored: int
    """The results in the store after the kill."""
    lost: int
    redone: int
    """The stored points that the resumed run computed again."""
    calls: int
    """Of both attempts together."""
    shift: float
    """The largest error of a mean, in σ."""
    stretch: float
    """The largest relative error of a width."""


def measure() -> list[Row]:
    """Each row is a limit over the worst of the trials."""
    rng, trials = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        with _launch(Path(folder), seed=0):
            began = time.perf_counter()
        span, whole = time.perf_counter() - began, len(_calls(Path(folder)))
    while len(trials) < _KILLS:
        with tempfile.TemporaryDirectory() as folder:
            if trial := _trial(Path(folder), len(trials) + 1, rng.uniform(0, span)):
                trials.append(trial)
    least, worst = Trial(*np.min(trials, axis=0)), Trial(*np.max(trials, axis=0))
    when = f"killed with {least.stored:.0f} to {worst.stored:.0f} results stored"
    cost = f"{least.calls:.0f} to {worst.calls:.0f} calls in all, and {whole} with no kill"
    limits = [
        ("calls lost", "the 1 in flight", 1, worst.lost, when),
        ("stored calls redone", "the 1 that checks the store", 1, worst.redone, cost),
        ("error of a mean", "0.1σ", 0.1, worst.shift, "against the reference chain"),
        ("error of a width", "5%", 0.05, worst.stretch, "against the reference chain"),
    ]
    return [
        Row(
            f"{_KILLS} SIGKILLs: {what}",
            against,
            limit / found if found else np.inf,
            1.0,
            f"at most {found:.2g}; {detail}",
        )
        for what, against, limit, found, detail in limits
    ]


def _trial(folder: Path, seed: int, delay: float) -> Trial | None:
    """None if the run ended before the kill."""
    with _launch(folder, seed) as process:
        time.sleep(delay)
        process.kill()
    if process.returncode == 0:
        return None
    begun = _calls(folder)
    stored = {e.point.tobytes().hex() for e in layg.Store(folder / "out" / "store").updates()}
    if status := _launch(folder, seed).wait():
        raise RuntimeError(f"The resumed run with seed {seed} ended with status {status}.")
    later = _calls(folder)[len(begun) :]
    found = json.loads((folder / "out" / "summary.json").read_text())["parameters"]
    return Trial(
        stored=len(stored),
        lost=len(set(begun) - stored),
        redone=sum(point in stored for point in later),
        calls=len(begun) + len(later),
        shift=max(abs(found[name]["mean"] - mean) / sd for name, (mean, sd) in REFERENCE.items()),
        stretch=max(abs(found[name]["sd"] / sd - 1) for name, (_, sd) in REFERENCE.items()),
    )


def _launch(folder: Path, seed: int) -> subprocess.Popen[bytes]:
    """It returns once the run has begun its first call, as there is nothing to lose before."""
    config, before = folder / "config.py", len(_calls(folder))
    config.write_text(_CONFIG.format(seed=seed, log=str(folder / "calls.log")))
    options = ["--out", str(folder / "out"), "--seed", str(seed), "--resume"]
    process = subprocess.Popen(
        [str(Path(sys.executable).with_name("layg")), "run", str(config), *options],
        env={**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent.absolute())},
        stdout=subprocess.DEVNULL,
    )
    while len(_calls(folder)) == before and process.poll() is None:
        time.sleep(0.01)
    return process


def _calls(folder: Path) -> list[str]:
    log = folder / "calls.log"
    return log.read_text().split() if log.exists() else []


if __name__ == "__main__":
    show(measure())
