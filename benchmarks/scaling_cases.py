"""One case of `benchmarks.scaling`, in a process of its own, so that its peak memory is its own.

It prints its figures as JSON.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import layg
from layg import Array

_FEED = 1 << 19  # numbers at a time, so that the benchmark holds no copy of the training set


def learn(method: str, points: int, inputs: int, outputs: int) -> dict[str, float]:
    """Fit and calibrate on a given set, through the public class, and time emulated calls."""
    rng = np.random.default_rng(0)
    function = _waves(inputs, outputs, rng)
    build = layg.Learning.paper if method == "paper" else layg.Learning
    learning = build(min_points=points, tolerance=1e6)  # so that every call is emulated
    with layg.LearnAsYouGo(function, lambda y: y.mean(), learning) as learner:
        base, left = peak_bytes(), points - 1
        while left:
            block = rng.normal(size=(min(left, _FEED // (inputs + outputs), 10_000), inputs))
            learner.add(block, function(block))
            left -= len(block)
        last = rng.normal(size=(1, inputs))
        fit = _seconds(learner.add, last, function(last))
        call = np.median([_seconds(learner, point) for point in rng.normal(size=(200, inputs))])
        if learner.counts.exact:
            raise RuntimeError("Some of the timed calls were not emulated.")
    data = 8 * points * (inputs + outputs)
    return {"fit": fit, "call": float(call), "data": data, "base": base, "peak": peak_bytes()}


def run(method: str, inputs: int, outputs: int, nuisances: int) -> dict[str, float]:
    """A whole run, on a Gaussian likelihood of the outputs, to which fast parameters add."""
    rng = np.random.default_rng(0)
    function = _waves(inputs, outputs, rng)
    observed, precision = function(np.zeros(inputs)), 50 * inputs / outputs
    templates = rng.normal(scale=0.4 / np.sqrt(inputs), size=(nuisances, outputs))

    def log_likelihood(output: Array, fast: Array) -> float:
        residuals = output + fast @ templates - observed
        return float(-0.5 * precision * (residuals @ residuals))

    parameters = [
        layg.Parameter(f"x{i}", (-8, 8), start=0.5, width=1, fast=i >= inputs)
        for i in range(inputs + nuisances)
    ]
    learning = layg.Learning.paper(min_points=100) if method == "paper" else layg.Learning()
    composed = layg.Run(
        layg.SplitLikelihood(parameters, function, log_likelihood), learning=learning
    )
    base, began = peak_bytes(), time.process_time()
    summary = composed.sample(seed=1, progress=False).summary
    seconds, calls = time.process_time() - began, summary["calls"]
    if not summary["trusted"]:
        raise RuntimeError("The timed run is not trusted.")
    sizes = {"data": 8 * calls["exact"] * (inputs + outputs), "base": base, "peak": peak_bytes()}
    return {"seconds": seconds, "calls": calls["exact"], "likelihood": calls["likelihood"], **sizes}


def _waves(inputs: int, outputs: int, rng: np.random.Generator) -> Callable[[Array], Array]:
    """A smooth function, of one point or of a batch, whose outputs are positive."""
    waves = rng.normal(scale=0.4 / np.sqrt(inputs), size=(inputs, outputs))
    return lambda points: 2 + np.sin(points @ waves)


def _seconds(function: Callable[..., Any], *arguments: Array) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def peak_bytes() -> int:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's ru_maxrss would count the parent process's peak too
        return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


if __name__ == "__main__":
    name, method, *sizes = sys.argv[1:]
    cases: dict[str, Callable[..., dict[str, float]]] = {"learn": learn, "run": run}
    print(json.dumps(cases[name](method, *map(int, sizes))))
