"""Samples follow the final emulator, and a chain's weights stay counts of steps."""

import numpy as np
import pytest

import layg
from layg._checks.reweight import reweight
from layg._run.parts import Parts

COUNT, TILT = 40_000, 0.3


@pytest.fixture(scope="module")
def emulated():
    """A standard normal, whose linear theory is emulated exactly."""
    parameters = [layg.Parameter("x", (-9, 9))]
    likelihood = layg.SplitLikelihood(parameters, lambda x: x, lambda y, _: -0.5 * y[0] ** 2)
    parts = Parts(likelihood, layg.Learning())
    parts.evaluator.add(parts.evaluator.compute(np.linspace(-5, 5, 30)[:, None]))
    parts.surrogate.update(afresh=True)
    return parts.surrogate.emulated


@pytest.mark.parametrize("chained", [True, False])
def test_samples_of_a_tilted_posterior_are_brought_back(emulated, chained):
    rng = np.random.default_rng(1)
    x = rng.normal(TILT, 1, COUNT)
    chains = np.repeat([0, 1], COUNT // 2) if chained else None
    steps = rng.integers(1, 4, COUNT).astype(float)
    tilted = layg.Samples(x[:, None], steps, -0.5 * (x - TILT) ** 2, chains)
    final = reweight(emulated, tilted, None, changed=True)
    samples = final.samples
    assert abs(np.average(samples.points[:, 0], weights=samples.weights)) < 5 / np.sqrt(COUNT)
    assert final.efficiency == pytest.approx(np.exp(-(TILT**2)), abs=0.01)
    assert (samples.weights > 0).all()
    assert (samples.weights % 1 == 0).all() == chained
    assert samples.weights.sum() == pytest.approx(steps.sum())
