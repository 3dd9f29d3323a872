"""`LearnAsYouGo` with `Learning()`, which has no posterior to guide it."""

import numpy as np
import pytest

import layg


def wave(x):
    return np.array([np.sin(x[0]) * np.exp(0.3 * x[1]), x[0] * x[1] + np.cos(x[2])])


def test_it_keeps_to_the_tolerance_with_few_exact_calls():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    with layg.LearnAsYouGo(wave, np.sum, layg.Learning(tolerance=0.01)) as f:
        errors = np.array([f(x).sum() - wave(x).sum() for x in points])
    assert f.counts.exact < 300
    assert np.mean(np.abs(errors) > 0.01) < 0.045


def test_it_does_not_emulate_into_a_region_that_has_failed():
    with layg.LearnAsYouGo(lambda x: np.nan if x[0] > 1 else x @ x) as f:
        points = np.random.default_rng(0).normal(size=(1500, 2))
        failed = np.array([np.isnan(f(x)[0]) for x in points])
    assert f.counts.emulated > 800
    assert np.mean(failed[points[:, 0] > 1]) > 0.95
    assert not failed[points[:, 0] <= 1].any()


def test_one_emulator_instance_cannot_serve_two_functions_unnoticed():
    learning = layg.Learning(emulator=layg.create("emulator", "adaptive"))
    first = layg.LearnAsYouGo(np.sum, learning=learning)
    for x in np.random.default_rng(0).normal(size=(30, 2)):
        first(x)
    with layg.LearnAsYouGo(np.prod, learning=learning), pytest.raises(layg.InputError, match="two"):
        first([0.1, 0.2])
