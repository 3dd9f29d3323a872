"""A Cobaya input as a likelihood, against Cobaya's own values and against closed forms."""

import logging
import sys
from typing import ClassVar

import numpy as np
import pytest
from cobaya import mpi
from cobaya.theories.cosmo import PowerSpectrumInterpolator
from cobaya.theory import Theory
from cobaya.yaml import yaml_load

import layg
from tests.likelihoods.cobaya import universe

SLOW, FAST = np.array([0.31, 0.71, 0.52]), np.array([1.02])
POINT = np.array([0.31, 0.71, 1.02, 0.52])


def create(info, **options):
    return layg.create("likelihood", "cobaya", info=info, **options)


def custom(calculate, score, **blocks):
    """A theory of `a` whose state is `calculate(self, a)`, scored by `score(provider, b)`."""

    class Custom(Theory):
        params: ClassVar = {"a": None}

        def get_can_provide(self):
            return ["thing"]

        def calculate(self, state, want_derived=True, **values):
            state.update(calculate(self, values["a"]))

    def likelihood(b, _self=None):
        return score(_self.provider, b)

    return {
        "theory": {"custom": {"external": Custom}},
        "likelihood": {"like": {"external": likelihood, "requires": "thing"}},
        "params": {"a": {"prior": [-3, 3]}, "b": {"prior": [-3, 3], "ref": 0.5}},
    } | blocks


def fast_names(likelihood):
    return [parameter.name for parameter in likelihood.parameters if parameter.fast]


def test_parameters_follow_the_input():
    likelihood = create(universe.INPUT)
    om, h, bias, _ = likelihood.parameters
    assert likelihood.slow == ["primordial", "universe"]
    assert fast_names(likelihood) == ["bias"]
    assert (om.prior, om.start, om.width, om.label) == ((0.1, 0.6), 0.33, 0.02, r"\Omega_m")
    assert (h.start, h.width) == pytest.approx((0.69, 0.01), rel=0.01)
    assert (bias.prior.mean(), bias.prior.std()) == (1, 0.05)
    assert {d.name: d.label for d in likelihood.derived}["age"] == "t_0"


def test_values_are_those_of_the_formulae():
    likelihood = create(universe.INPUT)
    output = likelihood.theory(SLOW)
    likelihood.theory(SLOW * 1.01)
    *parts, tie = universe.log_terms(*POINT)
    assert likelihood.log_likelihood(output, FAST) == pytest.approx(sum(parts), abs=1e-3)
    assert likelihood.log_prior(POINT) == pytest.approx(tie)

    age = 6.5 / 0.71 / 0.31**0.3
    expected = {"H0": 71, "age": age, "product": age * 1.02, "chi2__BAO": -2 * parts[0]}
    expected |= {
        f"chi2__{n}": -2 * p
        for n, p in zip(["distances", "galaxies", "ladder"], parts, strict=True)
    }
    found = {d.name: d.value(likelihood.compress(output), POINT) for d in likelihood.derived}
    assert found == pytest.approx(expected, abs=2e-3)


def test_a_process_that_never_called_the_theory_can_score_its_output():
    first, second = create(universe.INPUT), create(universe.INPUT)
    output, calls = first.theory(SLOW), universe.CALLS.total()
    assert second.log_likelihood(output, FAST) == first.log_likelihood(output, FAST)
    assert universe.CALLS.total() == calls


def test_a_theory_that_says_it_is_fast_is_not_emulated_unless_a_slow_one_needs_it():
    info = yaml_load(universe.INPUT)
    info["theory"]["primordial"]["speed"] = 1e5
    assert create(info).slow == ["primordial", "universe"]
    assert fast_names(create(info, slow=["primordial"])) == ["om", "h", "bias"]
    with pytest.raises(layg.InputError, match="Did you mean 'universe'"):
        create(info, slow=["univers"])


