"""`Data` and refits: false alarms of the p-value, our own time, and the calls of a refit.

python -m benchmarks.fits [--runs N] [--first SEED]
"""

import argparse
import functools
import statistics
import tempfile
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import gammaln

import layg
from benchmarks.table import Row, show
from layg import Array

_TIMES, _TRUTH, _SD = np.linspace(0, 5, 40), np.array([2, 0.7]), 0.05
_COVARIANCE = _SD**2 * 0.7 ** abs(np.subtract.outer(range(40), range(40)))
_PARAMETERS = [
    layg.Parameter("height", (0, 10), start=1.8, width=0.1),
    layg.Parameter("rate", (0, 5), start=0.6, width=0.1),
]
_FAMILIES = ("normal", "covariance", "lognormal", "student", "poisson")
_EXPOSURE = 10  # counts for a unit of the curve, which leaves its last bins nearly empty
_REPEATS = 7


def _curve(slow: Array, gain: float = 1) -> Array:
    return np.asarray(gain * slow[..., :1] * np.exp(-slow[..., 1:] * _TIMES))


def _drawn(family: str, rng: np.random.Generator) -> tuple[layg.Data, Callable[..., Any]]:
    """Data from the model, and their likelihood as one would write it by hand."""
    mean, precision = _curve(_TRUTH), np.linalg.inv(_COVARIANCE)
    if family == "poisson":
        counts = rng.poisson(_EXPOSURE * mean)
        constant = gammaln(counts + 1).sum()
        return layg.Data(counts, family=family), (
            lambda mu, _: np.sum(counts * np.log(mu) - mu) - constant
        )
    if family == "covariance":
        y = rng.multivariate_normal(mean, _COVARIANCE)
        return layg.Data(y, covariance=_COVARIANCE), (
            lambda mu, _: -0.5 * (y - mu) @ precision @ (y - mu)
        )
    if family == "lognormal":
        y = mean * rng.lognormal(0, _SD, 40)
        return layg.Data(y, _SD, family=family), (
            lambda mu, _: -0.5 * np.sum((np.log(y / mu) / _SD) ** 2)
        )
    if family == "student":
        y = mean + _SD * rng.standard_t(4, 40)
        return layg.Data(y, _SD, family=family, dof=4), (
            lambda mu, _: -2.5 * np.sum(np.log1p(((y - mu) / _SD) ** 2 / 4))
        )
    y = rng.normal(mean, _SD)
    return layg.Data(y, _SD), lambda mu, _: -0.5 * np.sum(((y - mu) / _SD) ** 2)


def _sample(family: str, score: Any, seed: int, ess: int = 10_000, **learning: Any) -> layg.Result:
    theory = functools.partial(_curve, gain=_EXPOSURE if family == "poisson" else 1)
    likelihood = layg.SplitLikelihood(_PARAMETERS, theory, score)
    sampler = layg.create("sampler", "metropolis", ess=ess)
    with warnings.catch_warnings(action="ignore"):
        return layg.Run(likelihood, sampler, layg.Learning(**learning)).sample(seed=seed)


def false_alarms(runs: int, first: int) -> Row:
    """The families take turns."""
    warned, values = 0, []
    for seed in range(first, first + runs):
        family = _FAMILIES[seed % len(_FAMILIES)]
        summary = _sample(
            family, _drawn(family, np.random.default_rng(seed))[0], seed, 1000
        ).summary
        warned += any("does not fit" in text for text in summary["warnings"])
        values.append(summary["fit"]["p_value"])
    detail = f"{warned} of {runs} warn; p is under 0.05 in {np.mean(np.less(values, 0.05)):.1%}"
    ratio = 0.02 * runs / warned if warned else np.inf
    return Row("Warnings on data from the model", "2% of runs", ratio, 1.001, detail)


def own_time(family: str, first: int) -> Row:
    scores, seconds = _drawn(family, np.random.default_rng(first)), np.zeros((_REPEATS + 1, 2))
    for repeat, column in np.ndindex(seconds.shape):
        began = time.process_time()
        _sample(family, scores[column], first + repeat)
        seconds[repeat, column] = time.process_time() - began
    ready, by_hand = np.median(seconds[1:], axis=0)  # the first pair loads the libraries
    detail = f"{ready:.2f} s against {by_hand:.2f} s"
    return Row(f"A run with Data, {family}", "the same by hand", by_hand / ready, 1, detail)


def refits(first: int, runs: int = 10) -> Row:
    """With errors that are 20% smaller, against a grid."""
    grid = np.stack(np.meshgrid(np.linspace(1.7, 2.3, 300), np.linspace(0.55, 0.85, 300)), axis=-1)
    grid, shifts, trusted, calls = grid.reshape(-1, 2), [], 0, []
    for seed in range(first, first + runs):
        y = np.random.default_rng(seed).normal(_curve(_TRUTH), _SD)
        smaller = layg.Data(y, 0.8 * _SD)
        with tempfile.TemporaryDirectory() as store:
            _sample("normal", layg.Data(y, _SD), seed, store=store)
            result = _sample("normal", smaller, seed, store=store, max_exact_calls=0)
            calls.append(_sample("normal", smaller, seed, store=store).summary["calls"]["exact"])
        weights = np.exp(-0.5 * (((_curve(grid) - y) / (0.8 * _SD)) ** 2).sum(axis=1))
        means = np.average(grid, axis=0, weights=weights)
        sds = np.sqrt(np.average((grid - means) ** 2, axis=0, weights=weights))
        found = np.array(
            [(own["mean"], own["sd"]) for own in result.summary["parameters"].values()]
        )
        shifts.append((np.abs(found.T - [means, sds]) / sds).max())
        trusted += result.trusted and result.summary["calls"]["exact"] == 0
    detail = (
        f"{trusted} of {runs} trusted with no call, within {max(shifts):.3f}σ; "
        f"with a budget, {statistics.median(calls):g} calls ({min(calls)}-{max(calls)})"
    )
    return Row("A refit with smaller errors", "0.1σ", 0.1 / max(shifts), 1, detail)


def measure(runs: int = 200, first: int = 1) -> list[Row]:
    times = [own_time(family, first) for family in _FAMILIES]
    return [*times, refits(first), false_alarms(runs, first)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="for the false alarms")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    options = parser.parse_args()
    show(measure(options.runs, options.first))


if __name__ == "__main__":
    main()
