"""Exact calls and accuracy of `Learning()`, on the Planck stand-in and on varied problems.

python -m benchmarks.suite [--seeds N] [--polynomial] [PROBLEM ...]
"""

import argparse
import statistics
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import layg
from benchmarks.problems import HOSTILE, SMOOTH
from benchmarks.stand_in import REFERENCE, stand_in
from benchmarks.table import Row, show
from layg import Array

_SEEDS = {"planck": 10} | dict.fromkeys(SMOOTH, 3) | dict.fromkeys(HOSTILE, 20)


class Trial(NamedTuple):
    calls: int
    shift: float
    """The largest error of a mean, in σ."""
    stretch: float
    """The largest relative error of a width."""
    trusted: bool


def trial(
    likelihood: layg.Likelihood, reference: tuple[Array, Array], learning: layg.Learning, seed: int
) -> Trial:
    """One run, against reference means and widths of the parameters and then the derived ones."""
    with warnings.catch_warnings(action="ignore", category=layg.TrustWarning):
        result = layg.Run(likelihood, learning=learning).sample(seed=seed, progress=False)
    found = np.array([(p["mean"], p["sd"]) for p in result.summary["parameters"].values()]).T
    means, sds = reference
    shift, stretch = np.abs(found[0] - means) / sds, np.abs(found[1] / sds - 1)
    return Trial(result.summary["calls"]["exact"], shift.max(), stretch.max(), result.trusted)


def trials(name: str, seeds: int, learning: Callable[[], layg.Learning]) -> list[Trial]:
    if name == "planck":
        means, sds = np.array(list(REFERENCE.values())).T
        return [trial(stand_in(seed), (means, sds), learning(), seed) for seed in range(seeds)]
    problem = (SMOOTH | HOSTILE)[name]()
    return [trial(problem.likelihood, problem.reference, learning(), seed) for seed in range(seeds)]


def judge(name: str, runs: list[Trial]) -> Row:
    """The ratio is the least margin by which any of the problem's limits is kept."""
    calls, trusted = [run.calls for run in runs], [run for run in runs if run.trusted]
    shift, stretch = max(run.shift for run in runs), max(run.stretch for run in runs)
    detail = (
        f"calls {statistics.median(calls):g} ({min(calls)}-{max(calls)}), means {shift:.3f}σ, "
        f"widths {stretch:.1%}, {len(trusted)} of {len(runs)} trusted"
    )
    if name in HOSTILE:
        worst = max((run.shift for run in trusted), default=0.0)
        return Row(name, "0.1σ, in any trusted run", 0.1 / worst if worst else np.inf, 1, detail)
    limit = 150 if name == "planck" else 500
    margin = min(limit / max(calls), 0.05 / shift, 0.05 / stretch) * (len(trusted) == len(runs))
    return Row(name, f"{limit} calls, 0.05σ, 5%", margin, 1, detail)


def measure() -> list[Row]:
    return [judge(name, trials(name, seeds, layg.Learning)) for name, seeds in _SEEDS.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(_SEEDS), help=", ".join(_SEEDS))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--polynomial", action="store_true", help="switch off the local terms")
    options = parser.parse_args()

    def learning() -> layg.Learning:
        emulator = layg.create("emulator", "adaptive", local=not options.polynomial)
        return layg.Learning(emulator=emulator)

    names = [layg.check_choice("problem", name, _SEEDS) for name in options.problems]
    show(judge(name, trials(name, options.seeds or _SEEDS[name], learning)) for name in names)


if __name__ == "__main__":
    main()
