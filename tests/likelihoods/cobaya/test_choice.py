"""Inputs whose components do not say what is slow, or give results that are not plain numbers."""

import time
import warnings
from typing import ClassVar

import numpy as np
import pytest
import scipy.stats
from cobaya.theory import Theory
from cobaya.yaml import yaml_load

import layg
from tests.likelihoods.cobaya import universe
from tests.likelihoods.cobaya.test_likelihood import create, custom, fast_names, keep_outside_state
from tests.runs import metropolis

UNPLAYABLE = {
    "an object": (
        lambda self, a: {"thing": lambda: a},
        lambda provider: provider.get_result("thing")(),
    ),
    "a shape that changes": (
        lambda self, a: {"thing": np.full(1 + int(1e6 * abs(a)) % 997, a)},
        lambda provider: provider.get_result("thing")[0],
    ),
    "a result outside the state": (
        keep_outside_state,
        lambda provider: provider.model.theory["custom"].value,
    ),
}


@pytest.mark.parametrize("kind", UNPLAYABLE)
def test_what_needs_more_than_numbers_is_emulated_itself(kind):
    calculate, read = UNPLAYABLE[kind]
    with pytest.warns(UserWarning, match="like is emulated too.*became slow: b"):
        likelihood = create(custom(calculate, lambda provider, b: read(provider) * b))
    assert fast_names(likelihood) == []
    outputs = [likelihood.theory(np.array([a, 0.5])) for a in (1.0, 2.0)]
    assert [likelihood.log_likelihood(output, []) for output in outputs] == [0.5, 1]


def test_the_user_of_an_opaque_product_is_emulated():
    info = yaml_load(universe.INPUT)
    info["likelihood"]["galaxies"]["requires"]["CAMBdata"] = None
    with pytest.warns(UserWarning, match="galaxies.*universe for CAMBdata.*became slow: bias"):
        likelihood = create(info)
    found = likelihood.log_likelihood(likelihood.theory(point := [0.31, 0.71, 1.02, 0.52]), [])
    assert found == pytest.approx(sum(universe.log_terms(*point)[:3]))


def test_a_result_that_nothing_reads_may_be_undefined():
    info = custom(
        lambda self, a: {"thing": a, "spare": np.nan},
        lambda provider, b: provider.get_result("thing") * b,
    )
    likelihood = create(info)
    assert likelihood.log_likelihood(likelihood.theory(np.array([2.0])), [3.0]) == 6


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_derived_value_is_nan_where_it_is_undefined():
    class Root(universe.Line):
        params: ClassVar = {"x": None, "own": {"derived": True}}

        def calculate(self, state, want_derived=True, **values):
            super().calculate(state, **values)
            state["derived"] = {"own": values["x"] if values["x"] > -1 else np.nan}

    info = universe.line() | {"theory": {"line": Root}}
    info["params"]["root"] = {"derived": "lambda x: np.sqrt(x)"}
    # No point is spent on the edge of "own" as such, so it takes many to place that.
    result = layg.Run(create(info), metropolis(ess=2000), layg.Learning(min_points=150)).sample(
        seed=1
    )
    x, found = result.samples[:, 0], result.summary["parameters"]
    assert result.trusted
    assert found["x"]["sd"] == pytest.approx(1, abs=4.5 / np.sqrt(4000))
    assert (np.isnan(result.derived["root"]) == (x < 0)).all()
    assert found["own"]["undefined"] == pytest.approx(scipy.stats.norm.cdf(-1), abs=0.06)


class Downstream(Theory):
    """It declares no speed."""

    params: ClassVar = {"gain": None}
    seconds = 0.0

    def get_requirements(self):
        return {"y": None}

    def calculate(self, state, want_derived=True, **values):
        time.sleep(type(self).seconds)
        state["signal"] = values["gain"] * self.provider.get_y()

    def get_signal(self):
        return self.current_state["signal"]


def two_theories():
    score = "lambda _self: -8 * np.arcsinh(_self.provider.get_signal()) ** 2"
    return {
        "theory": {"line": {"external": universe.Line, "speed": 1}, "downstream": Downstream},
        "likelihood": {"normal": {"external": score, "requires": "signal"}},
        "params": {"x": [-10, 10, 0, 1], "gain": [0.9, 1.1, 1, 0.05]},
    }


def test_a_component_with_no_speed_is_timed_and_a_resumed_run_chooses_alike(tmp_path, monkeypatch):
    monkeypatch.setattr(Downstream, "seconds", 0.02)
    with pytest.warns(UserWarning, match="downstream is emulated too.*became slow: gain"):
        run = layg.Run(create(two_theories()), metropolis())
    assert run.sample(tmp_path, seed=1).trusted

    # On a quicker machine, the choice would have been another.
    monkeypatch.setattr(Downstream, "seconds", 0.0)
    monkeypatch.setattr("layg_likelihoods.cobaya._choice._SLOW_SECONDS", 1.0)
    run = layg.Run(create(two_theories()), metropolis())
    assert fast_names(run.likelihood) == ["gain"]
    (tmp_path / "summary.json").unlink()
    summary = run.sample(tmp_path, resume=True).summary
    assert summary["trusted"]
    assert not summary["parameters"]["gain"]["fast"]


def with_survey(seconds, **declared):
    def survey(_self):
        time.sleep(seconds)
        return -0.5 * _self.provider.get_y() ** 2

    return {
        "theory": {"line": {"external": universe.Line, "speed": 1}},
        "likelihood": {"survey": {"external": survey, "requires": "y", **declared}},
        "params": {"x": [-10, 10, 0, 1]},
    }


@pytest.mark.parametrize("declared", [{}, {"speed": 3.3}])
def test_a_slow_likelihood_is_emulated_whether_it_declares_its_speed_or_not(declared):
    with pytest.warns(UserWarning, match="survey is emulated too, as it takes"):
        assert "survey" in create(with_survey(0.3, **declared)).slow


def test_a_likelihood_that_is_quicker_than_it_declares_is_not_emulated(monkeypatch):
    monkeypatch.setattr("layg_likelihoods.cobaya._choice._SLOW_SECONDS", 1.0)
    assert "survey" not in create(with_survey(0, speed=0.1)).slow


def test_a_run_that_will_spend_long_in_its_likelihoods_says_so_at_the_start():
    with pytest.warns(UserWarning, match=r"about 83 minutes .* in survey, at 0\.25 s a call"):
        create(with_survey(0, speed=4), slow=["line"])
    with warnings.catch_warnings(action="error", category=UserWarning):
        create(with_survey(0, speed=40), slow=["line"])


def test_a_periodic_peak_at_the_seam_has_half_its_mass_at_each_end():
    info = universe.line() | {"theory": {"line": universe.Line}}
    info["likelihood"]["seam"] = "lambda phase: 50 * np.cos(phase)"
    info["params"]["phase"] = {"prior": [0, 2 * np.pi], "periodic": True, "ref": 0.1}
    result = layg.Run(create(info), metropolis(ess=1000)).sample(seed=1)
    upper = np.average(result.samples[:, 1] > np.pi, weights=result.weights)
    assert upper == pytest.approx(0.5, abs=4.5 * 0.5 / np.sqrt(1000))
