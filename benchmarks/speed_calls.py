"""Exact calls to a converged Planck posterior, on the stand-in: ours against Cobaya's mcmc.

Run it with `python -m benchmarks speed_calls`.

Cobaya starts at the peak with the true covariance, and stops by its default rule, at R - 1 < 0.01.
Its calls are counted as if the theory were cached while only A_planck moves. Ours starts up to 3σ
off, with widths that are wrong by up to a factor of e, and its count includes the audit.
"""

import statistics

import numpy as np

import layg
from benchmarks.speed_metropolis import cobaya_mcmc
from benchmarks.stand_in import REFERENCE, stand_in
from benchmarks.table import Row
from layg import Array

_SEEDS = (1, 2, 3)


def measure() -> list[Row]:
    results = [layg.Run(stand_in(seed)).sample(seed=seed, progress=False) for seed in _SEEDS]
    if not all(result.trusted for result in results):
        raise RuntimeError("A run did not converge, or failed its audit.")
    covariance = np.mean([np.cov(r.samples.T, aweights=r.weights) for r in results], axis=0)
    ours = sorted(result.summary["calls"]["exact"] for result in results)
    theirs = sorted(_cobaya_calls(covariance, seed) for seed in _SEEDS)
    return [
        Row(
            "Exact calls to a converged Planck posterior, stand-in",
            "Cobaya's mcmc, true covariance",
            statistics.median(theirs) / statistics.median(ours),
            300,
            f"medians of {ours} and {theirs}",
        )
    ]


def _cobaya_calls(covariance: Array, seed: int) -> int:
    likelihood, visited = stand_in(), set()

    def log_likelihood(point: Array) -> float:
        visited.add(point[:-1].tobytes())
        return likelihood.log_likelihood(np.asarray(likelihood.theory(point[:-1])), point[-1:])

    parameters = {}
    for parameter in likelihood.parameters:
        prior: object = list(parameter.bounds)
        if not parameter.uniform:
            prior = {"dist": "norm", "loc": parameter.prior.mean(), "scale": parameter.prior.std()}
        parameters[parameter.name] = {"prior": prior, "ref": REFERENCE[parameter.name].mean}
    *slow, fast = parameters
    blocking = [[1, slow], [1, [fast]]]
    cobaya_mcmc(log_likelihood, parameters, covariance, seed, blocking=blocking).run()
    return len(visited)
