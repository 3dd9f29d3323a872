"""What workers gain, and what kills lose.

python -m benchmarks.workers [speed] [rounds] [kills] [camb]
"""

import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import layg
from benchmarks.table import Row, show

_ROOT = Path(__file__).parent.parent
_LAYG = [sys.executable, "-c", "from layg._cli.main import main; main()"]
_SLEEPY = """
import time, layg
from benchmarks.stand_in import stand_in
likelihood = stand_in(1)
quick = likelihood.theory
likelihood.theory = lambda slow: (time.sleep(2), quick(slow))[1]
run = layg.Run(likelihood)
"""
_LOGGED = """
import os, time, numpy as np, layg
def theory(slow):
    time.sleep(0.05)
    with open("finished.txt", "a") as log:
        log.write(f"{time.time()} {os.getpid()} {slow.tobytes().hex()}\\n")
    return np.sin(slow)
parameters = [layg.Parameter(name, (-1, 1), start=0, width=0.1) for name in "ab"]
run = layg.Run(layg.SplitLikelihood(parameters, theory, lambda y, _: -50 * y @ y), learning=None)
"""
_DELIVERY_SECONDS = 0.05  # for a result to get from the end of the theory to the disk


def _command(config: Path, folder: Path, *options: object) -> subprocess.Popen[bytes]:
    arguments = [*_LAYG, "run", str(config), "--out", "out", *map(str, options)]
    environment = os.environ | {"PYTHONPATH": str(_ROOT)}
    return subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.DEVNULL)


def _timed(config: Path, workers: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as name:
        began, options = time.perf_counter(), ["--workers", workers] * (workers > 1)
        if status := _command(config, Path(name), "--seed", 1, *options).wait():
            raise subprocess.CalledProcessError(status, "layg run")
        summary = json.loads(Path(name, "out", "summary.json").read_text())
        return time.perf_counter() - began, summary["calls"]["exact"]


def _gains(what: str, config: Path, targets: dict[int, float]) -> list[Row]:
    (alone, calls), rows = _timed(config, 1), []
    for workers, target in targets.items():
        seconds, own = _timed(config, workers)
        detail = f"{seconds:.1f} s and {own} calls, against {alone:.1f} s and {calls}"
        rows.append(
            Row(f"{what}, {workers} workers", "no workers", alone / seconds, target, detail)
        )
        rows.append(Row("Its exact calls", "1.5 × those", 1.5 * calls / own, 1, ""))
    return rows


def speed() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        (config := Path(name, "sleepy.py")).write_text(_SLEEPY)
        return _gains("The stand-in, sleeping 2 s", config, {4: 3, 8: 4})


def camb() -> list[Row]:
    return _gains("Planck with CAMB", _ROOT / "examples" / "planck.py", {2: 1})


def rounds(n: int = 20, workers: int = 32) -> list[Row]:
    """Each output is a saturating function of all the parameters. A round is a burst of calls."""
    rng, began, seconds = np.random.default_rng(0), [], 0.2
    mixing = rng.normal(size=(n, 4 * n)) / np.sqrt(n)
    data = np.tanh(0.2 * rng.normal(size=n) @ mixing) + 0.1 * rng.normal(size=4 * n)
    parameters = [layg.Parameter(f"p{i}", (-3, 3), start=0.1, width=0.1) for i in range(n)]

    def sample(theory: object, **options: layg.Workers) -> int:
        likelihood = layg.SplitLikelihood(
            parameters, theory, lambda y, _: -50 * np.sum((y - data) ** 2)
        )
        result = layg.Run(likelihood, **options).sample(seed=1)
        return result.summary["calls"]["exact"] if result.trusted else 0

    def slow(x: layg.Array) -> layg.Array:
        began.append(time.perf_counter())
        time.sleep(seconds)
        return np.tanh(x @ mixing)

    alone = sample(lambda x: np.tanh(x @ mixing))
    with ThreadPoolExecutor(workers) as executor:
        calls = sample(slow, workers=layg.Workers(workers, executor=executor))
    count = 1 + int((np.diff(sorted(began)) > seconds / 2).sum())
    detail = f"{count} rounds of {calls} calls in all, against {alone} calls"
    return [
        Row(
            f"{n} slow parameters, {workers} workers",
            "one's rounds",
            bool(calls) * alone / count,
            16,
            detail,
        )
    ]


def kills(count: int = 100, per_run: int = 10) -> list[Row]:
    """SIGKILL at random moments: to workers, and at every tenth time to the run itself."""
    rng, deaths = random.Random(0), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (config := folder / "logged.py").write_text(_LOGGED)
        (log := folder / "finished.txt").touch()
        for turn in range(count // per_run):
            process = _command(config, folder, "--workers", 2, "--resume", "--seed", turn)
            for kill in range(per_run):
                known = len(log.read_text().splitlines())
                while len(lines := log.read_text().splitlines()) <= known + 2:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, 0.1))
                victim = process.pid if kill == per_run - 1 else int(lines[-1].split()[1])
                deaths.append(time.time())
                os.kill(victim, signal.SIGKILL)
            process.wait()
        store = layg.Store(folder / "out" / "store")
        (inputs, outputs), failed = store.read(), len(store.failures())
        ended = [line.split() for line in log.read_text().splitlines()]
    stored = {point.tobytes().hex() for point in inputs}
    delays = [
        np.abs(np.subtract(deaths, float(at))).min()
        for at, _, point in ended
        if point not in stored
    ]
    lost = sum(delay > _DELIVERY_SECONDS for delay in delays)
    wrong = int((outputs != np.sin(inputs)).any(axis=1).sum())
    detail = f"of {len(ended)} calls: {lost} lost, {len(delays) - lost} in transit, "
    detail += f"{wrong} misplaced, {failed} failed"
    return [Row(f"{count} kills", "no loss", float(not (lost or wrong or failed)), 1, detail)]


def measure() -> list[Row]:
    return [*speed(), *rounds(), *kills()]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, rounds, kills, camb)}
    names = [layg.check_choice("part", name, parts) for name in sys.argv[1:]]
    show([row for name in names for row in parts[name]()] if names else measure())
