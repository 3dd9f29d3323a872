"""How often a verdict is wrong, on hostile problems that are drawn at random.

python -m benchmarks.hostile [--runs N] [--first SEED] [--without MECHANISM] [--coarse]
                             [--refit BUDGET] [KIND ...]

Each is a mildly curved fit in two to four parameters with one flaw. The flaw lies across a random
direction, 0.5σ to 3σ from the peak. The truth comes from importance sampling of the exact model.
With --coarse, each has a coarse model that lacks the flaw, and is smoothly wrong by about 0.5σ.
With --refit, each has that budget, and the store of a run on other data: those lie about
0.3σ away along each output, and have errors that are 25% larger.
"""

import argparse
import statistics
import tempfile
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import layg
from benchmarks.ablation import MECHANISMS, without
from benchmarks.table import Row, show
from layg import Array

KINDS = ("step", "ledge", "resonance", "noise", "failing", "branch")
_DRAWS, _DRAW_WIDTH, _BOUND = 400_000, 2.2, 9.0
_ESS = 4000
_RIGHT = 0.1  # in σ, and as a share of a width


class Trial(NamedTuple):
    kind: str
    calls: int
    trusted: bool
    right: bool
    shift: float
    scores: list[float]
    """For each mean and width: the audit's shift less the true one, over its stated error."""


def flawed(kind: str, rng: np.random.Generator) -> tuple[int, Callable[[Array, bool], Array]]:
    """The dimension, and a theory for batches. Told to, it leaves out its noise.

    Of a kind that is not among `KINDS`, it is the same with no flaw.
    """
    n, where, size = int(rng.integers(2, 5)), rng.uniform(0.5, 3), rng.uniform(0.3, 1)
    normal, push = (v / np.linalg.norm(v) for v in rng.normal(size=(2, n)))
    bends, waves = rng.normal(0, 0.5, (n, n)), rng.normal(0, 1e4, (n, n))
    sign, width = rng.choice([-1, 1]), rng.uniform(0.05, 0.25)

    def theory(x: Array, clean: bool = False) -> Array:
        y, along = x + 0.15 * np.sin(x @ bends), (x @ normal - where)[..., None]
        extra = 0 * along
        if kind == "step":
            y = y + size * push * (along > 0)
        elif kind == "ledge":
            extra = 2.5 * sign * size * (along > 0)
        elif kind == "resonance":
            extra = 4 * size / (1 + (along / width) ** 2)
        elif kind == "noise" and not clean:
            y = y + 0.25 * size * np.sin(x @ waves)
        elif kind == "failing":
            y = np.where(along > 0, np.nan, y)
        elif kind == "branch":  # the outputs fold back, so a second solution lies beyond a valley
            y = y - 2 * normal * np.logaddexp(0, (along - 0.5) / 0.3) * 0.3
        return np.concatenate([y, extra], axis=-1)

    return n, theory


def _score(outputs: Array, _: object = None) -> Array:
    return outputs[..., -1] - 0.5 * (outputs[..., :-1] ** 2).sum(axis=-1)


def _moments(points: Array, log_weights: Array) -> Array:
    weights = np.exp(np.nan_to_num(log_weights - np.nanmax(log_weights), nan=-np.inf))
    mean = np.average(points, axis=0, weights=weights)
    return np.array([mean, np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))])


def _coarse(kind: str, seed: int) -> Callable[[Array], Array]:
    n, smooth = flawed("", rng := np.random.default_rng([seed, KINDS.index(kind)]))
    offsets, slopes = rng.normal(0, 0.5, n), rng.normal(0, 0.3, (n, n))
    return lambda x: smooth(x, True) + np.append(offsets + 0.15 * np.sin(x @ slopes), 0)


def _sample(likelihood: layg.SplitLikelihood, seed: int, *, refit: int | None) -> layg.Result:
    sampler = layg.create("sampler", "metropolis", ess=_ESS)
    if refit is None:
        return layg.Run(likelihood, sampler).sample(seed=seed)
    parameters, theory = likelihood.parameters, likelihood.theory
    offsets = np.append(np.random.default_rng(seed).normal(0, 0.3, len(parameters)), 0)
    scales = np.append(np.full(len(parameters), 1.25), 1)
    other = layg.SplitLikelihood(parameters, theory, lambda y, _: _score((y - offsets) / scales))
    with tempfile.TemporaryDirectory() as store:
        layg.Run(other, sampler, layg.Learning(store=store)).sample(seed=seed)
        learning = layg.Learning(store=store, max_exact_calls=refit)
        return layg.Run(likelihood, sampler, learning).sample(seed=seed)


