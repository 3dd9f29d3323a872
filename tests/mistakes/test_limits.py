"""Past a limit layg refuses at once, and loses no exact result."""

import numpy as np
import pytest

import layg
from layg._model import limits


def parameters(slow, fast=0):
    return [layg.Parameter(f"x{i}", (0, 1), fast=i >= slow) for i in range(slow + fast)]


def never(*_):
    pytest.fail("the model was called")


def test_slow_parameters_are_limited_and_fast_ones_are_not():
    layg.Run(layg.SplitLikelihood(parameters(200, fast=200), never, never))
    with pytest.raises(layg.InputError, match="201 slow parameters, and the limit is 200"):
        layg.SplitLikelihood(parameters(201), never)
    with layg.LearnAsYouGo(never) as function, pytest.raises(layg.InputError, match="limit is 200"):
        function(np.zeros(201))


def test_too_many_outputs_are_refused_and_the_result_is_stored(tmp_path):
    likelihood = layg.SplitLikelihood(parameters(1), lambda x: np.ones(1_000_001), never)
    with pytest.raises(layg.InputError, match=r"the limit is 1,000,000.*compress"):
        layg.Run(likelihood).sample(tmp_path, seed=1)
    assert layg.Store(tmp_path / "store").read()[1].shape == (1, 1_000_001)


@pytest.mark.parametrize(
    ("points", "outputs", "limit"), [(10_000_001, 1, "10,000,000"), (2001, 10**6, "2,000,000,000")]
)
def test_too_large_a_training_set_is_refused_unread(tmp_path, points, outputs, limit):
    results = np.broadcast_to(0.0, (points, 1)), np.broadcast_to(0.0, (points, outputs))
    with layg.LearnAsYouGo(never, never) as function:
        for add in (function.add, layg.Store(tmp_path).add):
            with pytest.raises(layg.InputError, match=f"the limit is {limit}"):
                add(*results)
    assert not list(tmp_path.iterdir())


def test_a_full_training_set_refuses_before_the_call_and_keeps_what_it_has(monkeypatch):
    monkeypatch.setattr(limits, "POINTS", 3)
    with layg.LearnAsYouGo(np.sin, learning=layg.Learning.paper()) as function:
        for x in range(3):
            function([x])
        with pytest.raises(layg.InputError, match="4 points, and the limit is 3"):
            function([3])
        assert function([2]) == np.sin(2)
        assert function.counts.exact == 3
