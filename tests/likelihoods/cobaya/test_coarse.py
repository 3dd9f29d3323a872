"""Cheaper options of the emulated components, as the coarse model."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import camb
import cobaya
import numpy as np
import pytest
from cobaya.theory import Theory
from cobaya.yaml import yaml_dump

import layg
from layg_likelihoods.cobaya._loader import load
from tests.likelihoods.cobaya import test_camb, universe
from tests.likelihoods.cobaya.test_likelihood import FAST, POINT, SLOW, create

X = np.array([0.5])
ROUGH = {"extra_args": {"terms": 2}}


class Series(Theory):
    """The first terms of scale × exp(x), in each of `size` places."""

    params: ClassVar = {"x": None}
    extra_args: ClassVar = {"terms": 3, "scale": 2}
    size, largest, gap, speed = 1, 9, False, 1

    def calculate(self, state, want_derived=True, x=None):
        if x > self.largest:
            raise ValueError("too far")
        terms = np.cumprod([1.0, *(x / np.arange(1, self.extra_args.get("terms", 1)))])
        state["y"] = np.full(self.size, self.extra_args["scale"] * terms.sum())
        state["unused"] = np.nan if self.gap else 0.0

    def get_y(self):
        return self.current_state["y"]


class Meshed(Series):
    coarse: bool

    def initialize(self):
        self.extra_args["terms"] = 1 if self.coarse else 3


def series(**options):
    """Its ln L is y."""
    score = {"external": "lambda _self: _self.provider.get_y()[0]", "requires": "y"}
    return {
        "theory": {"series": {"class": f"{__name__}.Series", **options}},
        "likelihood": {"score": score},
        "params": {"x": {"prior": [-3, 3], "ref": 0.1, "proposal": 1}},
    }


def wrapped(theory="Series", **options):
    wrapper = {"class": "layg_likelihoods.cobaya.Learned", "wraps": f"{__name__}.{theory}"}
    return series(**wrapper, **options)


def values(likelihood, *models):
    return [likelihood.log_likelihood(model(X), []) for model in models]


@pytest.mark.parametrize(
    "build",
    [
        lambda: create(series(), coarse={"series": ROUGH}),
        lambda: create(yaml_dump(wrapped(coarse=ROUGH))),
        lambda: create(wrapped(coarse={"size": 2}), coarse={"series": ROUGH}),
    ],
    ids=["option", "input", "both"],
)
def test_each_model_gives_its_own_result_at_one_point(build):
    likelihood = build()
    coarse, theory = likelihood.coarse, likelihood.theory
    assert values(likelihood, coarse, theory, coarse, theory) == [3, 3.25, 3, 3.25]
    assert values(likelihood, pickle.loads(pickle.dumps(coarse))) == [3]
    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(values, likelihood, coarse, theory).result() == [3, 3.25]
    assert likelihood.describe()["coarse"] == {"series": ROUGH}


def test_a_result_that_was_paid_for_stays_the_theorys():
    likelihood = create(series(), coarse={"series": ROUGH})
    x = likelihood._take_paid()[0]
    assert likelihood.log_likelihood(likelihood.coarse(x), []) == pytest.approx(2 + 2 * x[0])
    assert x.tobytes() in likelihood._paid


def test_a_chain_of_theories_with_a_fast_parameter():
    likelihood = create(universe.INPUT, coarse={"universe": {"growth": 1.1}})
    for model, growth in ((likelihood.coarse, 1.1), (likelihood.theory, 1)):
        expected = sum(universe.log_terms(*POINT * [1, 1, 1, growth])[:3])
        assert likelihood.log_likelihood(model(SLOW), FAST) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [(ROUGH, 6), ({"extra_args": {"terms": None}}, 4), ({"extra_args": None}, 3.25)],
)
def test_options_are_merged_and_none_removes_one(changes, expected):
    info = series(extra_args={"terms": 3, "scale": 4})
    before = copy.deepcopy(info)
    likelihood = create(info, coarse={"series": changes})
    assert values(likelihood, likelihood.coarse, likelihood.theory) == [expected, 6.5]
    assert info == before


@pytest.mark.parametrize("info", [series(), wrapped(), wrapped(coarse=None)])
def test_without_the_option_there_is_no_coarse_model(info):
    likelihood = create(info)
    assert likelihood.coarse is None
    assert list(likelihood.describe()) == ["input", "emulated", "components"]


def test_a_theory_keeps_an_option_of_its_own_by_that_name():
    likelihood = create(wrapped("Meshed", coarse=True))
    assert (likelihood.coarse, values(likelihood, likelihood.theory)) == (None, [2])


def test_a_failure_is_the_coarse_models_alone():
    likelihood = create(series(), coarse={"series": {"largest": 0}})
    with pytest.raises(ValueError, match="too far"):
        likelihood.coarse(X)
    assert values(likelihood, likelihood.theory) == [3.25]


def test_a_gap_that_no_likelihood_reads_is_no_failure():
    likelihood = create(series(gap=True), slow="series", coarse={"series": ROUGH})
    assert np.isfinite(likelihood.coarse(X)).all()


def test_another_layout_is_refused_whichever_model_comes_first():
    likelihood = create(series(), coarse={"series": {"size": 2}})
    likelihood.theory(X)
    with pytest.raises(layg.InputError, match="`coarse`, series / y has another shape"):
        likelihood.coarse(X)
    assert values(likelihood, likelihood.theory) == [3.25]

    likelihood = create(series(), coarse={"series": {"size": 2}})
    likelihood.compress(likelihood.coarse(X))
    with pytest.raises(layg.InputError, match=r"series / y .* with the options in `coarse`"):
        likelihood.theory(X)


@pytest.mark.parametrize(
    ("coarse", "message"),
    [
        ({"seris": ROUGH}, "Did you mean 'series'"),
        ({"score": {"speed": 5}}, "score, which is not emulated"),
        ({"series": {"sise": 2}}, "`coarse`.*did you mean 'size'"),
        ({"series": {}}, "changes no option"),
        ({"series": {"extra_args": {"terms": 3}}}, "changes no option"),
        ({"series": 2}, "must hold options of series"),
        ({}, "options by component"),
        ("series", "options by component"),
    ],
)
def test_bad_options_are_refused_before_any_call(coarse, message, monkeypatch):
    monkeypatch.setattr(Series, "calculate", lambda *_, **__: pytest.fail("It was called."))
    with pytest.raises(layg.InputError, match=message):
        create(series(), slow="series", coarse=coarse)


def test_an_instance_cannot_be_in_two_models():
    info = series() | {"theory": {"series": Series()}}
    with pytest.raises(layg.InputError, match="Give its class"):
        create(info, coarse={"series": ROUGH})


def test_layg_run_follows_the_input_and_a_test_checks_it(tmp_path, capsys):
    path = tmp_path / "input.yaml"
    path.write_text(yaml_dump(wrapped(coarse=ROUGH)))
    likelihood = load(path).likelihood
    assert values(likelihood, likelihood.coarse) == [3]
    assert "Coarse    series\n" in capsys.readouterr().err
    path.write_text(yaml_dump(wrapped(coarse={"sise": 2}) | {"test": True}))
    with pytest.raises(layg.InputError, match="sise"):
        load(path)


def test_cobaya_takes_the_wrappers_option():
    with cobaya.get_model(wrapped(coarse=ROUGH)) as model:
        likelihood = model.theory["series"]._layg_server._likelihood
        assert values(likelihood, likelihood.coarse, likelihood.theory) == [3, 3.25]


def test_camb_gives_what_it_would_alone_with_those_settings():
    def tt(_self):
        return _self.provider.get_Cl(ell_factor=True)["tt"][150]

    power = {"z": [0, 1], "k_max": 0.5, "nonlinear": False}
    info = test_camb.camb(tt, {"Cl": {"tt": 200}, "Pk_grid": power})
    rough, slow = {"AccuracyBoost": 0.7, "lens_potential_accuracy": 0}, np.array([0.12, 68.0])
    camb.free_global_memory()
    with cobaya.get_model(info | {"theory": {"camb": {"extra_args": rough}}}) as model:
        expected = model.loglike(slow, return_derived=False)
    likelihood = create(info, slow="camb", coarse={"camb": {"extra_args": {"AccuracyBoost": 0.7}}})
    outputs = likelihood.theory(slow), likelihood.coarse(slow)
    precise, found = (likelihood.log_likelihood(output, []) for output in outputs)
    assert found == pytest.approx(expected, rel=1e-12)
    assert 1e-6 < abs(found / precise - 1) < 0.05