def test_a_theory_after_the_boltzmann_code_runs_unmodified():
    class Foreground(Theory):
        params: ClassVar = {"dust": None}

        def get_requirements(self):
            return {"Hubble": {"z": universe.Z}}

        def get_foreground(self):
            return lambda: self.current_state["params"]["dust"] * self.provider.get_Hubble(0.3)

    info = yaml_load(universe.INPUT)
    info["theory"]["foreground"] = {"external": Foreground}
    info["params"]["dust"] = {"prior": [0, 1]}
    info["likelihood"]["dusty"] = {
        "external": lambda _self: _self.provider.get_foreground()(),
        "requires": "foreground",
    }
    likelihood = create(info)
    assert fast_names(likelihood) == ["bias", "dust"]
    output = likelihood.theory(SLOW)
    low, high = (likelihood.log_likelihood(output, [1, dust]) for dust in (0, 0.25))
    assert high - low == pytest.approx(0.25 * universe.hubble(0.3, 0.31, 0.71))


def test_a_parameter_that_a_theory_asks_for_only_when_needed_is_slow():
    class Late(Theory):
        params: ClassVar = {"a": None}

        def must_provide(self, **requirements):
            return ["b"]

        def get_thing(self):
            return self.current_state["params"]["a"] + self.provider.get_param("b")

    info = custom(None, lambda provider, b: provider.get_thing(), theory={"late": Late})
    assert fast_names(create(info)) == []


def test_without_a_theory_the_likelihood_itself_is_learned():
    calls = []

    def slow(x, y):
        calls.append(x)
        return -0.5 * (x - 1) ** 2 - 2 * (y - x) ** 2, {"total": x + y}

    info = {
        "likelihood": {
            "slow": {"external": slow, "output_params": ["total"]},
            "quick": {"external": "lambda c: -0.5 * c**2", "speed": 1e4},
        },
        "params": {"x": [-9, 9, 0, 1], "y": [-9, 9, 0, 1], "c": [-9, 9, 0, 1], "total": None},
    }
    likelihood = create(info)
    assert fast_names(likelihood) == ["c"]
    sampler = layg.create("sampler", "metropolis", ess=400, r_hat=1.03)
    summary = layg.Run(likelihood, sampler).sample(seed=1).summary
    assert len(calls) == summary["calls"]["exact"] < 80
    total, sd = summary["parameters"]["total"], np.sqrt(4.25)
    assert abs(total["mean"] - 2) < 4 * sd / np.sqrt(summary["ess"])
    assert abs(total["sd"] / sd - 1) < 4 / np.sqrt(2 * summary["ess"])


def test_any_nesting_of_numbers_is_played_back():
    z, k = np.linspace(0, 1, 4), np.geomspace(0.01, 1, 9)

    def calculate(self, a):
        spline = PowerSpectrumInterpolator(z, k, a + np.log(np.outer(1 + z, k)), logP=True)
        nested = {("x", 1): [np.array([[a, 2 * a]]), (a**2, "text", None)], "rows": np.arange(2)}
        return {"thing": (nested, spline), "unused": object()}

    def score(provider, b):
        nested, spline = provider.get_result("thing")
        table, (square, *constants) = nested["x", 1]
        assert constants == ["text", None]
        return b + table[0, nested["rows"]].sum() + square + spline.logP(0, 0.1)

    likelihood = create(custom(calculate, score))
    found = likelihood.log_likelihood(likelihood.theory(np.array([0.5])), [2.0])
    assert found == pytest.approx(2 + 1.5 + 0.25 + 0.5 + np.log(0.1))


def test_a_grid_survives_the_rounding_errors_of_an_emulator():
    info = custom(
        lambda self, a: {"thing": ([0.1, 0.7], a)},
        lambda provider, b: provider.get_result("thing")[0].index(0.7),
    )
    likelihood = create(info)
    outputs = np.array([likelihood.compress(likelihood.theory([a])) for a in (1.0, 2.0)])
    assert likelihood.score(outputs * (1 + 1e-13), np.zeros((2, 1))).tolist() == [1, 1]


def keep_outside_state(self, a):
    self.value = a
    return {"thing": 0.0}


