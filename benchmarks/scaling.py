"""How time and memory grow with the trials, the slow parameters, the outputs and the points.

python -m benchmarks.scaling [trials] [parameters] [outputs] [points] [start] [--seed N]

Each part prints its times and sizes in a table of its own. Times are of CPU.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.table import Table
from threadpoolctl import threadpool_info, threadpool_limits

import layg
from benchmarks.scaling_trials import INPUTS, OUTPUTS, SLOTS
from benchmarks.table import Row, show
from layg import Array

_MB = 1e6
_BASE = 450 * _MB  # the interpreter and its libraries take 170 to 190 MB of it
_FIRST_SAMPLE_SECONDS = 3.0
_RIGHT = 0.1  # in σ for a mean, and as a share for a width
_SEED = 11
_TRIALS = 100, 1000, 10_000
_SLOW = 50, 100
_RUNS = (250, 2), (25_000, 2), (250, 20)  # outputs and fast parameters, with 6 slow ones
_POINTS = (10_000, 1), (100_000, 1), (1_000_000, 1), (10_000, 2500)  # and outputs, with 6 inputs
_COLUMNS = "Exact calls", "Time", "Peak memory", "On disk"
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
    return [*trials(), *parameters(), *outputs(), *points(), *start()]


def trials(counts: Sequence[int] = _TRIALS, seed: int = _SEED) -> list[Row]:
    """Studies that `min_points` holds to so many trials. The late `ask` is in a new process."""
    title = f"A study of {INPUTS} parameters and {OUTPUTS} outputs, with {SLOTS} slots"
    table = Table("min_points", *_COLUMNS, "A late ask", title=title)
    rows = []
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            found, ask = (_fit_case(name, folder, count, seed) for name in ("study", "ask"))
        table.add_row(f"{count:,}", *_cells(found), f"{ask['seconds']:.2f} s")
        rows.append(_accuracy(f"A study with min_points={count:,}", found))
    Console(width=120).print(table)
    return rows


def parameters(counts: Sequence[int] = _SLOW, seed: int = _SEED) -> list[Row]:
    """Default runs from a rough start."""
    table, rows = Table("Slow parameters", *_COLUMNS), []
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            found = _fit_case("parameters", folder, count, seed)
        table.add_row(str(count), *_cells(found))
        rows.append(_accuracy(f"A run with {count} slow parameters", found))
    Console(width=120).print(table)
    return rows


def points() -> list[Row]:
    """The paper's method on a given training set. The row is the tightest case for memory."""
    table = Table(
        "Points", "Outputs", "Fit", "Call", "Data", "Peak memory", title="Learning.paper()"
    )
    rows = []
    for count, size in _POINTS:
        found = case("learn", "paper", count, 6, size)
        times = f"{found['fit']:.2f} s", f"{1e6 * found['call']:,.0f} µs"
        memory = (f"{found[name] / _MB:,.1f} MB" for name in ("data", "peak"))
        table.add_row(f"{count:,}", f"{size:,}", *times, *memory)
        rows.append(_memory(f"Memory of the paper's method, at worst: {count:,} points", found))
    Console(width=120).print(table)
    return [min(rows, key=lambda row: row.ratio)]


def outputs() -> list[Row]:
    """Default runs. The row is the tightest case for memory."""
    table = Table("Outputs", "Fast", "Exact calls", "Likelihood calls", "Time", "Peak memory")
    rows = []
    for size, fast in _RUNS:
        found = case("run", "default", 6, size, fast)
        counts = size, fast, found["calls"], found["likelihood"]
        costs = f"{found['seconds']:.1f} s", f"{found['peak'] / _MB:,.0f} MB"
        table.add_row(*(f"{count:,}" for count in counts), *costs)
        rows.append(_memory(f"Memory of a whole run, at worst: {size:,} outputs", found))
    Console(width=120).print(table)
    return [min(rows, key=lambda row: row.ratio)]


def start() -> list[Row]:
    return [first_sample(), threads()]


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


def case(*arguments: object, module: str = "scaling_cases") -> dict[str, float]:
    """The figures of a function of that module, from a process of its own."""
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    root = Path(__file__).parent.parent
    found: dict[str, float] = json.loads(subprocess.check_output(command, cwd=root))
    return found


def _memory(what: str, found: dict[str, float]) -> Row:
    data, peak = found["data"], found["peak"]
    detail = f"{peak / _MB:,.0f} MB, with {data / _MB:,.0f} MB of data"
    return Row(what, f"2 × data + {_BASE / _MB:g} MB", (2 * data + _BASE) / peak, 1, detail)


def _fit_case(*arguments: object) -> dict[str, float]:
    return case(*arguments, module="scaling_trials")


def _cells(found: dict[str, float]) -> list[str]:
    sizes = f"{found['peak'] / _MB:,.0f} MB", f"{found['disk'] / _MB:,.1f} MB"
    return [f"{found['calls']:,}", f"{found['seconds']:.1f} s", *sizes]


def _accuracy(what: str, found: dict[str, float]) -> Row:
    shift, stretch, trusted = found["shift"], found["stretch"], found["trusted"]
    detail = f"means {shift:.3f}σ, widths {stretch:.1%}, {'trusted' if trusted else 'untrusted'}"
    against = f"{_RIGHT}σ, {_RIGHT:.0%} and trusted"
    return Row(what, against, trusted * _RIGHT / max(shift, stretch), 1, detail)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--seed", type=int, default=_SEED, help="for trials and parameters")
    parser.add_argument("--trials", type=int, nargs="+", default=_TRIALS)
    parser.add_argument("--slow", type=int, nargs="+", default=_SLOW, help="numbers of parameters")
    options = parser.parse_args()
    parts = {
        "trials": lambda: trials(options.trials, options.seed),
        "parameters": lambda: parameters(options.slow, options.seed),
        **{part.__name__: part for part in (outputs, points, start)},
    }
    names = [layg.check_choice("part", name, parts) for name in options.parts]
    show(rows := [row for name in names or parts for row in parts[name]()])
    raise SystemExit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