def trial(kind: str, seed: int, *, coarse: bool = False, refit: int | None = None) -> Trial:
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, theory = flawed(kind, rng)
    points = rng.normal(0, _DRAW_WIDTH, (_DRAWS, n))
    points = points[(np.abs(points) < _BOUND).all(axis=1)]
    truth = _moments(
        points, _score(theory(points, True)) + ((points / _DRAW_WIDTH) ** 2).sum(1) / 2
    )

    guesses = zip("abcd", rng.uniform(-1, 1, n), np.exp(rng.uniform(-1, 1, n)), strict=False)
    parameters = [
        layg.Parameter(name, (-_BOUND, _BOUND), start=s, width=w) for name, s, w in guesses
    ]
    cheap = _coarse(kind, seed) if coarse else None
    likelihood = layg.SplitLikelihood(parameters, theory, _score, coarse=cheap)
    with warnings.catch_warnings(action="ignore"):
        result = _sample(likelihood, seed, refit=refit)
    found = _moments(result.samples, np.log(result.weights))
    shift = float((np.abs(found - truth) / truth[1]).max())

    # What the audit estimates: the move of these very samples, if reweighted to the exact model.
    scores, prior = [], -n * np.log(2 * _BOUND)
    if audit := result.summary["audit"]:
        changes = _score(theory(result.samples, False)) + prior - result.log_posterior
        moves = (_moments(result.samples, np.log(result.weights) + changes) - found) / found[1]
        for own, name in zip(moves.T, result.names, strict=True):
            for move, statistic in zip(own, ("mean", "width"), strict=True):
                stated = audit["shifts"][name][statistic]
                scores.append(
                    (stated["shift"] - move) / stated["error"] if stated["error"] else np.nan
                )
    right = shift < _RIGHT + 2 / np.sqrt(_ESS)
    return Trial(kind, result.summary["calls"]["exact"], result.trusted, right, shift, scores)


def judge(name: str, runs: list[Trial], share: float = 0.01) -> Row:
    """So large a `share` of them may be wrong and trusted."""
    fooled = sum(run.trusted and not run.right for run in runs)
    doubted = sum(run.right and not run.trusted for run in runs)
    scores = np.abs([score for run in runs for score in run.scores if np.isfinite(score)])
    detail = (
        f"{len(runs)} runs: {fooled} wrong and trusted, {doubted} right but untrusted, "
        f"{statistics.median(run.calls for run in runs):g} calls; "
        f"1 and 2 errors cover {np.mean(scores < 1):.0%} and {np.mean(scores < 2):.0%}"
    )
    ratio = share * len(runs) / fooled if fooled else np.inf
    return Row(name, f"{share:.0%} wrong and trusted", ratio, 1, detail)


def measure(
    kinds: tuple[str, ...] = KINDS, runs: int = 50, first: int = 0, **options: Any
) -> list[Row]:
    seeds, share = range(first, first + runs), 0.02 if options.get("coarse") else 0.01
    found = {kind: [trial(kind, seed, **options) for seed in seeds] for kind in kinds}
    rows = [judge(kind, own, share) for kind, own in found.items()]
    return [*rows, judge("all", [run for own in found.values() for run in own], share)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=", ".join(KINDS))
    parser.add_argument("--runs", type=int, default=50, help="of each kind")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--without", choices=MECHANISMS, metavar="MECHANISM", help="turn it off")
    parser.add_argument("--coarse", action="store_true", help="give each a coarse model")
    parser.add_argument(
        "--refit", type=int, metavar="BUDGET", help="fit each from another run's store"
    )
    options = parser.parse_args()
    kinds = tuple(layg.check_choice("kind", kind, KINDS) for kind in options.kinds)
    with without(options.without):
        show(
            measure(kinds, options.runs, options.first, coarse=options.coarse, refit=options.refit)
        )


if __name__ == "__main__":
    main()
