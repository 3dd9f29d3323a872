"""How time and memory grow with the points, the outputs, and the slow and fast parameters.

Run it with `python -m benchmarks scaling`. It prints the times and sizes in a table of their own.
"""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_info, threadpool_limits

import layg
from benchmarks.stand_in import stand_in
from benchmarks.table import Row
from layg import Array

_MB = 1e6
_BASE = 450 * _MB  # the interpreter and its libraries take 170 to 190 MB of it
_CAMB_SECONDS = 2.0
_FIRST_SAMPLE_SECONDS = 3.0
# Points, slow parameters and outputs.
_SIZES = {
    "paper": [
        *((points, 6, 1) for points in (10_000, 100_000, 1_000_000)),
        *((10_000, 6, outputs) for outputs in (250, 2500, 25_000)),
        *((10_000, inputs, 1) for inputs in (2, 12, 20)),
    ],
    "default": [
        *((points, 6, 250) for points in (100, 1000, 10_000)),
        *((100, 6, outputs) for outputs in (2500, 25_000)),
        (1000, 6, 25_000),
        *((300, inputs, 250) for inputs in (2, 6, 20)),
    ],
}
# Outputs and fast parameters, for whole runs with 6 slow ones.
_RUNS = (250, 2), (2500, 2), (25_000, 2), (250, 20)
_FIRST_SAMPLE = """
import os
import layg

class First:
    def sample(self, posterior, rng):
        posterior.report = lambda **_: os._exit(0)
        return layg.create("sampler", "metropolis").sample(posterior, rng)

layg.Run("gaussian", First()).sample(out="out", seed=1)
"""


def measure() -> list[Row]:
    return [*growth(), whole_runs(), *recalibration(), first_sample(), threads()]


def growth() -> list[Row]:
    """Print each case's figures, and return each method's tightest case for memory."""
    table = Table("Method", "Points", "Inputs", "Outputs", "Fit", "Call", "Data", "Peak memory")
    rows = []
    for method, sizes in _SIZES.items():
        cases = []
        for size in sizes:
            found = case("learn", method, *size)
            times = f"{found['fit']:.2f} s", f"{1e6 * found['call']:,.0f} µs"
            memory = (f"{found[name] / _MB:,.1f} MB" for name in ("data", "peak"))
            table.add_row(method, *(f"{count:,}" for count in size), *times, *memory)
            shape = "N = {:,}, n = {}, m = {:,}".format(*size)
            cases.append(_memory(f"Memory, {method} method, at worst: {shape}", found))
        rows.append(min(cases, key=lambda row: row.ratio))
    Console(width=120).print(table)
    return rows


def whole_runs() -> Row:
    """Print each run's figures, and return the tightest case for memory."""
    table = Table("Outputs", "Fast", "Exact calls", "Likelihood calls", "Time", "Peak memory")
    rows = []
    for outputs, fast in _RUNS:
        found = case("run", "default", 6, outputs, fast)
        counts = outputs, fast, found["calls"], found["likelihood"]
        costs = f"{found['seconds']:.1f} s", f"{found['peak'] / _MB:,.0f} MB"
        table.add_row(*(f"{count:,}" for count in counts), *costs)
        rows.append(_memory(f"Memory of a whole run, at worst: {outputs:,} outputs", found))
    Console(width=120).print(table)
    return min(rows, key=lambda row: row.ratio)


def recalibration() -> Iterator[Row]:
    """The processor time in the emulator's fits and the error model's calibrations."""
    for method, learning in (("Learning()", layg.Learning), ("paper", layg.Learning.paper)):
        settings, spent = learning(), [0.0]
        emulator = layg.create("emulator", settings.emulator)
        error_model = layg.create("error_model", settings.error_model)
        for part, name in ((emulator, "fit"), (error_model, "calibrate")):
            _clock(part, name, spent)
        run = layg.Run(stand_in(1), learning=learning(emulator=emulator, error_model=error_model))
        began = time.process_time()
        calls = run.sample(seed=1, progress=False).summary["calls"]["exact"]
        seconds = time.process_time() - began
        share = spent[0] / (seconds + _CAMB_SECONDS * calls)
        detail = (
            f"{spent[0]:.2f} s of {seconds:.1f} s; "
            f"{share:.2g} of the run if its {calls:,} calls took {_CAMB_SECONDS:g} s each"
        )
        what = f"Recalibration, {method}, stand-in"
        yield Row(what, "half of the run", 0.5 * seconds / spent[0], 1, detail)


def first_sample() -> Row:
    """From the start of the process until Metropolis reports its first samples of the toy."""
    seconds = []
    for _ in range(4):  # the first fills Numba's cache
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", _FIRST_SAMPLE], cwd=folder, check=True)
            seconds.append(time.perf_counter() - began)
    median, limit = sorted(seconds[1:])[1], _FIRST_SAMPLE_SECONDS
    return Row("The toy's first sample", f"{limit:g} s", limit / median, 1, f"{median:.2f} s")


def threads() -> Row:
    """With two threads on offer, the theory must get both, and our own algebra one."""
    seen: dict[str, set[int]] = {"theory": set(), "layg": set()}

    def note(who: str) -> None:
        seen[who] |= {
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        }

    def theory(slow: Array) -> Array:
        note("theory")
        return slow

    class Watched:
        def sample(self, posterior: layg.Posterior, rng: Any) -> layg.Samples:
            note("layg")
            sampler: layg.Sampler = layg.create("sampler", "metropolis", ess=100)
            return sampler.sample(posterior, rng)

    parameters = [layg.Parameter(name, (-9, 9), start=1, width=1) for name in "xy"]
    run = layg.Run(layg.SplitLikelihood(parameters, theory, lambda y, _: float(-y @ y)), Watched())
    with threadpool_limits(2):
        run.sample(seed=1, progress=False)
    theirs, ours = min(seen["theory"]), max(seen["layg"])
    return Row(
        "BLAS threads in the theory", "those outside it", theirs / ours, 2, f"{theirs}, {ours}"
    )


def case(*arguments: object) -> dict[str, float]:
    """The figures of a function of `scaling_cases`, from a process of its own."""
    command = [sys.executable, "-m", "benchmarks.scaling_cases", *map(str, arguments)]
    root = Path(__file__).parent.parent
    found: dict[str, float] = json.loads(subprocess.check_output(command, cwd=root))
    return found


def _memory(what: str, found: dict[str, float]) -> Row:
    data, peak = found["data"], found["peak"]
    detail = f"{peak / _MB:,.0f} MB, with {data / _MB:,.0f} MB of data"
    return Row(what, f"2 × data + {_BASE / _MB:g} MB", (2 * data + _BASE) / peak, 1, detail)


def _clock(part: object, name: str, spent: list[float]) -> None:
    """Add the time of each call of this method to `spent[0]`."""
    method = getattr(part, name)

    def timed(*arguments: Any, **options: Any) -> None:
        began = time.process_time()
        method(*arguments, **options)
        spent[0] += time.process_time() - began

    setattr(part, name, timed)
