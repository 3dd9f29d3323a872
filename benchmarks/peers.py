"""layg beside PyVBMC and emcee, from the same start: exact calls, CPU time and who is right.

python -m benchmarks.peers [--more FILE] [--keep FILE] [--only PEER] [PROBLEM ...]

`--more` names a Python file whose `CONTESTS` maps further names to functions that give a `Contest`.
`--keep` saves each finished run in a file, and does not make again those that it holds.
"""

import argparse
import functools
import json
import runpy
import statistics
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import layg
from benchmarks.problems import SMOOTH
from benchmarks.stand_in import REFERENCE, stand_in
from benchmarks.table import Row, show
from layg import Array

_RIGHT = 0.1  # in σ for a mean, and as a share for a width
_EMCEE_ESS, _EMCEE_MOST_CALLS = 1000, 400_000


class Contest(NamedTuple):
    """A likelihood, with the true means and widths of its parameters."""

    likelihood: layg.Likelihood
    means: Array
    sds: Array


class Entry(NamedTuple):
    calls: int
    seconds: float
    """Of CPU, outside the theory."""
    shift: float
    stretch: float

    @property
    def right(self) -> bool:
        return max(self.shift, self.stretch) < _RIGHT


class _Metered:
    """The likelihood, with its theory counted and timed, and its posterior for the peers."""

    def __init__(self, likelihood: layg.Likelihood) -> None:
        self._likelihood, self.calls, self.seconds = likelihood, 0, 0.0
        self._fast = np.array([parameter.fast for parameter in likelihood.parameters])
        self.bounds = np.array([parameter.bounds for parameter in likelihood.parameters]).T
        self.start, self.width = np.array([_guess(p) for p in likelihood.parameters]).T

    def __getattr__(self, name: str) -> object:
        return getattr(self._likelihood, name)

    def theory(self, slow: Array) -> Array:
        began, self.calls = time.process_time(), self.calls + 1
        try:
            return np.atleast_1d(self._likelihood.theory(slow))
        finally:
            self.seconds += time.process_time() - began

    def log_posterior(self, point: Array) -> float:
        point, likelihood = np.ravel(point), self._likelihood
        if (point < self.bounds[0]).any() or (point > self.bounds[1]).any():
            return -np.inf
        pairs = zip(likelihood.parameters, point, strict=True)
        value = sum(p.prior.logpdf(x) for p, x in pairs if not p.uniform)
        if joint := getattr(likelihood, "log_prior", None):
            value += joint(point)
        try:
            value += likelihood.log_likelihood(self.theory(point[~self._fast]), point[self._fast])
        except (ArithmeticError, ValueError, RuntimeError):
            return -np.inf
        return float(value) if np.isfinite(value) else -np.inf


def _guess(parameter: layg.Parameter) -> tuple[float, float]:
    """The start and the width, from the prior where they are not given."""
    levels = np.array([0.16, 0.5, 0.84])
    low, high = parameter.bounds
    ends = low + (high - low) * levels if parameter.uniform else parameter.prior.ppf(levels)
    start = ends[1] if parameter.start is None else parameter.start
    return start, parameter.width or (ends[2] - ends[0]) / 2


def _layg(model: _Metered) -> tuple[Array, Array | None]:
    result = layg.Run(model).sample(seed=1, progress=False)
    return result.samples, result.weights


def _pyvbmc(model: _Metered) -> tuple[Array, Array | None]:
    """Its default options. The plausible box is the start, give or take a width."""
    from pyvbmc import VBMC

    np.random.seed(1)  # noqa: NPY002 (it has no other seed)
    # It takes no parameter that is bounded on one side only.
    low, high = model.bounds.copy()
    half = np.isfinite(low) != np.isfinite(high)
    low[half] = np.maximum(low, model.start - 100 * model.width)[half]
    high[half] = np.minimum(high, model.start + 100 * model.width)[half]
    margin = 2e-3 * np.minimum(high - low, 100 * model.width)
    box = np.clip(model.start + np.outer([-1, 0, 1], model.width), low + margin, high - margin)

    def finite(point: Array) -> float:
        return max(model.log_posterior(point), -1e6)

    limits = (row[None] for row in (box[1], low, high, box[0], box[2]))
    posterior, _ = VBMC(finite, *limits, options={"display": "off"}).optimize()
    return posterior.sample(100_000)[0], None


