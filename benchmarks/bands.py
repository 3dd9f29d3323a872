"""How often the 68% bands cover the true emulation error, on toys whose theory is cheap.

The truth is the same samples, reweighted by the exact likelihood. The exit status is 1 if the
correlated band covers under 55% or over 90% of the bins in any case.

    python benchmarks/bands.py [--seeds 50] [CASE ...]
"""

import argparse
import sys
import warnings

import numpy as np

import layg
from layg import Array
from layg_likelihoods.toys import Banana, Gaussian

TOLERANCE = 1.0
CASES = {
    "gaussian": (Gaussian(), layg.Learning(tolerance=TOLERANCE)),
    "banana": (Banana(), layg.Learning(tolerance=TOLERANCE)),
    "paper": (Gaussian(3), layg.Learning.paper(tolerance=TOLERANCE, min_points=60)),
}


def coverage(toy: Gaussian | Banana, result: layg.Result) -> Array:
    """The shares covered: of bins by each band, and of means and widths by their errors."""
    points = result.samples
    exact = toy.score(np.array([toy.theory(point) for point in points]), points[:, :0])
    # The priors are flat, so they drop out with the normalisation.
    differences = exact - result.log_posterior
    weights = result.weights * np.exp(differences - differences.max())
    weights /= weights.sum()

    correlated, paper, means, sds = [], [], [], []
    for name, values in zip(result.names, points.T, strict=True):
        marginal, facts = result.marginal(name), result.summary["parameters"][name]
        true = np.histogram(values, marginal.edges, weights=weights)[0] / np.diff(marginal.edges)
        filled = marginal.density > 0
        errors = np.abs(np.log(true[filled] / marginal.density[filled]))
        correlated += list(errors < marginal.error[filled])
        paper += list(errors < marginal.paper_error[filled])
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        means.append(abs(mean - facts["mean"]) < facts["mean_error"]["emulation"])
        sds.append(abs(sd - facts["sd"]) < facts["sd_error"]["emulation"])
    return np.array([np.mean(covered) for covered in (correlated, paper, means, sds)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=50)
    parser.add_argument("--ess", type=float, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore", layg.TrustWarning)  # every run counts, trusted or not

    sampler, met = layg.create("sampler", "metropolis", ess=options.ess), True
    print(f"{'':10}" + "".join(f"{h:>14}" for h in ("correlated", "paper", "means", "widths")))
    for case in options.cases:
        toy, learning = CASES[layg.check_choice("case", case, CASES)]
        run = layg.Run(toy, sampler, learning)
        shares = np.array([coverage(toy, run.sample(seed=seed)) for seed in range(options.seeds)])
        means, errors = shares.mean(axis=0), shares.std(axis=0) / np.sqrt(options.seeds)
        cells = (f"{mean:.0%} ± {error:.0%}" for mean, error in zip(means, errors, strict=True))
        print(f"{case:10}" + "".join(f"{cell:>14}" for cell in cells), flush=True)
        met &= bool(0.55 <= means[0] <= 0.9)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
