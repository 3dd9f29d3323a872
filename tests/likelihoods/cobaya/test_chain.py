"""A slow first code with few parameters, which feeds a quicker one with more."""

import pickle
from typing import ClassVar

import numpy as np
import pytest
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory

import layg
from layg._run.work import work
from tests.coarse.models import assert_right, exact_draws
from tests.likelihoods.cobaya.test_camb import camb
from tests.runs import metropolis

CALLS = []


class First(Theory):
    params, speed = dict.fromkeys(["x4"]), 0.5

    def calculate(self, state, want_derived=True, x4=None):
        CALLS.append(x4)
        state["table"] = np.array([np.sinh(x4 / 4), np.sin(1.5 * x4)])

    def get_table(self):
        return self.current_state["table"]


class Second(Theory):
    """With the first, it gives the outputs of `tests.coarse.models.bent`."""

    params: ClassVar = dict.fromkeys(["x0", "x1", "x2", "x3"])

    def get_requirements(self):
        return {"table": None}

    def calculate(self, state, want_derived=True, **values):
        x, (last, wave) = (
            np.array([values[name] for name in self.params]),
            self.provider.get_table(),
        )
        state["y"] = np.append(x + 0.3 * np.append(np.sin(1.5 * x[1:]), wave), 4 * np.arcsinh(last))

    def get_y(self):
        return self.current_state["y"]


class Data(Likelihood):
    speed = 1e4

    def get_requirements(self):
        return {"y": None}

    def logp(self, **_):
        return -0.5 * np.sum(self.provider.get_y() ** 2)


def chained(speed=20, first=First, slow=None):
    guess = {"ref": 0.5, "proposal": 1}
    info = {
        "theory": {"first": {"external": first}, "second": {"external": Second, "speed": speed}},
        "likelihood": {"data": {"external": Data}},
        "params": {f"x{place}": {"prior": {"min": -20, "max": 20}, **guess} for place in range(5)},
    }
    return layg.create("likelihood", "cobaya", info=info, slow=slow)


@pytest.mark.parametrize(("speed", "first"), [(20, ["first"]), (1, None), (1e4, None)])
def test_it_is_a_chain_if_the_rest_is_slow_but_far_quicker(speed, first):
    likelihood = chained(speed)
    assert likelihood.describe().get("first_stage") == first
    assert pickle.loads(pickle.dumps(likelihood)).describe() == likelihood.describe()


def test_the_rest_runs_on_the_kept_results_of_the_first_which_leave_the_output_alone(tmp_path):
    chain, point = (likelihood := chained())._chain, np.array([0.1, 0.2, 0.3, 0.4, 0.5])
    chain.keep_in(tmp_path)
    np.testing.assert_array_equal(likelihood.theory(point), chained(speed=1).theory(point))
    other = np.array([1, -1, 2, -2, 0.5])
    expected, before = likelihood.theory(other), len(CALLS)
    np.testing.assert_array_equal(chain.finish(other, chain.kept(point)), expected)
    assert (len(CALLS), chain.columns.tolist(), chain.kept(-point)) == (before, [4], None)


@pytest.mark.slow
def test_the_first_is_called_less_than_the_whole_would_need():
    def calls_of(speed):
        CALLS.clear()
        assert_right(result := layg.Run(chained(speed), metropolis()).sample(seed=1))
        assert len(CALLS) == result.summary["calls"]["exact"]
        return len(CALLS), result

    calls, result = calls_of(20)
    assert calls < 0.8 * calls_of(1)[0]
    draws = exact_draws(5, 50)
    errors = result.surrogate.predict(draws)["second/y"][:, 4] - draws[:, 4]
    assert np.sqrt(np.mean(errors**2)) < 0.02


@pytest.mark.slow
def test_a_study_whose_trials_are_computed_by_other_jobs(tmp_path):
    study = layg.Run(chained(), metropolis()).study(tmp_path, seed=1)
    while trials := study.ask(8):
        desk = layg.Run(chained()).study(tmp_path)._desk
        desk.refresh()
        work(desk, [desk.entry(trial.id) for trial in trials], None, lambda *_: None)
    assert_right(result := study.result())
    assert result.summary["calls"]["coarse"] and not result.summary["coarse"]["dropped"]


@pytest.mark.slow
def test_on_workers():
    assert_right(result := layg.Run(chained(), metropolis(), workers=2).sample(seed=1))
    assert result.summary["calls"]["coarse"] and not result.summary["coarse"]["dropped"]


def test_a_slow_likelihood_with_a_nuisance_parameter_follows_camb(tmp_path):
    def probe(gain, _self):
        return -gain * 1e14 * _self.provider.get_Cl(units="1")["tt"][100]

    info = camb(probe, {"Cl": {"tt": 200}})
    info["params"]["gain"] = [1, 2]
    likelihood = layg.create("likelihood", "cobaya", info=info, slow="probe")
    (chain := likelihood._chain).keep_in(tmp_path)
    single = likelihood.log_likelihood(likelihood.theory(point := np.array([0.12, 70, 1])), [])
    double = likelihood.log_likelihood(chain.finish(point * [1, 1, 2], chain.kept(point)), [])
    assert single < -1 and double == pytest.approx(2 * single)


class Secretive(First):
    """It passes on an object, which no numbers can stand for."""

    def calculate(self, state, want_derived=True, x4=None):
        super().calculate(state, x4=x4)
        state["table"] = state["table"].copy

    def get_table(self):
        return self.current_state["table"]()


def test_a_rest_that_needs_more_than_numbers_costs_only_the_saving():
    assert "first_stage" not in chained(first=Secretive).describe()
    run = layg.Run(chained(first=Secretive, slow="second"), metropolis())  # which is not tried out
    with pytest.warns(UserWarning, match="Every call ran all the slow components"):
        assert_right(run.sample(seed=1))