def _emcee(model: _Metered) -> tuple[Array, Array | None]:
    """Its default move and 32 walkers, from a small ball. The first third is burn-in."""
    import emcee

    np.random.seed(1)  # noqa: NPY002
    walkers = max(32, 2 * len(model.start))
    ball = np.random.default_rng(1).normal(
        model.start, model.width / 10, (walkers, len(model.start))
    )
    sampler = emcee.EnsembleSampler(walkers, len(model.start), model.log_posterior)
    state, steps = ball.clip(*model.bounds), 200
    while True:
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
        chain = sampler.get_chain(discard=sampler.iteration // 3)
        size = walkers * len(chain) / emcee.autocorr.integrated_time(chain, tol=0).max()
        if size > _EMCEE_ESS or model.calls > _EMCEE_MOST_CALLS:
            return np.concatenate(chain), None
        steps = sampler.iteration // 8


_PEERS = {"layg": _layg, "pyvbmc": _pyvbmc, "emcee": _emcee}


def enter(peer: str, contest: Contest) -> Entry:
    (trial := _Metered(contest.likelihood)).log_posterior(trial.start)  # it may compile itself
    model, began = _Metered(contest.likelihood), time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            samples, weights = _PEERS[peer](model)
    except (ValueError, np.linalg.LinAlgError):
        return Entry(model.calls, time.process_time() - began - model.seconds, np.inf, np.inf)
    seconds = time.process_time() - began - model.seconds
    means = np.average(samples, axis=0, weights=weights)
    sds = np.sqrt(np.average((samples - means) ** 2, axis=0, weights=weights))
    shift, stretch = abs(means - contest.means) / contest.sds, abs(sds / contest.sds - 1)
    return Entry(model.calls, seconds, float(shift.max()), float(stretch.max()))


def _own(name: str) -> Contest:
    if name == "planck":
        likelihood = stand_in(1)
        return Contest(likelihood, *np.array([REFERENCE[p.name] for p in likelihood.parameters]).T)
    problem = SMOOTH[name]()
    return Contest(problem.likelihood, *problem.reference)


def judge(entries: dict[str, dict[str, Entry]]) -> list[Row]:
    """From each problem's entries, by peer."""
    whole = [own for own in entries.values() if own.keys() == _PEERS.keys()]
    fair = [own for own in whole if own["pyvbmc"].right]

    def row(what: str, peer: str, among: list[dict[str, Entry]], field: str, target: int) -> Row:
        theirs, ours = (
            statistics.median(getattr(own[name], field) for own in among) for name in (peer, "layg")
        )
        wins = sum(getattr(own[peer], field) < getattr(own["layg"], field) for own in among)
        detail = f"medians {ours:,.3g} and {theirs:,.5g}; {peer} wins {wins} of {len(among)}"
        return Row(what, peer, theirs / ours, target, detail)

    if not fair:
        return []
    right = sum(own["layg"].right for own in fair)
    return [
        row("Exact calls", "pyvbmc", fair, "calls", 2),
        Row("Right", "pyvbmc", right / len(fair), 1, f"{right} of its {len(fair)} of {len(whole)}"),
        row("CPU outside the theory", "pyvbmc", fair, "seconds", 10),
        row("Exact calls", "emcee", whole, "calls", 300),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*")
    parser.add_argument("--more", type=Path)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--only", action="append", choices=list(_PEERS))
    options = parser.parse_args()
    contests: dict[str, Callable[[], Contest]] = {
        name: functools.partial(_own, name) for name in ("planck", *SMOOTH)
    }
    contests |= runpy.run_path(str(options.more))["CONTESTS"] if options.more else {}
    kept = json.loads(options.keep.read_text()) if options.keep and options.keep.exists() else {}
    enter("layg", _own("gaussian"))  # loads the kernels
    entries: dict[str, dict[str, Entry]] = {}
    for name in options.problems or contests:
        contest = functools.cache(contests[layg.check_choice("problem", name, contests)])
        own = entries[name] = {peer: Entry(*row) for peer, row in kept.get(name, {}).items()}
        for peer in options.only or _PEERS:
            entry = own[peer] = own.get(peer) or enter(peer, contest())
            print(
                f"{name:<14}{peer:<8}{entry.calls:>8,} calls {entry.seconds:6.1f} s  "
                f"{entry.shift:.3f}σ {entry.stretch:6.1%}  {'right' if entry.right else 'wrong'}",
                flush=True,
            )
            if options.keep:
                options.keep.write_text(json.dumps(kept | entries))
    show(rows := judge(entries))
    raise SystemExit(not all(row.met for row in rows))


if __name__ == "__main__":
    main()
