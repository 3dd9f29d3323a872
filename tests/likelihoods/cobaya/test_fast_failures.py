"""What the fast part does at its reference values says nothing about the slow parameters."""

import math
from typing import ClassVar

import numpy as np
import pytest
from cobaya.log import LoggedError
from cobaya.theory import Theory

import layg
from tests.likelihoods.cobaya.test_likelihood import create, custom, keep_outside_state
from tests.runs import metropolis


class Slow(Theory):
    params: ClassVar = {"a": None}
    speed = 1
    spare = 0.0

    def calculate(self, state, want_derived=True, a=None):
        state.update(y=a, spare=self.spare)

    def get_y(self):
        return self.current_state["y"]


class Gap(Theory):
    params: ClassVar = {"b": None, "copy": None, "gap": {"derived": True}}
    speed = 1e5
    raises = True

    def calculate(self, state, want_derived=True, b=None, copy=None):
        if b <= copy and not self.raises:
            return False
        state["derived"] = {"gap": math.log(b - copy)}
        return True


def refuse():
    raise LoggedError("test", "b is too small")


def model(kind, **blocks):
    """a is N(0, 1), and b - a is Gamma(2). The fast part fails for a > 1 at the reference."""
    data = {"external": lambda _self: -0.5 * _self.provider.get_y() ** 2, "requires": "y"}
    theory, params = {"slow": {"external": Slow}}, {"a": [-6, 6, 0, 1], "b": [-6, 30, 1, 1]}
    gap = {
        "raises": lambda a, b: math.log(b - a) - (b - a),
        "refuses": lambda a, b: math.log(b - a) - (b - a) if b > a else refuse(),
        "nan": lambda a, b: math.log(b - a) - (b - a) if b > a else math.nan,
        "zero": lambda a, b: math.log(b - a) - (b - a) if b > a else -math.inf,
    }.get(kind, lambda a, b, gap: gap - (b - a))
    if kind.startswith("theory"):
        theory = {"gap": {"external": Gap, "raises": kind == "theory raises"}} | theory
        params |= {"copy": "lambda a: a", "gap": None}
        gap = lambda a, b, _self: _self.provider.get_param("gap") - (b - a)  # noqa: E731
        gap = {"external": gap, "requires": ["gap"]}
    elif kind == "input":
        params["gap"] = lambda a, b: math.log(b - a)
    elif kind == "derived":
        gap = lambda a, b: np.log(max(b - a, 1e-300)) - (b - a)  # noqa: E731
        params["gap"] = {"derived": lambda a, b: math.log(b - a)}
    return {"theory": theory, "likelihood": {"own": gap, "data": data}, "params": params} | blocks


KINDS = ["raises", "refuses", "nan", "zero", "theory raises", "theory is false", "input", "derived"]
ORDER = {"order": lambda a, b: 0 if a < b else -np.inf}


@pytest.mark.parametrize("spare", [0.0, np.nan])
@pytest.mark.parametrize("stop_at_error", [False, True])
@pytest.mark.parametrize("prior", [None, ORDER])
@pytest.mark.parametrize("kind", KINDS)
def test_the_slow_results_are_kept(kind, prior, stop_at_error, spare):
    info = model(kind, prior=prior, stop_at_error=stop_at_error)
    info["theory"]["slow"]["spare"] = spare
    likelihood = create(info)
    assert likelihood.slow == ["slow"]
    for a in (1.0, 2.0):  # the first is where the model was tried out
        assert np.isfinite(output := likelihood.theory(np.array([a]))).all()
        expected = -0.5 * a**2 + math.log(3) - 3
        assert likelihood.log_likelihood(output, [a + 3]) == pytest.approx(expected)
    if prior:
        assert likelihood.log_prior(np.array([2.0, 1.0])) == -np.inf


@pytest.mark.filterwarnings("ignore:log_likelihood failed")
@pytest.mark.parametrize("kind", ["theory raises", "derived"])
def test_the_posterior_is_whole(kind, caplog):
    likelihood = create(model(kind, stop_at_error=True))
    result = layg.Run(likelihood, metropolis(ess=1000)).sample(seed=1)
    above = np.average(result.samples[:, 0] > 1, weights=result.weights)
    assert result.trusted
    assert above == pytest.approx(0.1587, abs=4.5 * np.sqrt(0.16 * 0.84 / 1000))
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_playback_is_checked_at_other_fast_values():
    def score(provider, b):
        return provider.model.theory["custom"].value + math.log(b - 1)

    likelihood = create(custom(keep_outside_state, score), slow=["custom"])
    with pytest.raises(layg.InputError, match="like gives ln L"):
        for a in (1.0, 2.0):
            likelihood.theory(np.array([a]))


@pytest.mark.parametrize(
    ("block", "broken", "message"),
    [
        ("likelihood", lambda b: b.real_part, "AttributeError"),
        ("params", {"derived": "lambda b: nump.sqrt(b)"}, "nump"),
    ],
)
def test_a_fast_part_that_is_broken_everywhere_stops_at_the_first_call(block, broken, message):
    info = model("raises")
    info[block]["broken"] = broken
    with pytest.raises(layg.ModelError, match=message):
        create(info).theory(np.array([0.5]))