@pytest.mark.parametrize(
    ("calculate", "score", "message"),
    [
        (
            lambda self, a: {"thing": lambda: a},
            lambda provider, b: provider.get_result("thing")(),
            r"thing \(function\)",
        ),
        (
            lambda self, a: {"thing": np.ones(int(a))},
            lambda provider, b: provider.get_result("thing").sum(),
            "custom / thing cannot be emulated: its shape",
        ),
        (
            keep_outside_state,
            lambda provider, b: provider.model.theory["custom"].value,
            "like gives ln L = 2 in place of 1",
        ),
    ],
)
def test_a_named_theory_that_cannot_be_played_back_is_refused(calculate, score, message):
    likelihood = create(custom(calculate, score), slow=["custom"])
    with pytest.raises(layg.InputError, match=message):
        for a in (1.0, 2.0):
            likelihood.theory(np.array([a]))


def test_a_failure_is_a_rejected_point_unless_the_input_says_to_stop():
    info = yaml_load(universe.INPUT)
    info["theory"]["universe"]["largest_om"] = 0.2
    with pytest.raises(ValueError, match=r"universe.*too much matter"):
        create(info).theory(SLOW)
    with pytest.raises(layg.ModelError, match="too much matter"):
        create(info | {"stop_at_error": True}).theory(SLOW)


def test_stop_at_error_stops_at_the_first_error():
    info = yaml_load(universe.INPUT) | {"stop_at_error": True}
    info["theory"]["universe"]["largest_om"] = 0.2
    calls = universe.CALLS.total()
    with pytest.raises(layg.ModelError):
        layg.Run(create(info), learning=layg.Learning(max_exact_calls=8)).sample(seed=1)
    assert universe.CALLS.total() == calls + 1


def test_the_reference_fast_values_need_not_suit_every_slow_point():
    def score(provider, b):
        return (
            np.log(b - provider.get_result("thing")) if b > provider.get_result("thing") else {}[0]
        )

    prior = {"order": "lambda a, b: 0 if a < b else -np.inf"}
    likelihood = create(custom(lambda self, a: {"thing": a}, score, prior=prior))
    assert likelihood.log_likelihood(likelihood.theory(np.array([1.0])), [2.0]) == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Universe\n", "Universe\n    growht: 2\n", "did you mean 'growth'"),
        ("Distances", "Distance", "Distance"),
        ("likelihood:", "likelihoods:", "no `likelihood` block"),
        ("ref: 0.33", "ref: 0.7", "start of 'om'"),
        ("{latex: t_0}", "{prior: [0, 1], drop: true, typo: 1}", "unknown options"),
    ],
)
def test_mistakes_are_input_errors(old, new, message):
    with pytest.raises(layg.InputError, match=message):
        create(universe.INPUT.replace(old, new))


def test_logging_and_the_hook_for_exceptions_are_left_alone():
    before = logging.root.level, list(logging.root.handlers), sys.excepthook
    create(universe.INPUT)
    assert (logging.root.level, logging.root.handlers, sys.excepthook) == before


def test_mpi4py_without_a_library_is_no_obstacle(monkeypatch):
    disabled = []

    def get_mpi():
        if not disabled:
            raise RuntimeError("cannot load MPI library")

    monkeypatch.setattr(mpi, "get_mpi", get_mpi)
    monkeypatch.setattr(mpi, "set_mpi_disabled", lambda: disabled.append(True))
    create(universe.INPUT)
    assert disabled


def test_a_periodic_parameter_stays_periodic():
    phase = {"prior": {"min": 0, "max": 6.28}, "periodic": True}
    info = {
        "likelihood": {"seam": "lambda phase, x: np.cos(phase) - x**2"},
        "params": {"phase": phase, "x": {"prior": {"min": -1, "max": 1}}},
    }
    parameters = layg.create("likelihood", "cobaya", info=info, slow=["seam"]).parameters
    assert {p.name: p.periodic for p in parameters} == {"phase": True, "x": False}
