"""Every step is a function: it changes nothing that it is given, and gives the same again."""

import copy

import numpy as np
import pytest

import layg
from benchmarks.problems import HOSTILE
from layg._core.saving import pack
from layg._steps import courses
from tests.curve import PARAMETERS, decay
from tests.runs import metropolis

pytestmark = pytest.mark.filterwarnings("ignore")
FAST = [*PARAMETERS, layg.Parameter("offset", (-1, 1), fast=True)]


def watch(monkeypatch, steps):
    taken = set()

    def checked(name, step):
        def twice(state, known, rng):
            def facts():
                return pack(state), len(known.table.rows), len(known.trials.entries)

            before, first = facts(), step(state, known, copy.deepcopy(rng))
            assert facts() == before, name
            second = step(state, known, rng)
            moves = [
                (move.state.to("", outcome=None), tuple(move.wanted)) for move in (first, second)
            ]
            assert pack(moves[0])[1] == pack(moves[1])[1], name
            taken.add(name)
            return second

        return twice

    for name, step in steps.items():
        monkeypatch.setitem(steps, name, checked(name, step))
    return taken


def test_the_steps_of_a_posterior(monkeypatch):
    taken = watch(monkeypatch, courses.POSTERIOR)
    layg.Run(decay(parameters=FAST), metropolis()).sample(seed=1)
    learning = layg.Learning(max_exact_calls=150)
    layg.Run(HOSTILE["failing"]().likelihood, metropolis(), learning).sample(seed=1)
    for seed in range(1, 20):  # until a warm-up meets the step
        if "bisect" not in taken:
            layg.Run(HOSTILE["step"]().likelihood, metropolis(), learning).sample(seed=seed)
    assert taken == set(courses.POSTERIOR)


def test_the_steps_of_a_profile(monkeypatch):
    taken = watch(monkeypatch, courses.MAXIMUM)
    assert (
        layg.Run(decay(parameters=FAST)).profile("rate", np.linspace(0.6, 0.9, 4), seed=1).trusted
    )
    assert taken == set(courses.MAXIMUM)
