"""Outputs in the forms that models return."""

import dataclasses
import sys
from collections import defaultdict, namedtuple

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

import layg
from layg import plots
from layg._exact.theory import Theory
from layg._model.structure import Structure
from layg._run.parts import Parts
from layg.testing import check_likelihood
from tests.curve import DATA, NOISE, PARAMETERS, TIMES, curve, decay, score
from tests.runs import metropolis

Pair = namedtuple("Pair", "flux rate")
# How each form is made, and how the curve is taken from one output or from a batch.
FORMS = {
    "dictionary": (lambda x: {"flux": curve(x), "more": {"rate": x[1]}}, lambda o: o["flux"]),
    "tuple": (lambda x: (curve(x), x), lambda o: o[0]),
    "named tuple": (lambda x: Pair(curve(x), x[1]), lambda o: o.flux),
    "table": (lambda x: np.array([curve(x), TIMES]), lambda o: o[..., 0, :]),
    "complex": (lambda x: x[1] + 1j * curve(x), lambda o: o.imag),
    "series": (lambda x: pd.Series(curve(x), TIMES)[::-1], lambda o: o.T.sort_index().values.T),
}


class Length(np.ndarray):
    """Like another library's quantity."""

    unit = "km"

    def metres(self):
        return 1000 * np.asarray(self)


class Curve(Pair):
    def total(self):
        return self.flux.sum()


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
        (lambda x: pd.Series(curve(x), TIMES * x[1]), "index of the output changed"),
        (lambda x: curve(x) + (0 if x[0] == 1.8 else 1j), "was real before"),
        (lambda x: np.rec.fromarrays([curve(x), TIMES]), "dictionary of its fields"),
        (lambda x: scipy.sparse.csr_array(curve(x)[None]), "toarray"),
        (lambda x: dataclasses.make_dataclass("Own", ["flux"])(curve(x)), "asdict"),
    ],
)
def test_a_form_that_cannot_be_emulated_is_refused(theory, message):
    with pytest.raises(layg.InputError, match=message):
        layg.Run(decay(theory, lambda output, fast: 0.0), metropolis()).sample(seed=1)


def first_calls(likelihood):
    evaluator = Parts(likelihood, layg.Learning()).evaluator
    evaluator.add(evaluator.compute(np.array([[1.8, 0.6], [2, 0.7]])))


def at_rate(slow):
    return xr.DataArray(curve(slow), {"time": TIMES, "rate": slow[1]}, "time")


@pytest.mark.parametrize(
    ("theory", "blind", "seeing", "message"),
    [
        (lambda x: curve(x).view(Length), np.sum, lambda o: o.metres().sum(), "Length"),
        (lambda x: np.eye(2).view(np.matrix) + x, np.sum, lambda o: (o * o).sum(), "numpy.matrix"),
        (lambda x: Curve(curve(x), 1), lambda o: o.flux[0], lambda o: o.total(), "Curve"),
        (lambda x: defaultdict(float, a=x[0]), lambda o: o["a"], lambda o: o["b"], "defaultdict"),
        (at_rate, lambda o: float(o[0]), lambda o: float(o["rate"]), "coordinate 'rate'"),
    ],
)
def test_what_cannot_be_kept_is_refused_only_if_it_is_used(theory, blind, seeing, message):
    first_calls(decay(theory, lambda output, fast: -((blind(output) - 1) ** 2)))
    with pytest.raises(layg.InputError, match=f"{message}.*log_likelihood depends on it"):
        first_calls(decay(theory, lambda output, fast: -((seeing(output) - 1) ** 2)))


def test_a_unit_must_not_change_and_is_not_dropped_in_silence():
    def theory(slow):
        length = curve(slow).view(Length)
        length.unit = "km" if slow[0] < 2 else "m"
        return length

    with layg.LearnAsYouGo(theory, np.mean) as function:
        with pytest.warns(UserWarning, match="without the unit km"):
            function([1, 1])
        with pytest.raises(layg.InputError, match="has the unit m, but had the unit km"):
            function([3, 1])


