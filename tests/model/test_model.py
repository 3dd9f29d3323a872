"""Priors against SciPy, and the guards around a likelihood's fast functions."""

from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats

import layg
from layg._model.model import Model
from layg._model.prior import Prior

LAWS = [scipy.stats.uniform(-1, 4), scipy.stats.norm(3, 1e-3), scipy.stats.gamma(2, scale=5)]
PRIOR = Prior(tuple(map(layg.Parameter, "abc", [(-1, 3), *LAWS[1:]])))
POINTS = np.array([[0.1, 0.2], [0.3, 0.4], [0.5, 0.6]])


def model(**members):
    """The fast parameter comes first, and the outputs are two."""
    parameters = [layg.Parameter("fast", (0, 1), fast=True), layg.Parameter("slow", (0, 1))]
    plain = {"theory": None, "log_likelihood": lambda output, fast: output[1] + fast[0]}
    return Model(SimpleNamespace(parameters=parameters, **plain | members))


def test_the_transform_and_the_density_are_scipys():
    units = np.random.default_rng(0).random((50, 3))
    points = PRIOR.transform(units)
    assert (
        pytest.approx(np.array([law.ppf(u) for law, u in zip(LAWS, units.T, strict=True)]))
        == points.T
    )
    expected = sum(law.logpdf(x) for law, x in zip(LAWS, points.T, strict=True))
    assert PRIOR.log_density(points) == pytest.approx(expected)


@pytest.mark.parametrize("point", [[3.1, 3, 1], [0, np.inf, 1], [0, 3, -1], [np.nan, 3, 1]])
def test_the_density_is_zero_outside(point):
    assert PRIOR.log_density(np.array([point]))[0] == -np.inf


def test_the_start_and_the_width_fall_back_on_the_prior():
    assert PRIOR.start == pytest.approx([law.median() for law in LAWS])
    assert PRIOR.width[:2] == pytest.approx([2 * 0.68269, 1e-3], rel=1e-4)


def test_draws_near_a_start_at_an_edge_stay_inside():
    prior = Prior((layg.Parameter("x", (0, 1), start=0, width=0.3),))
    points = prior.draw_near_start(1000, np.random.default_rng(0), scale=10)
    assert np.isfinite(prior.log_density(points)).all()


def test_a_failure_in_the_fast_part_rejects_only_its_point():
    def score(outputs, fast):
        if (fast == 0.3).any():
            raise np.linalg.LinAlgError
        return outputs[:, 1] + fast[:, 0]

    batched, single = model(score=score), model(log_likelihood=lambda y, f: score(y[None], f[None]))
    for each in (batched, single):
        assert each.score(POINTS, POINTS) == pytest.approx([0.3, -np.inf, 1.1])


def test_a_bug_in_the_fast_part_is_raised_with_its_point():
    with pytest.raises(IndexError) as raised:
        model(log_likelihood=lambda output, fast: output[2]).score(POINTS, POINTS)
    assert "fast = 0.1, slow = 0.2" in raised.value.__notes__[0]


@pytest.mark.parametrize("returned", [1.0, np.zeros((3, 1)), np.zeros(1), None])
def test_a_batch_of_another_shape_is_refused_and_not_broadcast(returned):
    members = dict.fromkeys(("score", "derive"), lambda *_: returned)
    wrong = model(derived=[layg.Derived("x", 0), layg.Derived("y", 1)], **members)
    with pytest.raises(layg.InputError, match=r"score must return .* shape \(3,\)"):
        wrong.score(POINTS, POINTS)
    with pytest.raises(layg.InputError, match=r"derive must return .* shape \(3, 2\)"):
        wrong.derive(POINTS, POINTS)


def test_derived_values_come_from_a_position_or_a_function():
    derived = [layg.Derived("last", -1), layg.Derived("sum", lambda y, point: y[0] + point[1])]
    values = model(derived=derived).derive(10 * POINTS, POINTS)
    assert pytest.approx(np.array([[2, 4, 6], [1.2, 3.4, 5.6]])) == values.T
