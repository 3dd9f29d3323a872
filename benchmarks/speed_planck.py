"""Planck with the real CAMB: a whole run, one emulated likelihood, and our time with 30 inputs.

Run it with `python -m benchmarks speed_planck`. It needs the files that `layg data` fetches.
"""

import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import layg
from benchmarks.scaling import case
from benchmarks.speed_runs import beyond_camb
from benchmarks.table import Row
from layg import Array

_MOST_SHARE, _MOST_BYTES = 0.05, 1e9  # with 30 slow parameters, beside as many calls of CAMB
_ROUNDS, _POINTS = 3, 4000
_BATCH = 2000  # the most points that Metropolis asks for at once


def measure() -> list[Row]:
    likelihood: layg.Likelihood = layg.create("likelihood", "planck")
    with tempfile.TemporaryDirectory() as folder:
        whole = beyond_camb(Path(folder))
        slow, batched, lone = _times(likelihood, Path(folder))
    rows = [
        Row(
            f"One emulated Planck likelihood, {how}",
            "one exact call",
            slow / fast,
            target,
            f"{1e6 * fast:.1f} µs against {slow:.2f} s",
        )
        for how, fast, target in (
            ("alone", lone, 50_000),
            ("in batches of 2,000", batched, 200_000),
        )
    ]
    return [*rows, whole, *_thirty_inputs(slow)]


def _thirty_inputs(camb_seconds: float) -> list[Row]:
    found = case("run", "default", 30, 160, 0)
    share, peak = found["seconds"] / (found["calls"] * camb_seconds), found["peak"]
    detail = f"{found['seconds']:.1f} s is {share:.3f} × {found['calls']} calls of CAMB"
    return [
        Row("Our time, 30 slow parameters", f"{_MOST_SHARE} ×", _MOST_SHARE / share, 1, detail),
        Row("Its memory", "1 GB", _MOST_BYTES / peak, 1, f"{peak / 1e6:.0f} MB"),
    ]


def _times(likelihood: layg.Likelihood, out: Path) -> list[float]:
    """Of an exact call, and of an emulated one in a batch and alone, from a finished run."""
    result, rng = layg.Result.load(out), np.random.default_rng(0)
    mean = np.average(result.samples, axis=0, weights=result.weights)
    covariance = np.cov(result.samples.T, aweights=result.weights)
    run = layg.Run(likelihood, learning=layg.Learning(store=out / "store"))
    exact, batched, lone = [], [], []
    # No samples are handed in, so there are none to audit.
    with (
        warnings.catch_warnings(action="ignore", category=layg.TrustWarning),
        run.posterior(seed=1, progress=False) as posterior,
    ):
        for _ in range(_ROUNDS):
            points = rng.multivariate_normal(mean, covariance, _POINTS, method="cholesky")
            version = posterior.version
            exact.append(_exact_seconds(likelihood, points[0]))
            batches = rng.multivariate_normal(mean, covariance, (10, _BATCH), method="cholesky")
            batched += [seconds / _BATCH for seconds in _emulated_seconds(posterior, batches)]
            lone += _emulated_seconds(posterior, points)
            if posterior.version != version:
                raise RuntimeError("Some of the timed calls were not emulated.")
    return [statistics.median(seconds) for seconds in (exact, batched, lone)]


def _exact_seconds(likelihood: layg.Likelihood, point: Array) -> float:
    fast = np.array([parameter.fast for parameter in likelihood.parameters])
    began = time.process_time()
    likelihood.log_likelihood(np.asarray(likelihood.theory(point[~fast])), point[fast])
    return time.process_time() - began


def _emulated_seconds(posterior: layg.Posterior, arguments: Array) -> list[float]:
    """The mean time of a call, in each of ten stretches."""
    seconds = []
    for stretch in np.array_split(arguments, 10):
        began = time.process_time()
        for argument in stretch:
            posterior.log_posterior(argument)
        seconds.append((time.process_time() - began) / len(stretch))
    return seconds
