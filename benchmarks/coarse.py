"""What a coarse model saves.

python -m benchmarks.coarse [rod] [camb]
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.stats

import layg
from benchmarks.stand_in import REFERENCE
from benchmarks.table import Row, show
from layg import Array

_MODES, _SENSORS, _NOISE = 8, 15, 0.003
_FINE, _COARSE = 256, 16  # cells
_DRAWS = 100_000
_PRECISE = {"AccuracyBoost": 1.5, "lSampleBoost": 2, "lAccuracyBoost": 2}


def temperatures(modes: Array, cells: int) -> Array:
    """Along a heated rod with cold ends, whose ln(conductivity) has these cosine modes (..., k)."""
    middles, orders = (np.arange(cells) + 0.5) / cells, np.arange(_MODES)
    resistances = np.exp(
        -modes @ (np.cos(np.pi * np.outer(orders, middles)) / (1 + orders[:, None]))
    )
    # The flux is zero at one place, and grows with the distance from it.
    hottest = (resistances @ middles / resistances.sum(axis=-1))[..., None]
    rises = np.cumsum(resistances * (hottest - middles), axis=-1) / cells
    step = cells // (_SENSORS + 1)
    return np.asarray(rises[..., step - 1 : -1 : step])


_RNG = np.random.default_rng(0)
_DATA = temperatures(_RNG.normal(0, 0.7, _MODES), _FINE) + _RNG.normal(0, _NOISE, _SENSORS)


def _score(outputs: Array, _: object = None) -> Array:
    return np.asarray(-0.5 * (((outputs - _DATA) / _NOISE) ** 2).sum(axis=-1))


def _run(coarse: Callable[[Array], Array] | None, seed: int) -> layg.Result:
    parameters = [
        layg.Parameter(f"mode{order}", scipy.stats.norm(), start=0, width=0.3)
        for order in range(_MODES)
    ]
    theory = partial(temperatures, cells=_FINE)
    with warnings.catch_warnings(action="ignore"):
        return layg.Run(layg.SplitLikelihood(parameters, theory, _score, coarse=coarse)).sample(
            seed=seed
        )


def _shift(result: layg.Result) -> float:
    """The most that a mean or a width moves, in σ, if the samples are weighted by the theory."""
    points, weights = result.samples[:_DRAWS], result.weights[:_DRAWS]
    exact = _score(temperatures(points, _FINE)) + scipy.stats.norm.logpdf(points).sum(axis=1)
    found = []
    for own in (weights, weights * np.exp(exact - result.log_posterior[:_DRAWS])):
        mean = np.average(points, axis=0, weights=own)
        found.append([mean, np.sqrt(np.average((points - mean) ** 2, axis=0, weights=own))])
    return float(np.abs(np.subtract(*found) / found[1][1]).max())


def rod(seeds: range = range(1, 4)) -> list[Row]:
    """With no coarse model, with a mesh of 16 cells for 256, and with one that is unrelated."""
    models = {
        "none": (None, None),
        "16 cells": (partial(temperatures, cells=_COARSE), 2),
        "unrelated": (lambda modes: 0.1 * np.sin(np.resize(modes, _SENSORS) + 1), 1 / 1.5),
    }
    rows, plain = [], 0.0
    for name, (coarse, target) in models.items():
        results = [_run(coarse, seed) for seed in seeds]
        exact, cheap = (
            float(np.median([own.summary["calls"][kind] for own in results]))
            for kind in ("exact", "coarse")
        )
        plain = plain or exact
        detail = (
            f"{exact:g} exact and {cheap:g} coarse calls, within {max(map(_shift, results)):.3f}σ, "
            f"{sum(own.trusted for own in results)} of {len(seeds)} trusted"
        )
        rows.append(Row(f"coarse model: {name}", "none", plain / exact, target, detail))
    return rows


def camb() -> list[Row]:
    """Planck with raised accuracy settings, and the default ones as the coarse model."""
    likelihood = layg.create("likelihood", "planck", **_PRECISE, coarse={})
    summary = layg.Run(likelihood).sample(seed=1).summary
    calls, found, coarse = summary["calls"], summary["parameters"], summary["coarse"]
    shift = max(abs(found[name]["mean"] - mean) / sd for name, (mean, sd) in REFERENCE.items())
    detail = (
        f"{calls['exact']} precise calls in {summary['seconds']['exact']:.0f} s, {calls['coarse']} "
        f"coarse in {coarse['seconds']:.0f} s; {'' if summary['trusted'] else 'NOT '}trusted, "
        f"accuracy {summary['accuracy']:.3f}σ; means within {shift:.3f}σ of the stand-in's"
    )
    return [Row("precise calls of CAMB", "15", 15 / calls["exact"], 1, detail)]


def measure() -> list[Row]:
    return rod()


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rod, camb)}
    show([row for name in sys.argv[1:] or ["rod"] for row in parts[name]()])
