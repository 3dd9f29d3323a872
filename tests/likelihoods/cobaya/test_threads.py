"""No two threads use one Cobaya model at a time."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import numpy as np
import pytest
from cobaya.theory import Theory

import layg
from tests.likelihoods.cobaya.test_likelihood import create
from tests.runs import metropolis


class First(Theory):
    params: ClassVar = {"a": None, "t": {"derived": True}}
    speed = 1
    pause = staticmethod(lambda: time.sleep(0.005))

    def calculate(self, state, want_derived=True, a=None):
        type(self).pause()
        state["derived"] = {"t": a}


class Second(Theory):
    params: ClassVar = {"b": None, "y": {"derived": True}}
    speed, requires = 1, ("t",)

    def calculate(self, state, want_derived=True, b=None, t=None):
        state["derived"] = {"y": t + self.provider.get_param("b")}


def two_stages(first=First):
    data = {"external": "lambda _self: -0.5 * _self.provider.get_param('y') ** 2", "requires": "y"}
    normal = {"prior": {"dist": "norm", "loc": 0, "scale": 1}}
    return {
        "theory": {"first": {"external": first}, "second": Second},
        "likelihood": {"data": data},
        "params": {"a": normal, "b": normal, "t": None},
    }


def test_threads_call_and_score_at_the_same_time(monkeypatch):
    likelihood = create(two_stages())
    known = likelihood.theory(np.array([1.0, 2.0]))
    barrier = threading.Barrier(3, timeout=60)
    monkeypatch.setattr(First, "pause", lambda: (barrier.wait(), barrier.wait()))
    with ThreadPoolExecutor(2) as threads:
        calls = [threads.submit(likelihood.theory, np.array([x, x])) for x in (2.0, 3.0)]
        barrier.wait()
        score = likelihood.log_likelihood(known, [])
        barrier.wait()
    assert [score, *(likelihood.log_likelihood(c.result(), []) for c in calls)] == [-4.5, -8, -18]


@pytest.mark.parametrize("first", [lambda: First, First], ids=["class", "instance"])
def test_a_run_on_threads_stores_right_results(tmp_path, first):
    likelihood = create(two_stages(first()))
    with ThreadPoolExecutor(2) as threads:
        run = layg.Run(likelihood, metropolis(), workers=layg.Workers(2, executor=threads))
        run.sample(tmp_path, seed=1)
    for point, output in zip(*layg.Store(tmp_path / "store").read(), strict=True):
        assert likelihood.log_likelihood(output, []) == pytest.approx(-0.5 * point.sum() ** 2)
