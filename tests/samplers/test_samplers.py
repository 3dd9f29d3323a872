"""What every registered sampler must do."""

import functools
import inspect
from dataclasses import replace

import numpy as np
import pytest

import layg
from layg_likelihoods.toys import Banana, Gaussian
from tests.samplers.harness import SAMPLERS, assert_recovers, entry_points, sample
from tests.support import require

TARGETS = {"gaussian": Gaussian(3), "banana": Banana()}


@functools.cache
def samples_of(name, target):
    try:
        layg.create("sampler", name)
    except layg.InputError as error:
        require(False, str(error))
    options = inspect.signature(entry_points(group="layg.samplers")[name].load()).parameters
    sampler = layg.create("sampler", name, **({"ess": 1500} if "ess" in options else {}))
    return sample(sampler, TARGETS[target])[0]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", SAMPLERS)
def test_means_and_widths_are_right(name, target):
    assert_recovers(samples_of(name, target), TARGETS[target])


@pytest.mark.parametrize("name", SAMPLERS)
def test_each_row_has_its_log_posterior(name):
    samples, target = samples_of(name, "gaussian"), TARGETS["gaussian"]
    rows = slice(None, None, 20)
    expected = [target.log_likelihood(target.theory(x), x[:0]) for x in samples.points[rows]]
    np.testing.assert_allclose(samples.log_posterior[rows], np.add(expected, target.log_evidence))


@pytest.mark.parametrize(("shift", "stretch"), [(0.3, 1), (0, 1.25), (0, 0.75)])
@pytest.mark.parametrize("name", SAMPLERS)
def test_the_harness_fails_a_wrong_distribution(name, shift, stretch):
    samples, target = samples_of(name, "gaussian"), TARGETS["gaussian"]
    points = target.means + shift * target.sds + stretch * (samples.points - target.means)
    with pytest.raises(AssertionError, match="are off by"):
        assert_recovers(replace(samples, points=points), target)
