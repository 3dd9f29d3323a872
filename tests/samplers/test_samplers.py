"""What every registered sampler must do."""

import functools
import logging
import random
from dataclasses import replace

import numpy as np
import pytest

from layg_likelihoods.toys import Banana, Gaussian, TwoModes
from tests.samplers.harness import SAMPLERS, assert_recovers, quick, run, sample
from tests.samplers.targets import Direct, one_dimension

TARGETS = {"gaussian": Gaussian(2), "banana": Banana()}


@functools.cache
def samples_of(name, target):
    return sample(quick(name), TARGETS[target])[0]


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.slow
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


@pytest.mark.parametrize("target", [Gaussian(2), TwoModes()], ids=["gaussian", "two_modes"])
@pytest.mark.parametrize("name", SAMPLERS)
def test_a_learned_run_is_right(name, target):
    samples, summary = run(quick(name), target)
    assert_recovers(samples, target)
    assert summary["trusted"]
    assert summary["audit"]["passed"]
    assert summary["calls"]["exact"] < 150
    if evidence := summary["log_evidence"]:
        assert abs(evidence["value"] - target.log_evidence) < 3 * evidence["error"]
        assert 0 < evidence["emulator_error"] < evidence["error"] < 0.2
    if isinstance(target, TwoModes):
        heavier = np.average(samples.points[:, 0] < 0, weights=samples.weights)
        assert heavier == pytest.approx(target.mode_weights[0], abs=0.05)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("name", SAMPLERS)
def test_an_evidence_is_right_without_learning(name, target):
    evidence = samples_of(name, target).log_evidence
    assert (evidence is not None) >= (name in ("dynesty", "multinest"))
    assert not evidence or abs(evidence.value - TARGETS[target].log_evidence) < 3 * evidence.error


@pytest.mark.parametrize("handlers", [[], [logging.NullHandler()]], ids=["bare", "configured"])
@pytest.mark.parametrize("name", SAMPLERS)
def test_only_the_given_seed_counts_and_global_state_is_kept(name, handlers, monkeypatch):
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", list(handlers))
    monkeypatch.setattr(root, "level", logging.DEBUG if handlers else logging.WARNING)

    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return legacy[1].tolist(), legacy[2:], random.getstate(), root.handlers[:], root.level

    found = []
    for seed in (1, 1, 2):
        np.random.standard_normal(), random.random()  # noqa: NPY002
        before = state()
        sampler = quick(name, ess=50, r_hat=1.5, live_points=30, walkers=8)
        found.append(sampler.sample(Direct(one_dimension()), np.random.default_rng(seed)).points)
        assert state() == before
    assert np.array_equal(found[0], found[1])
    assert not np.array_equal(found[0], found[2])


@pytest.mark.parametrize("error", [TypeError("a slip"), KeyboardInterrupt()], ids=repr)
@pytest.mark.parametrize("name", SAMPLERS)
def test_an_error_in_the_model_reaches_the_user(name, error, capfd):
    target, calls = one_dimension(), []
    density = target.log_density

    def log_density(points):
        calls.extend(points)
        if len(calls) > (4000 if name == "zeus" else 500):
            raise error
        return density(points)

    target.log_density = log_density
    with pytest.raises(type(error)) as caught:
        sample(quick(name), target)
    assert caught.value is error
    assert "Traceback" not in "".join(capfd.readouterr())
