"""A CosmoSIS pipeline with a survey's shape: 25 parameters and 400 data points.

The reference is adaptive importance sampling of the exact model, which uses neither CosmoSIS nor
anything from layg's run. The exit status is 1 unless each run is right and trusted in 300 calls.

    python -m benchmarks.survey [SEED ...]
"""

import argparse
import contextlib
import sys
import tempfile
import time
import warnings
from configparser import ConfigParser
from pathlib import Path

import numpy as np
from scipy import optimize, special, stats

import layg
from benchmarks.survey_pipeline import survey_spectra as model
from layg import Array

FOLDER = Path(model.__file__).parent
MOST_CALLS = 300
RIGHT = 0.1  # in σ for a mean, and as a share for a width
_ROUNDS = (*[8000] * 4, 50_000)  # draws: all but the last only shape the proposal


def reference() -> tuple[Array, Array, float]:
    """The means and the widths, with S8 last, and the effective sample size."""
    values, priors = ConfigParser(), ConfigParser()
    values.read(FOLDER / "values.ini")
    priors.read(FOLDER / "priors.ini")
    low, start, high = np.array([values.get(*own).split() for own in model.NAMES], float).T
    normals = [priors.get(*own, fallback="gaussian 0 inf").split()[1:] for own in model.NAMES]
    centres, sds = np.array(normals, float).T
    data, covariance = model.mock()
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))

    def points(free: Array) -> Array:
        """Flat priors are unit normals in the free coordinates, which have no edges."""
        return np.asarray(low + (high - low) * special.ndtr(free))

    def misses(free: Array) -> Array:
        theory = np.apply_along_axis(model.band_powers, -1, own := points(free))
        return np.hstack([(theory - data) @ whitener.T, (own - centres) / sds, free])

    peak = optimize.least_squares(misses, special.ndtri((start - low) / (high - low)))
    mean, scatter = peak.x, np.linalg.inv(peak.jac.T @ peak.jac)
    rng = np.random.default_rng(0)
    for count in _ROUNDS:
        proposal = stats.multivariate_t(mean, scatter, df=10)
        free = proposal.rvs(count, rng)
        chi2 = np.hstack([np.square(misses(own)).sum(1) for own in np.split(free, count // 1000)])
        weights = special.softmax(-chi2 / 2 - proposal.logpdf(free))
        mean, scatter = weights @ free, (scatter + np.cov(free.T, aweights=weights)) / 2
    samples = points(free)
    samples = np.column_stack([samples, model.s_8(*samples.T[:2])])
    means = weights @ samples
    return means, np.sqrt(weights @ (samples - means) ** 2), 1 / (weights @ weights)


def run(seed: int) -> layg.Result:
    with contextlib.chdir(FOLDER), tempfile.TemporaryDirectory() as out:
        likelihood = layg.create("likelihood", "cosmosis", ini="params.ini")
        return layg.Run(likelihood).sample(out, seed, progress=False)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("seeds", nargs="*", type=int, default=[1, 2, 3], metavar="SEED")
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", layg.TrustWarning)
    means, sds, effective = reference()
    print(f"The reference has {effective:,.0f} effective samples.")
    print("seed  calls  trusted  worst mean  worst width  seconds")
    met = []
    for seed in seeds:
        began, result = time.perf_counter(), run(seed)
        names = [*result.names, "cosmological_parameters--s_8"]
        found = [result.summary["parameters"][name] for name in names]
        shift = np.abs(([own["mean"] for own in found] - means) / sds).max()
        stretch = np.abs([own["sd"] for own in found] / sds - 1).max()
        calls, seconds = result.summary["calls"]["exact"], time.perf_counter() - began
        print(
            f"{seed:4}  {calls:5}  {result.trusted!s:>7}  {shift:9.3f}σ  {stretch:11.1%}  "
            f"{seconds:7.0f}",
            flush=True,
        )
        met.append(result.trusted and calls <= MOST_CALLS and max(shift, stretch) < RIGHT)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