@pytest.mark.parametrize(
    "chi_square", [lambda o: (o[:, 0] ** 2).sum(), lambda o: (o**2).sum()], ids=["index", "sum"]
)
def test_a_likelihood_that_was_written_for_arrays_still_gets_them(chi_square):
    def theory(slow):
        return pd.DataFrame({"residual": (curve(slow) - DATA) / NOISE, "spare": 0.0})

    derived = [layg.Derived("first", lambda output, _: output["residual"][0])]
    likelihood = decay(theory, lambda output, fast: -0.5 * chi_square(output), derived=derived)
    with pytest.warns(UserWarning, match="log_likelihood fails on the labelled output"):
        fit = layg.Run(likelihood).best_fit(seed=1)
    point = list(fit.point.values())
    assert fit.log_likelihood == pytest.approx(score(curve(point), []))
    assert fit.derived["first"] == pytest.approx((point[0] - DATA[0]) / NOISE)


class Gauges:
    """Its data are in another order than its theory's."""

    parameters, observed = PARAMETERS, pd.Series(DATA, TIMES)[::-1]
    derived = (layg.Derived("first", lambda output, _: output.loc[0.0]),)

    def theory(self, slow):
        return pd.Series(curve(slow), TIMES)

    def log_likelihood(self, output, fast):
        return -0.5 * (((output - self.observed) / NOISE) ** 2).sum()

    def score(self, outputs, fast):
        return -0.5 * (((outputs - self.observed) / NOISE) ** 2).sum(axis=1)


class Whitened(Gauges):
    derived = ()

    def compress(self, output):
        return (output - self.observed) / NOISE

    def score(self, outputs, fast):
        return -0.5 * (outputs**2).sum(axis=1)


@pytest.mark.parametrize("likelihood", [Gauges(), Whitened()])
def test_score_and_compress_match_by_label(likelihood):
    check_likelihood(likelihood)
    fit = layg.Run(likelihood).best_fit(seed=1)
    assert fit.log_likelihood == pytest.approx(score(curve(list(fit.point.values())), []))


def test_any_slow_function_keeps_its_labels():
    with layg.LearnAsYouGo(Gauges().theory, lambda output: output.loc[5.0]) as function:
        for point in np.random.default_rng(0).normal([2, 0.7], 0.02, (60, 2)):
            assert function(point).loc[5.0] == pytest.approx(curve(point)[-1], abs=1e-3)
    assert function.counts.emulated


def test_a_saved_emulator_gives_arrays_where_pandas_is_missing(tmp_path, monkeypatch):
    layg.Run(Whitened(), metropolis()).sample(tmp_path, seed=1)
    labelled = layg.Surrogate.load(tmp_path).predict([2, 0.7])
    assert labelled.index.tolist() == TIMES.tolist()
    drawn = plots.predictions(tmp_path, TIMES, Gauges.observed).axes[0].lines[1].get_ydata()
    assert drawn.astype(float) == pytest.approx(DATA)
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.warns(UserWarning, match="needs pandas"):
        surrogate = layg.Surrogate.load(tmp_path)
    assert surrogate.predict([2, 0.7]).tolist() == labelled.tolist()


def test_a_store_serves_labels_that_have_moved_or_are_renamed(tmp_path):
    def use(names, point):
        def theory(x):  # its two outputs are equal at the stored point
            values = {"up": max(x[0], 0), "rising": max(x[0], 0), "down": max(x[0] - 1, 0)}
            return {name: float(values[name]) for name in names}

        learning = layg.Learning(store=tmp_path)
        with layg.LearnAsYouGo(theory, lambda output: output["down"], learning) as function:
            return function([point])

    use(["up", "down"], 2)
    use(["up", "down"], -0.5)
    use(["rising", "down"], -0.25)
    assert use(["down", "up"], 2) == {"down": 1, "up": 2}


def test_ranks_must_agree_on_the_order():
    theory = Theory()
    theory.adopt(Structure.of({"a": 1.0, "b": 2.0}))
    with pytest.raises(layg.InputError, match="another rank"):
        theory.adopt(Structure.of({"b": 2.0, "a": 1.0}))


def test_complex_results_are_stored_as_a_run_would_store_them(tmp_path):
    layg.Store(tmp_path).add([[1.0]], [[1 + 2j, 3j]])
    assert layg.Store(tmp_path).read()[1].tolist() == [[1, 2, 0, 3]]


def test_complex_results_that_are_added_come_back_complex():
    points = np.linspace(0, 1, 40)[:, None]
    with layg.LearnAsYouGo(lambda x: np.exp(1j * x), lambda output: output.imag) as function:
        function.add(points, np.exp(1j * points))
        assert function([0.51]) == pytest.approx(np.exp([0.51j]), abs=1e-4)
    assert (function.counts.exact, function.counts.emulated) == (1, 1)
