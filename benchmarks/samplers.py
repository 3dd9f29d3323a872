"""zeus, MultiNest and dynesty on the Planck stand-in, with the priors cut to ±5σ.

Run it with `python -m benchmarks.samplers [SAMPLER ...]`.
"""

import math
import sys
import time
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.stats

import layg
from benchmarks.stand_in import REFERENCE, stand_in
from benchmarks.table import Row, show
from layg import Array

BOX = 5
SAMPLERS = ("zeus", "multinest", "dynesty")
_MOST_CALLS, _MOST_SHIFT, _MOST_EVIDENCE_ERROR = 300, 0.1, 0.3


def rows(samplers: Iterable[str] = SAMPLERS, seed: int = 1) -> Iterator[Row]:
    """Each ratio is a limit over what was measured."""
    truth, noise = integral()
    for name in samplers:
        began = time.process_time()
        summary = layg.Run(stand_in(seed, BOX), name).sample(seed=seed, progress=False).summary
        seconds, calls = time.process_time() - began, summary["calls"]
        found = [(summary["parameters"][p], moments) for p, moments in REFERENCE.items()]
        shift = max(abs(own["mean"] - mean) / sd for own, (mean, sd) in found)
        width = max(abs(own["sd"] / sd - 1) for own, (_, sd) in found)
        verdict = "trusted" if summary["trusted"] else "NOT trusted"
        detail = f"{calls['exact']} of {calls['total']:,} calls, {seconds:.0f} s of CPU, {verdict}"
        yield Row(f"{name}: exact calls", f"{_MOST_CALLS}", _MOST_CALLS / calls["exact"], 1, detail)
        detail = f"means within {shift:.3f}σ, widths within {width:.1%}"
        yield Row(f"{name}: means", f"{_MOST_SHIFT}σ", _MOST_SHIFT / shift, 1, detail)
        if evidence := summary["log_evidence"]:
            value, error = evidence["value"], evidence["error"]
            detail = f"{value:.3f} ± {error:.3f}; the integral is {truth:.3f} ± {noise:.3f}"
            ratio = _MOST_EVIDENCE_ERROR / abs(value - truth)
            yield Row(f"{name}: ln Z", f"{_MOST_EVIDENCE_ERROR}", ratio, 1, detail)


def integral() -> tuple[float, float]:
    """ln Z and its error, by adaptive importance sampling of the exact stand-in.

    It uses no sampler, emulator or prior of layg's.
    """
    likelihood, rng = stand_in(box=BOX), np.random.default_rng(0)
    centre, sds = np.array([REFERENCE[p.name] for p in likelihood.parameters]).T
    mean, shape = np.zeros(len(sds)), np.eye(len(sds))
    for count in (3000, 2000, 2000, 2000, 20_000):
        proposal = scipy.stats.multivariate_t(mean, shape, df=10)
        draws = proposal.rvs(count, random_state=rng)
        log_weights = _log_posterior(likelihood, centre + sds * draws) - proposal.logpdf(draws)
        weights = np.exp(log_weights - log_weights.max())
        # Tempering keeps a few large weights from collapsing the next proposal.
        mean = np.average(draws, axis=0, weights=np.sqrt(weights))
        shape = np.cov(draws.T, aweights=np.sqrt(weights))
    value = log_weights.max() + math.log(weights.mean()) + np.log(sds).sum()
    return float(value), float(weights.std() / weights.mean() / math.sqrt(count))


def _log_posterior(likelihood: layg.Likelihood, points: Array) -> Array:
    values = np.zeros(len(points))
    for parameter, column in zip(likelihood.parameters, points.T, strict=True):
        low, high = parameter.bounds
        prior = scipy.stats.uniform(low, high - low) if parameter.uniform else parameter.prior
        values += prior.logpdf(column)
    for row in np.flatnonzero(values > -np.inf):
        slow, fast = np.split(points[row], [-1])
        values[row] += likelihood.log_likelihood(np.asarray(likelihood.theory(slow)), fast)
    return values


if __name__ == "__main__":
    show(list(rows(sys.argv[1:] or SAMPLERS)))
