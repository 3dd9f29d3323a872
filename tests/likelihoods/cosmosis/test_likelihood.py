"""What is emulated, against CosmoSIS's own values and against quadrature."""

import pickle

import numpy as np
import pytest
from scipy.integrate import trapezoid

import layg
from tests.likelihoods.cosmosis import line

NONE = np.empty(0)
# The variances grow only beyond a = 0.85, which the first calls do not show.
VARYING = """\
    constant_covariance = False
    def extract_covariance(self, block):
        return self.build_covariance() * (1 + 60 * max(block["line", "a"] - 0.85, 0) ** 2)
setup,"""
STUDENT = """\
    def do_likelihood(self, block):
        super().do_likelihood(block)
        block["likelihoods", "points_like"] = -4 * np.log1p(block["data_vector", "points_chi2"] / 2)
setup,"""


def load():
    return layg.create("likelihood", "cosmosis", ini="params.ini")


def varying(a, b):
    factor = 1 + 60 * np.maximum(a - 0.85, 0) ** 2
    return -line.chi2(a, b) / factor / 2 - 3 * np.log(factor)


def student(a, b):
    return -4 * np.log1p(line.chi2(a, b) / 2)


@pytest.mark.parametrize(
    ("code", "truth"), [(VARYING, varying), (STUDENT, student)], ids=["varying", "student"]
)
def test_what_only_later_calls_show_is_learned_too(code, truth):
    line.edit("points.py", "setup,", code)
    with pytest.warns(UserWarning, match="covariance of points varies, or it is not Gaussian"):
        layg.Run(load()).sample("output/line", 1)
    summary = line.assert_right(line.on_grid(truth))
    assert summary["calls"]["exact"] == line.calls()


@pytest.mark.parametrize("failure", ["return 1", "raise SystemExit", "[][0]"])
def test_a_point_where_a_module_fails_is_a_failed_point(failure):
    line.edit("pin.py", "    return 0", f"    if block['line', 'b'] > 0.6: {failure}\n    return 0")
    with pytest.raises(RuntimeError, match="the module pin"):
        load().theory(np.array([0.8, 0.7]))
    if failure == "[][0]":  # which layg would otherwise take for a fault in the code
        line.layg("run", "params.ini", "--seed", 1)
        cut = line.on_grid(lambda a, b: np.where(b > 0.6, -np.inf, -line.chi2(a, b) / 2))
        assert line.assert_right(cut)["calls"]["failed"]


@pytest.mark.parametrize(
    ("chosen", "names"), [("", ["pin", "points"]), ("likelihoods = POINTS", ["points"])]
)
def test_likelihoods_are_chosen_or_found(chosen, names):
    line.edit("params.ini", "likelihoods = points pin", chosen)
    output = (own := load()).theory(np.array([0.9, 0.5]))
    assert list(own.data_sets()) == names
    assert output["points_theory"] == pytest.approx(1.15 + 0.5 * line.X)
    assert output["points_rest"] == 0
    assert max(map(np.size, output.values())) == len(line.X)
    expected = -line.chi2(0.9, 0.5) / 2 - 0.5 * ("pin" in names)
    assert own.log_likelihood(output, NONE) == pytest.approx(expected)


def test_a_module_that_is_used_twice_and_one_that_leaves_only_a_covariance():
    line.edit("params.ini", "model points pin", "model points Again pin")
    line.edit("params.ini", "likelihoods = points pin", "")
    again = "[Again]\nfile = points.py\ndata = data.txt\nlike_name = Twice\ninclude_norm = T\n"
    line.edit("modules.ini", "[pin]", f"{again}[pin]")
    vectors = """\
    block["data_vector", "pin_theory"] = block["line", "a"]
    block["data_vector", "pin_data"] = 0.7
    block["data_vector", "pin_covariance"] = 0.2**2
"""
    line.edit("pin.py", "    return 0", f"{vectors}    return 0")
    output = load().theory(np.array([0.9, 0.5]))
    assert output["pin_residuals"] == pytest.approx([1]) and output["pin_rest"] == 0
    assert np.square(output["twice_residuals"]).sum() == pytest.approx(line.chi2(0.9, 0.5))
    assert output["twice_rest"] == pytest.approx(-np.linalg.slogdet(line.COVARIANCE)[1] / 2)


