"""What SIGKILL costs: `layg run`, `ask`, `tell` and `work` are each killed 25 times, at random.

    python -m benchmarks.kills

The theory is the Planck stand-in, slowed down. It logs each call as it begins, so those in flight
at a kill are in that log and not in the store. Each broken run is compared with an unbroken one.
"""

import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

import layg
from benchmarks.stand_in import stand_in
from benchmarks.table import Row, show

COMMANDS = ("run", "ask", "tell", "work")
_FINISHED = 5
_CONFIG = """
import pathlib, time
import layg
from benchmarks.stand_in import stand_in

likelihood = stand_in(seed={seed})
quick = likelihood.theory

def theory(slow):
    with open("calls.log", "a") as log:
        log.write(slow.tobytes().hex() + "\\n")
    time.sleep(0.05)
    return quick(slow)

likelihood.theory = theory
run = layg.Run(likelihood)
pathlib.Path("loaded").touch()
"""


@dataclass
class Toll:
    """Over all the broken runs."""

    kills: Counter[str] = field(default_factory=Counter)
    runs: int = 0
    differing: int = 0
    """The runs whose points or whose numbers are not those of the unbroken one."""
    lost: int = 0
    """The results that had been stored or told, and were then missing."""
    in_flight: int = 0
    checks: int = 0
    """The calls at a stored point, by jobs that would else give a verdict on an unseen theory."""
    extra: int = 0
    """The calls beyond those of the unbroken runs."""


class _User:
    """Gives the commands in one folder, and gives each again until it ends by itself."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self._seed, self.told = folder, seed, set[str]()
        self.seconds: defaultdict[str, list[float]] = defaultdict(list)
        """How long each command took, once it had loaded the configuration."""
        folder.mkdir()
        (folder / "config.py").write_text(_CONFIG.format(seed=seed))

    def run(self) -> None:
        self.give("run", "--seed", str(self._seed), "--resume")

    def study(self) -> None:
        """The batches go to `work` and to `tell` in turn."""
        likelihood = stand_in(seed=self._seed)
        study = layg.Run(likelihood).study(self.folder / "out")
        for turn in itertools.count():
            if self.give("ask", "--seed", str(self._seed), "--count", "4") == _FINISHED:
                return
            if turn % 2:
                self.give("work")
                continue
            trials = study.pending
            rows = np.array([[own.id, *likelihood.theory(own.slow)] for own in trials])
            header = ",".join(["id", *(f"y{place}" for place in range(1, rows.shape[1]))])
            formats = ["%d"] + ["%.17g"] * (rows.shape[1] - 1)
            np.savetxt(self.folder / "done.csv", rows, formats, ",", header=header, comments="")
            points = [own.slow.tobytes().hex() for own in trials]
            with (self.folder / "calls.log").open("a") as log:
                log.writelines(point + "\n" for point in points)
            self.give("tell", "done.csv")
            self.told.update(points)

    def give(self, command: str, *arguments: str) -> int:
        with self._launch(command, arguments) as process:
            began = time.perf_counter()
        self.seconds[command].append(time.perf_counter() - began)
        return _checked(process)

    def calls(self) -> list[str]:
        log = self.folder / "calls.log"
        return log.read_text().split() if log.exists() else []

    def stored(self) -> set[str]:
        store = self.folder / "out" / "store"
        results = layg.Store(store).updates() if store.exists() else ()
        return {own.point.tobytes().hex() for own in results}

    def numbers(self) -> object:
        return json.loads((self.folder / "out" / "summary.json").read_text())["parameters"]

    def _launch(self, command: str, arguments: tuple[str, ...]) -> subprocess.Popen[bytes]:
        """It returns once the imports are over, as there is nothing to lose before."""
        (loaded := self.folder / "loaded").unlink(missing_ok=True)
        program = str(Path(sys.executable).with_name("layg"))
        process = subprocess.Popen(
            [program, command, "config.py", *arguments, "--out", "out"],
            cwd=self.folder,
            env={**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent.absolute())},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while not loaded.exists() and process.poll() is None:
            time.sleep(0.002)
        return process


class _Killer(_User):
    """Kills each command within the time that the `whole` run's took, until it has had `most`."""

    def __init__(self, folder: Path, seed: int, whole: _User, toll: Toll, most: int) -> None:
        super().__init__(folder, seed)
        self._spans = {command: iter(own) for command, own in whole.seconds.items()}
        self._toll, self._most, self._rng = toll, most, np.random.default_rng(seed)

    def give(self, command: str, *arguments: str) -> int:
        span, toll = next(self._spans[command], 1.0), self._toll
        # The jobs of a run share its span, and any other command takes its own each time.
        for limit in [span / 3] * 8 if command == "run" else [span] * 2:
            if toll.kills[command] >= self._most:
                break
            with self._counting(), self._launch(command, arguments) as process:
                time.sleep(self._rng.uniform(0, limit))
                process.kill()
            if process.returncode >= 0:
                return _checked(process)
            toll.kills[command] += 1
        with self._counting():
            return super().give(command, *arguments)

    @contextmanager
    def _counting(self) -> Iterator[None]:
        self.told |= self.stored()
        before = len(self.calls())
        yield
        calls, stored, toll = self.calls()[before:], self.stored(), self._toll
        toll.lost += len(self.told - stored)
        toll.in_flight += sum(point not in stored for point in calls)
        toll.checks += sum(point in self.told for point in calls)


def kill(most: int) -> Toll:
    """So many times for each command."""
    toll = Toll()
    while due := [command for command in COMMANDS if toll.kills[command] < most]:
        toll.runs += 1
        course = _User.run if "run" in due else _User.study
        with tempfile.TemporaryDirectory() as folder:
            course(whole := _User(Path(folder, "whole"), toll.runs))
            course(broken := _Killer(Path(folder, "broken"), toll.runs, whole, toll, most))
            toll.lost += len(broken.told - broken.stored())
            toll.extra += len(broken.calls()) - len(whole.calls())
            same = broken.stored() == whole.stored() and broken.numbers() == whole.numbers()
            toll.differing += not same
    return toll


def measure() -> list[Row]:
    toll = kill(25)
    what, kept = f"{toll.kills.total()} SIGKILLs", toll.runs - toll.differing
    return [
        Row(f"{what}: results lost", "none", float(not toll.lost), 1.0, f"{toll.lost} lost"),
        Row(
            f"{what}: extra calls",
            "those in flight",
            toll.in_flight / toll.extra if toll.extra else np.inf,
            1.0,
            f"{toll.extra} extra: {toll.in_flight} in flight, {toll.checks} checks of the theory",
        ),
        Row(
            f"{what}: the same points and numbers",
            "an unbroken run",
            kept / toll.runs,
            1.0,
            f"in {kept} of {toll.runs} runs",
        ),
    ]


def _checked(process: subprocess.Popen[bytes]) -> int:
    if process.returncode not in (0, 4, _FINISHED):  # 4 says that a killed `ask` had listed them
        raise RuntimeError(f"{process.args!r} ended with status {process.returncode}.")
    return process.returncode


if __name__ == "__main__":
    show(measure())
