"""Habits that are no mistakes. Each gives the right posterior, by either method."""

import json
from pathlib import Path

import numpy as np
import pytest

import layg
from tests.runs import MEANS, SDS, Theory, assert_right, metropolis, normal

BUFFER = np.empty(2)


@pytest.fixture(params=["default", "paper"])
def learning(request):
    return layg.Learning() if request.param == "default" else layg.Learning.paper(min_points=40)


def sample(likelihood, learning):
    summary = layg.Run(likelihood, metropolis(), learning).sample(seed=1).summary
    assert summary["trusted"]
    assert summary["calls"]["emulated"] > 5 * summary["calls"]["exact"]
    return summary


def assert_moments(summary, name, mean, sd):
    tolerance = 4.5 / np.sqrt(summary["ess"]) + 0.05  # as in assert_right
    assert summary["parameters"][name]["mean"] == pytest.approx(mean, abs=tolerance * sd)
    assert summary["parameters"][name]["sd"] == pytest.approx(sd, rel=tolerance)


def as_list(slow):
    return Theory()(slow).tolist()


def as_float32(slow):
    return Theory()(slow).astype(np.float32)


def alters_its_argument(slow):
    slow -= MEANS
    slow *= 0.3 / SDS
    return np.sinh(slow, out=slow)


def reuses_its_buffer(slow):
    BUFFER[:] = Theory()(slow)
    return BUFFER


@pytest.mark.parametrize("theory", [as_list, as_float32, alters_its_argument, reuses_its_buffer])
def test_a_theorys_habits(theory, learning):
    assert_right(sample(normal(theory), learning))


def test_a_theory_that_returns_a_float_in_one_dimension(learning):
    parameters = [layg.Parameter("x", (-9, 11))]
    likelihood = layg.SplitLikelihood(parameters, lambda slow: -0.5 * float(slow[0] - 1) ** 2)
    assert_moments(sample(likelihood, learning), "x", 1, 1)


def test_constant_outputs_beside_the_others(learning):
    plain = normal()
    likelihood = layg.SplitLikelihood(
        plain.parameters,
        lambda slow: [*plain.theory(slow), 0, 7],
        lambda output, fast: plain.log_likelihood(output[:2], fast) + 100 * output[2:].sum(),
        derived=[layg.Derived("seven", 3)],
    )
    summary = sample(likelihood, learning)
    assert_right(summary)
    seven = summary["parameters"]["seven"]
    assert (seven["mean"], seven["sd"]) == pytest.approx((7, 0), abs=1e-9)


def test_a_constant_theory_gives_the_prior(learning):
    parameters = [layg.Parameter(name, (0, 1)) for name in "xy"]
    summary = sample(layg.SplitLikelihood(parameters, lambda slow: 3), learning)
    for name in "xy":
        assert_moments(summary, name, 0.5, 12**-0.5)


def test_parameters_with_no_effect_keep_their_priors(learning):
    plain = normal()
    idle = [layg.Parameter("slow", (2, 3)), layg.Parameter("fast", (2, 3), fast=True)]
    likelihood = layg.SplitLikelihood(
        [*plain.parameters, *idle], lambda slow: plain.theory(slow[:2]), plain.log_likelihood
    )
    summary = sample(likelihood, learning)
    assert_right(summary)
    for name in ("slow", "fast"):
        assert_moments(summary, name, 2.5, 12**-0.5)


def test_a_function_with_every_habit_at_once(learning):
    buffer = np.zeros(2, np.float32)

    def function(x):
        x *= 2
        buffer[0] = np.sin(x[0])
        return buffer

    points = np.random.default_rng(0).random((300, 2))
    given = points.copy()
    with layg.LearnAsYouGo(function, sum, learning) as learned:
        learned.tolerance = 0.01
        values = np.array([learned(point) for point in given])
    assert learned.counts.emulated > 150
    assert np.array_equal(given, points)
    assert np.quantile(abs(values[:, 0] - np.sin(2 * points[:, 0])), 0.9) < 0.01
    assert abs(values[:, 1]).max() < 1e-12


def test_odd_paths_and_a_windows_file_give_the_very_same_chains(command):
    source = "# Ω\nfrom beside_it import *\nrun = layg.Run(normal(), metropolis())\n"
    windows = source.replace("\n", "\r\n").encode("utf-8-sig")
    chains = []
    for name, content in (("plain", source.encode()), ("thèse [v2] de Zoë", windows)):
        Path(name).mkdir()
        Path(name, "beside_it.py").write_text("from tests.runs import *")
        Path(name, f"{name}.py").write_bytes(content)
        out = Path(name, f"{name} out")
        result = command("run", Path(name, f"{name}.py"), "--seed", 1, "--out", out)
        assert result.exit_code == 0, result.output
        chains.append((out / "chain_1.txt").read_bytes())
    assert chains[0] == chains[1]
    assert_right(json.loads((out / "summary.json").read_text()))
    assert layg.Result.load(out).names == ["a", "b"]
    assert len(layg.Store(out / "store").read()[0]) > 10
