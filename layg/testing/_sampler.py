"""The checks of a `Sampler`, on a posterior that is known in closed form."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.stats

from layg._core.errors import TrustWarning
from layg._core.parameters import Parameter
from layg._core.protocols import Sampler
from layg._core.records import Array, Samples
from layg._core.registry import create
from layg._core.settings import Learning
from layg._run.posterior import Posterior
from layg._run.run import Run
from layg._run.sampling import unlearned
from layg.testing._kit import SCALES, SEEDS, SIGMAS, examples, expect, expect_array, run

# With x ~ N(0, 1), y ~ U(0, 6) and L = N(x - y; 1) N(y; 1), the posterior of y is half of a normal
# of variance 2/3, and x given y is N(y/2, 1/2).
_SD = math.sqrt(2 / 3)
_LOG_EVIDENCE = -math.log(6 * 2 * math.sqrt(2 * math.pi * 3))
_LEAST_SIZE, _MOST_SIZE = 100, 2000


def check_sampler(sampler: str | Sampler) -> None:
    """It recovers a known posterior, exact or emulated, and one seed gives one result.

    This samples four times, so give it an instance with small settings.
    """
    checks = [recovers_the_posterior, repeats_with_one_seed, works_with_an_emulator]
    run(checks, create("sampler", sampler), {})


@dataclass(frozen=True)
class _Edge:
    """Correlated, against the edge of one prior, and shaped by the other. x is in `scale`s."""

    scale: float

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter("x", scipy.stats.norm(0, self.scale)), Parameter("y", (0, 6), start=1)]

    def theory(self, slow: Array, /) -> Array:
        return np.array([slow[0] / self.scale - slow[1], slow[1]])

    def log_likelihood(self, output: Array, fast: Array, /) -> float:
        return -0.5 * float(output @ output) - math.log(2 * math.pi)


@examples(2, scale=SCALES, seed=SEEDS)
def recovers_the_posterior(
    sampler: Sampler, drawn: dict[tuple[float, int], Samples], *, scale: float, seed: int
) -> None:
    samples = drawn[scale, seed] = _sample(sampler, scale, seed)
    _expect_right(samples, scale)
    x, y = (samples.points / [scale, 1]).T
    true = -0.5 * (x**2 + (x - y) ** 2 + y**2) - math.log((2 * math.pi) ** 1.5 * 6 * scale)
    expect(
        np.allclose(samples.log_posterior, true, rtol=0, atol=1e-5),
        "log_posterior is not the posterior's value at each point",
    )


def repeats_with_one_seed(sampler: Sampler, drawn: dict[tuple[float, int], Samples]) -> None:
    scale, seed = next(iter(drawn), (1.0, 0))
    first = drawn.get((scale, seed)) or _sample(sampler, scale, seed)
    expect(
        np.array_equal(first.points, _sample(sampler, scale, seed).points),
        "one seed gave two results: draw only from rng, and keep nothing between calls",
    )


def works_with_an_emulator(sampler: Sampler, _: object) -> None:
    run = Run(_Edge(1.0), learning=Learning(sharing="none"))
    explore = bool(getattr(sampler, "explores_prior", False))
    with (
        warnings.catch_warnings(action="ignore", category=TrustWarning),  # of the missing audit
        run.posterior(seed=0, explore=explore, progress=False) as posterior,
    ):
        _expect_right(sampler.sample(posterior, np.random.default_rng(0)), 1.0)


def _sample(sampler: Sampler, scale: float, seed: int) -> Samples:
    return sampler.sample(Posterior(unlearned(_Edge(scale))), np.random.default_rng(seed))


def _expect_right(samples: Samples, scale: float) -> None:
    expect(isinstance(samples, Samples), "sample must return a layg.Samples")
    count, weights = len(samples.points), samples.weights
    expect_array("points", samples.points, (count, 2))
    expect_array("log_posterior", samples.log_posterior, (count,))
    expect(np.shape(weights) == (count,), f"weights must have the shape ({count},)")
    expect((np.isfinite(weights) & (weights > 0)).all(), "the weights must be finite and positive")
    if samples.chains is not None:
        expect_array("chains", samples.chains, (count,), np.int64)
        expect((np.diff(samples.chains) >= 0).all(), "each chain's rows must be together")
    expect(samples.converged, f"it did not converge: {samples.reason}")
    x, y = (samples.points / [scale, 1]).T
    expect(((y >= 0) & (y <= 6)).all(), "some points are outside the prior")

    # The tolerance follows from the size that it claims, so it fails too if it overstates that.
    size = samples.ess or weights.sum() ** 2 / (weights**2).sum()
    expect(size >= _LEAST_SIZE, f"an effective sample size of {size:.0f} is too small to judge")
    residual, half_mean = (x - y / 2) * math.sqrt(2), math.sqrt(2 / math.pi)
    moments = {
        "mean of x given y": (residual, 0, 1),
        "variance of x given y": (residual**2, 1, 2),
        "mean of y": (y / _SD, half_mean, 1 - half_mean**2),
        "mean square of y": ((y / _SD) ** 2, 1, 2),
    }
    for name, (values, mean, variance) in moments.items():
        error = np.average(values, weights=weights) - mean
        sigmas = abs(error) / math.sqrt(variance / min(size, _MOST_SIZE))
        expect(sigmas < SIGMAS, f"the {name} is off by {sigmas:.1f} Monte Carlo errors")
    if samples.log_evidence:
        value, error, _ = samples.log_evidence
        expect(
            abs(value - _LOG_EVIDENCE) < SIGMAS * error,
            f"ln Z is {value:.3f} ± {error:.3f}, but should be {_LOG_EVIDENCE:.3f}",
        )