def test_each_call_is_checked_against_cosmosis(monkeypatch):
    own = load()
    monkeypatch.setattr(own._pipeline, "_extract_likelihoods", lambda block: -100.0)
    with pytest.raises(layg.ModelError, match="CosmoSIS gives ln L = -100"):
        own.theory(np.array([0.9, 0.5]))


def test_a_pipeline_of_ln_l_alone_with_an_extra_that_is_missing():
    line.edit("modules.ini", "data.txt", "data.txt\nlikelihood_only = T")
    line.edit("params.ini", "line/ends#2", "line/ends#2 line/absent")
    assert "points (ln L, as" in line.layg("run", "params.ini", "--seed", 1).stderr
    line.assert_right(line.closed_form())
    derived = layg.Result.load("output/line").derived
    assert np.isnan(derived["line--absent"]).all() and np.isfinite(derived["line--ends_0"]).all()


@pytest.mark.parametrize(("slope", "warned"), [(0.45, True), (-1.0, False)])
def test_an_extra_that_ends_where_the_fit_is_good_is_warned_of(slope, warned, recwarn):
    line.edit("params.ini", "line/ends#2", "line/ends#2 line/root")
    line.edit("model.py", "    return 0", "    if b > 0.5: block['line', 'root'] = a\n    return 0")
    own, points = load(), np.array([[0.75, 0.55], [0.75, slope]])
    derived = own.derive(np.array([own.compress(own.theory(point)) for point in points]), points)
    assert derived[:, 2] == pytest.approx([1, np.nan], nan_ok=True)
    said = [str(own.message).split()[3] for own in recwarn if "extra output" in str(own.message)]
    assert said == ["line--root"] * warned


def test_only_the_first_setup_is_heard(capfd):
    line.edit("pin.py", "def execute", "import os\nos.write(1, b'set up')\ndef execute")
    own = load()
    assert capfd.readouterr() == ("", "set up")
    pickle.loads(pickle.dumps(own))
    assert capfd.readouterr() == ("", "")


def test_a_singular_matrix_is_whitened():
    from layg_likelihoods.cosmosis._terms import whitener

    factor = np.random.default_rng(1).normal(size=(3, 5)) * np.logspace(-9, 9, 5)
    root = whitener(precision := factor.T @ factor, is_inverse=True)
    assert root.T @ root == pytest.approx(precision, rel=1e-9, abs=0)
    whitened = whitener(precision, is_inverse=False) @ factor.T
    assert whitened.T @ whitened == pytest.approx(np.eye(3))


@pytest.mark.parametrize(
    "prior",
    ["uniform 0.3 9", "gaussian 0 0.7", "exponential 0.6", "oneoverx 0.01 2", "tabulated pdf.txt"],
)
def test_a_prior_is_that_of_cosmosis(prior):
    np.savetxt("pdf.txt", [[0, 1], [0.3, 2], [0.5, 7], [1.5, 1], [2.5, 0.5]])
    line.edit("values.ini", "-2.0 0.4 3.0", "0.1 0.2 3.0")
    line.edit("priors.ini", "gaussian 0.6 0.1", prior)
    ours, theirs = (own := load()).parameters[1], own._pipeline.varied_params[1]
    if ours.uniform:
        assert ours.bounds == (0.3, 3) and ours.start is None
        return
    x = np.linspace(*ours.bounds, 2001)
    density = np.exp([theirs.evaluate_prior(value) for value in x])
    assert np.exp(ours.prior.logpdf(x)) == pytest.approx(density / trapezoid(density, x), rel=1e-3)
    below = x <= ours.prior.ppf(0.3)
    assert trapezoid(density * below, x) / trapezoid(density, x) == pytest.approx(0.3, abs=0.005)


def test_pipelines_whose_modules_share_a_name_stay_apart(tmp_path, monkeypatch):
    first = load()
    (other := tmp_path / "other").mkdir()
    line.write(other)
    monkeypatch.chdir(other)
    line.edit("pin.py", "0.7", "0.9")
    second, point = load(), np.array([0.9, 0.5])
    assert [own.theory(point)["pin_rest"] for own in (first, second)] == pytest.approx([-0.5, 0])
    changed = first.data_sets().items() ^ second.data_sets().items()
    assert {name for name, _ in changed} == {"pin"}
