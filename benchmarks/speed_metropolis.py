"""Effective samples a second on a cheap Gaussian: our Metropolis, Cobaya's mcmc and emcee.

Run it with `python -m benchmarks speed_metropolis`.

All get one function, with nothing emulated and no file written. Only emcee calls it on batches.
Ours starts from rough guesses, and its time includes burn-in, adaptation and its tests of
convergence. The others start in equilibrium and lose no burn-in, and Cobaya is given the true
covariance. One estimator counts for all: ArviZ's bulk effective size, for the worst parameter.
"""

import logging
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from arviz_stats.base import array_stats

import layg
from benchmarks.table import Row
from layg import Array
from layg_likelihoods.toys import Gaussian

_ROUNDS = 3
_TOY = Gaussian(7)
_WHITEN = np.linalg.inv(np.linalg.cholesky(_TOY.covariance)).T
_WALKERS, _EMCEE_STEPS, _COBAYA_ACCEPTED = 64, 3000, 6000


def measure() -> list[Row]:
    names, ours = ("Cobaya's mcmc", "emcee", "emcee, differential evolution"), []
    rivals: dict[str, list[float]] = {name: [] for name in names}
    _metropolis(0, ess=100)  # loads what it needs
    for seed in range(_ROUNDS):
        ours.append(_rate(_metropolis, seed))
        for rates, sampler in zip(rivals.values(), (_cobaya, _emcee, _evolution), strict=True):
            rates.append(_rate(sampler, seed))
    own = statistics.median(ours)
    return [
        Row(
            "Metropolis's effective samples a second, 7-d Gaussian",
            name,
            own / statistics.median(rates),
            target,
            f"{own:,.0f} against {statistics.median(rates):,.0f}",
        )
        for (name, rates), target in zip(rivals.items(), (5, 2, 2), strict=True)
    ]


def log_likelihood(points: Array) -> Any:
    """For one point (7,), or a batch (q, 7)."""
    white = (points - _TOY.means) @ _WHITEN
    return -0.5 * np.vecdot(white, white)


def effective_samples(chains: Array) -> float:
    """For draws of shape (chains, steps, d)."""
    return float(array_stats.ess(chains.transpose(2, 0, 1), method="bulk").min())


def cobaya_mcmc(
    function: Callable[[Array], float],
    parameters: dict[str, Any],
    covariance: Array,
    seed: int,
    **options: Any,
) -> Any:
    """Cobaya's sampler, ready to run on ln L = `function(point)` with this proposal."""
    from cobaya.model import get_model
    from cobaya.sampler import get_sampler

    names = list(parameters)

    def external(**values: float) -> float:
        return function(np.array([values[name] for name in names]))

    likelihood = {"function": {"external": external, "input_params": names}}
    model = get_model({"params": parameters, "likelihood": likelihood, "debug": logging.ERROR})
    settings = {"covmat": covariance, "covmat_params": names, "seed": seed, **options}
    return get_sampler({"mcmc": settings}, model)


def _rate(sampler: Callable[[int], tuple[Array, float]], seed: int) -> float:
    chains, seconds = sampler(seed)
    return effective_samples(chains) / seconds


def _timed(run: Callable[[], Any]) -> tuple[Any, float]:
    began = time.process_time()
    return run(), time.process_time() - began


def _metropolis(seed: int, **options: Any) -> tuple[Array, float]:
    likelihood = layg.SplitLikelihood(_TOY.parameters, log_likelihood)
    run = layg.Run(likelihood, layg.create("sampler", "metropolis", **options), learning=None)
    result, seconds = _timed(lambda: run.sample(seed=seed, progress=False))
    draws = np.repeat(result.samples, np.rint(result.weights).astype(int), axis=0)
    return draws.reshape(len(np.unique(result.chains)), -1, draws.shape[1]), seconds


def _cobaya(seed: int) -> tuple[Array, float]:
    start = _TOY.draw(1, np.random.default_rng(seed))[0]
    parameters = {
        parameter.name: {"prior": list(parameter.bounds), "ref": float(value)}
        for parameter, value in zip(_TOY.parameters, start, strict=True)
    }
    # With the true covariance there is nothing to learn, so it is spared every check.
    options = {"max_samples": _COBAYA_ACCEPTED, "learn_proposal": False, "learn_every": 10**9}
    sampler = cobaya_mcmc(log_likelihood, parameters, _TOY.covariance, seed, **options)
    _, seconds = _timed(sampler.run)
    table = sampler.products()["sample"].data
    draws = np.repeat(table[list(parameters)].to_numpy(), table["weight"].astype(int), axis=0)
    return draws[None], seconds


def _emcee(seed: int, moves: Any = None) -> tuple[Array, float]:
    import emcee

    starts = _TOY.draw(_WALKERS, np.random.default_rng(seed))
    sampler = emcee.EnsembleSampler(*starts.shape, log_likelihood, moves=moves, vectorize=True)
    state = emcee.State(starts, random_state=np.random.RandomState(seed).get_state())
    _, seconds = _timed(lambda: sampler.run_mcmc(state, _EMCEE_STEPS))
    return sampler.get_chain().transpose(1, 0, 2), seconds


def _evolution(seed: int) -> tuple[Array, float]:
    """Not emcee's default move, but one that suits a Gaussian better."""
    import emcee

    return _emcee(seed, emcee.moves.DEMove())
