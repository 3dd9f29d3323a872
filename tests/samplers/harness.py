"""One statistical check for every sampler: means and widths against exact samples."""

import inspect
from importlib.metadata import entry_points

import numpy as np

import layg
from layg._run.parts import Parts
from layg._run.sampling import lend
from layg._steps.state import SAMPLE, State
from tests.support import require

SAMPLERS = sorted(point.name for point in entry_points(group="layg.samplers"))

# A right sampler strays this far in about one comparison of 150,000.
SIGMAS = 4.5
_REFERENCE_DRAWS = 200_000


def quick(name, **changes):
    """A sampler, with those of these small settings that it takes."""
    try:
        layg.create("sampler", name)
    except layg.InputError as error:
        require(False, str(error))
    takes = inspect.signature(entry_points(group="layg.samplers")[name].load()).parameters
    options = {"ess": 1500, "r_hat": 1.03, "live_points": 400, "efficiency": 0.3} | changes
    return layg.create("sampler", name, **{key: options[key] for key in options if key in takes})


def run(sampler, likelihood, seed=0):
    """The samples and the summary of a whole run, with the default way of learning."""
    result = layg.Run(likelihood, sampler).sample(seed=seed)
    claims = {key: result.summary[key] for key in ("converged", "ess")}
    samples = layg.Samples(result.samples, result.weights, result.log_posterior, **claims)
    return samples, result.summary


def sample(sampler, likelihood, learning=None, seed=0):
    """The samples and the calls that they took, with no warm-up, reweighting or audit."""
    rng = np.random.default_rng(seed)
    parts = Parts(likelihood, learning)
    return sampler.sample(
        layg.Posterior(lend(parts, State(SAMPLE, None))), rng
    ), parts.evaluator.counts


def deviations(samples, target):
    """The errors (2, d) of the means and the variances, in units of their Monte Carlo error.

    That error follows from the effective sample size that the sampler claims, or else from its
    weights, so a sampler that overstates its size fails too. `target.draw` gives the truth.
    """
    reference = target.draw(_REFERENCE_DRAWS, np.random.default_rng(0))
    centre, scale = reference.mean(axis=0), reference.std(axis=0)
    size = samples.ess or samples.weights.sum() ** 2 / (samples.weights**2).sum()
    noise = np.sqrt(1 / size + 1 / _REFERENCE_DRAWS)
    errors = []
    for power in (1, 2):
        truth = ((reference - centre) / scale) ** power
        found = np.average(((samples.points - centre) / scale) ** power, 0, samples.weights)
        errors.append((found - truth.mean(axis=0)) / (truth.std(axis=0) * noise))
    return np.array(errors)


def assert_recovers(samples, target):
    assert samples.converged, samples.reason
    assert (samples.weights > 0).all()
    errors = deviations(samples, target)
    assert (abs(errors) < SIGMAS).all(), f"means, then variances, are off by\n{errors.round(1)}"
