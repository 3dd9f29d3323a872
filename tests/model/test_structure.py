"""Outputs in the forms that models return."""

from collections import namedtuple

import numpy as np
import pytest

import layg
from tests.curve import DATA, NOISE, TIMES, curve, decay, score
from tests.runs import metropolis

Pair = namedtuple("Pair", "flux rate")
# How each form is made, and how the curve is taken from one output or from a batch.
FORMS = {
    "dictionary": (lambda x: {"flux": curve(x), "more": {"rate": x[1]}}, lambda o: o["flux"]),
    "tuple": (lambda x: (curve(x), x), lambda o: o[0]),
    "named tuple": (lambda x: Pair(curve(x), x[1]), lambda o: o.flux),
    "table": (lambda x: np.array([curve(x), TIMES]), lambda o: o[..., 0, :]),
}


def linear_sd(kept):
    """Of the height, from the Fisher matrix."""
    slopes = np.array([curve([1, 0.7]), -TIMES * curve([2, 0.7])])[:, kept] / NOISE
    return np.sqrt(np.linalg.inv(slopes @ slopes.T)[0, 0])


@pytest.mark.parametrize("form", FORMS)
def test_every_user_of_the_output_gets_its_form_back(form, tmp_path):
    theory, pick = FORMS[form]
    derived = [layg.Derived("first", lambda output, point: pick(output)[0])]
    likelihood = decay(theory, lambda output, fast: score(pick(output), fast), derived=derived)
    result = layg.Run(likelihood, metropolis()).sample(tmp_path, seed=1)
    assert result.trusted
    assert result.summary["parameters"]["height"]["sd"] == pytest.approx(linear_sd(...), rel=0.2)
    assert result.derived["first"] == pytest.approx(result.samples[:, 0], abs=1e-3)
    assert pick(result.predictions(5)).shape == (5, 40)
    point = result.samples[0]
    assert pick(layg.Surrogate.load(tmp_path).predict(point)) == pytest.approx(curve(point), 0.01)

    # The store alone has lost the form, which the folder's summary keeps.
    (tmp_path / "surrogate.npz").unlink()
    assert pick(layg.Result.load(tmp_path).predictions(5)).shape == (5, 40)


def test_a_mask_is_honoured():
    result = layg.Run(decay(lambda x: np.ma.array(curve(x), mask=TIMES < 1)), metropolis()).sample(
        seed=1
    )
    found = result.summary["parameters"]["height"]["sd"]
    assert found == pytest.approx(linear_sd(TIMES >= 1), rel=0.3)
    assert (result.predictions(3).mask == (TIMES < 1)).all()


@pytest.mark.parametrize(
    ("theory", "message"),
    [
        (lambda x: np.ma.masked_greater(curve(x), DATA), "another mask"),
        (lambda x: {round(x[0], 9): curve(x)}, "keys"),
        (lambda x: {"flux": curve(x), "unit": "Jy"}, "Jy"),
    ],
)
def test_a_form_that_cannot_be_emulated_is_refused(theory, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Run(decay(theory, lambda output, fast: 0.0), metropolis()).sample(seed=1)
