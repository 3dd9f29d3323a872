"""Verdicts, best fits and profiles of a program that is given few digits."""

import numpy as np
import pytest

import layg
from tests.exact.test_rounding import MEANS, echo
from tests.runs import metropolis


def test_a_best_fit_and_a_profile_lie_at_points_that_were_written(tmp_path):
    run = layg.Run(echo(tmp_path / "log"))
    fit, profile = run.best_fit(seed=1), run.profile("a", [1.2604], seed=1)
    assert (fit.trusted, profile.trusted) == (True, True)
    assert fit.point == {"a": 1.234, "b": -0.568}
    assert fit.log_likelihood == pytest.approx(-(0.04**2))
    point = [profile.points[name][0] for name in "ab"]
    assert profile.values[0] == point[0] == 1.26
    assert profile.log_likelihood[0] == pytest.approx(-0.5 * np.sum(((point - MEANS) / 0.01) ** 2))


def test_steps_of_a_third_of_the_width_are_fine(tmp_path):
    assert layg.Run(echo(tmp_path / "log", sd=0.003), metropolis()).sample(seed=1).trusted


@pytest.mark.parametrize("learning", [layg.Learning(), None])
def test_a_format_that_is_too_coarse_is_named(tmp_path, learning):
    run = layg.Run(echo(tmp_path / "log", sd=0.007, form=".2f"), metropolis(), learning)
    with pytest.warns(layg.TrustWarning, match=r"format of [ab] \(\.2f\) is too coarse"):
        run.sample(seed=1)
