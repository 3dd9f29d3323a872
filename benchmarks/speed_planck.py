"""Planck with the real CAMB: a whole run, and then one emulated likelihood from its store.

Run it with `python -m benchmarks speed_planck`. It needs the files that `layg data` fetches.
"""

import statistics
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import layg
from benchmarks.speed_runs import whole_run
from benchmarks.table import Row
from layg import Array

_LONGEST_RUN = 1.05  # times the time in CAMB
_CHAINS = 8  # Metropolis's smallest batch: one step of each chain
_ROUNDS, _POINTS = 3, 4000


def measure() -> list[Row]:
    likelihood: layg.Likelihood = layg.create("likelihood", "planck")
    with tempfile.TemporaryDirectory() as folder:
        whole = whole_run("planck.py", _LONGEST_RUN, Path(folder))
        return [*emulated_likelihood(likelihood, Path(folder)), whole]


def emulated_likelihood(likelihood: layg.Likelihood, out: Path) -> list[Row]:
    """The gated posterior at fresh points that are spread like a finished run's samples."""
    result, rng = layg.Result.load(out), np.random.default_rng(0)
    mean = np.average(result.samples, axis=0, weights=result.weights)
    covariance = np.cov(result.samples.T, aweights=result.weights)
    run = layg.Run(likelihood, learning=layg.Learning(store=out / "store"))
    exact, batched, lone = [], [], []
    # No samples are drawn, so there are none to audit.
    with (
        warnings.catch_warnings(action="ignore", category=layg.TrustWarning),
        run.posterior(seed=1, progress=False) as posterior,
    ):
        for _ in range(_ROUNDS):
            points = rng.multivariate_normal(mean, covariance, _POINTS, method="cholesky")
            posterior.log_posterior(points)  # whatever the gate refuses is paid for here
            version = posterior.version
            exact.append(_exact_seconds(likelihood, points[0]))
            batched += _emulated_seconds(posterior, points.reshape(-1, _CHAINS, len(mean)))
            lone += _emulated_seconds(posterior, points)
            if posterior.version != version:
                raise RuntimeError("Some of the timed calls were not emulated.")
    slow, each, alone = (statistics.median(seconds) for seconds in (exact, batched, lone))
    return [
        Row(
            f"One emulated Planck likelihood, {how}",
            "one exact call",
            slow / fast,
            target,
            f"{1e6 * fast:.1f} µs against {slow:.2f} s",
        )
        for how, fast, target in (
            (f"in a batch of {_CHAINS}", each / _CHAINS, 50_000),
            ("alone", alone, None),
        )
    ]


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
