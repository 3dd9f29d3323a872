"""Whether the model fits, on a straight line, where every figure has a closed form."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg._results import data_file
from tests.runs import ROOT, metropolis

X, SD = np.linspace(-1, 1, 20), 0.1
DESIGN = np.column_stack([np.ones(20), X])
Y = DESIGN @ [1, 2] + np.random.default_rng(3).normal(0, SD, 20)
LINE = [layg.Parameter(name, (-9, 9), start=1.5, width=0.2) for name in ("level", "slope")]
BEST, [SQUARES], *_ = np.linalg.lstsq(DESIGN, Y)
CHI2, LEVERAGES = SQUARES / SD**2, np.diag(DESIGN @ np.linalg.pinv(DESIGN))
PEAK = stats.norm(DESIGN @ BEST, SD).logpdf(Y).sum()


def line(slow):
    return DESIGN @ slow


def sample(data, theory=line, parameters=LINE, out=None, learning=..., **options):
    likelihood = layg.SplitLikelihood(parameters, theory, data, **options)
    learning = layg.Learning() if learning is ... else learning
    return layg.Run(likelihood, metropolis(ess=2000), learning).sample(out, seed=1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    def theory(slow):
        return {"y": pd.Series(line(slow), pd.Index(X, name="x")), "end": slow.sum()}

    out = tmp_path_factory.mktemp("line")
    sample({"y": layg.Data(pd.Series(Y, X).rename_axis("x")[::-1], SD)}, theory, out=out)
    return out


def assert_figures(fit):
    # Among 2,000 draws of a χ² with two degrees of freedom, none under 0.02 has a chance of 2e-9.
    assert CHI2 - 1e-3 < fit["chi2"] < CHI2 + 0.02 and fit["points"] == 20
    assert fit["log_likelihood"] == pytest.approx(PEAK - (fit["chi2"] - CHI2) / 2, abs=1e-3)
    expected = stats.chi2(2).expect(lambda rise: stats.chi2(20).sf(CHI2 + rise))
    assert fit["p_value"] == pytest.approx(
        expected, abs=4 * np.hypot(0.5 / 2000**0.5, 0.1 / 250**0.5)
    )


def test_the_summary_has_the_figures_of_least_squares(folder):
    summary = layg.Result.load(folder).summary
    assert_figures(summary["fit"])
    assert summary["fit"]["maximum"]["value"] == pytest.approx(PEAK, abs=0.02)
    assert not summary["warnings"] and not summary["unconstrained"]


def test_a_run_that_emulates_nothing_has_them_too():
    result = sample(layg.Data(Y, SD), learning=None)
    assert_figures(result.summary["fit"])
    assert "log_likelihood" not in result.to_arviz().children


def test_the_maximum_is_found_where_the_best_sample_is_far_below_it():
    fast = [layg.Parameter(f"f{n}", (-9, 9), start=0, width=1, fast=True) for n in range(14)]

    def score(outputs, fast):
        return stats.norm(outputs, SD).logpdf(Y).sum(axis=1) - 0.5 * (fast**2).sum(axis=1)

    fit = sample(score, parameters=[*LINE, *fast], vectorized=True).summary["fit"]
    assert fit["log_likelihood"] < PEAK - 0.5
    assert fit["maximum"]["value"] == pytest.approx(PEAK, abs=2 * fit["maximum"]["error"])
    assert fit["maximum"]["error"] < 0.05 and fit["data"] is None and "chi2" not in fit


def test_a_misfit_warns_of_its_data_set_and_leaves_the_verdict_alone():
    data = {"good": layg.Data(Y, SD), "bad": layg.Data(Y + 0.3 * np.sin(9 * X), SD)}
    with pytest.warns(UserWarning, match="does not fit the data 'bad'.*20 points.*p < 0.001"):
        result = sample(data, lambda slow: {"good": line(slow), "bad": line(slow)})
    fit = result.summary["fit"]
    assert result.trusted and len(result.summary["warnings"]) == 1
    assert fit["sets"]["good"]["p_value"] > 0.01 and fit["points"] == 40
    assert fit["chi2"] == pytest.approx(sum(own["chi2"] for own in fit["sets"].values()))


def test_parameters_that_the_data_hardly_constrain_are_named():
    more = [
        layg.Parameter("idle", stats.loguniform(1, 1e4), fast=True),
        layg.Parameter("low", (0, 1), fast=True),
        layg.Parameter("high", (0, 1), fast=True),
        layg.Parameter("gain", stats.norm(1, 0.001), fast=True),
    ]
    summary = sample(
        lambda outputs, fast: stats.norm(outputs * fast[:, 3:], SD).logpdf(Y).sum(axis=1),
        parameters=[*LINE, *more],
        log_prior=lambda points: np.where(points[:, 3] < points[:, 4], 0, -np.inf),
        vectorized=True,
    ).summary
    assert summary["unconstrained"] == ["idle", "low", "high", "gain"]


def test_predictions_with_noise_have_the_variance_of_new_data(folder):
    result, count = layg.Result.load(folder), 4000
    noisy, plain = (result.predictions(count, noise=noise) for noise in (True, False))
    tolerance = 4.5 * np.sqrt(2 / count + 2 / result.summary["ess"])
    assert noisy["y"].var().to_numpy() == pytest.approx(SD**2 * (1 + LEVERAGES), rel=tolerance)
    assert plain["y"].var().to_numpy() == pytest.approx(SD**2 * LEVERAGES, rel=tolerance)
    assert np.array_equal(noisy["end"], plain["end"])


def test_noise_needs_data():
    result = layg.Result.load(ROOT / "tests/fixtures/version_1/run")
    with pytest.raises(layg.InputError, match=r"layg\.Data"):
        result.predictions(noise=True)


def test_what_arviz_is_given_leaves_each_point_out_as_the_closed_form_does(folder):
    tree = layg.Result.load(folder).to_arviz()
    terms = tree["log_likelihood"]["y"].sortby("y_point")
    assert terms.shape[:2] == tree["posterior"]["slope"].shape
    found = -np.log(np.exp(-terms).mean(["chain", "draw"]))
    left_out = (Y - DESIGN @ BEST) / (1 - LEVERAGES)
    expected = stats.norm(0, SD / np.sqrt(1 - LEVERAGES)).logpdf(left_out)
    # Each is a mean of weights whose relative spread is under 1.5.
    assert found.to_numpy() == pytest.approx(expected, abs=4 * 1.5 / np.sqrt(2000))
    assert np.array_equal(tree["observed_data"]["y"].sortby("y_point"), Y)


def test_the_report_draws_the_model_over_the_data(folder, tmp_path):
    from layg._report.data_figures import data_and_model

    result = layg.Result.load(shutil.copytree(folder, tmp_path / "run"))
    assert CliRunner().invoke(app, ["report", str(tmp_path / "run")]).exit_code == 0
    assert f"χ² {result.summary['fit']['chi2']:.1f}" in (tmp_path / "run/report.html").read_text()
    assert (tmp_path / "run/plots/data_1.pdf").exists()
    outputs = np.tile(np.append(line(BEST), 0), (3, 1))
    x, residuals = (
        data_and_model(result._observed[0], outputs, np.empty((3, 0))).axes[1].lines[-1].get_data()
    )
    assert np.array_equal(x, X[::-1]) and residuals[::-1] == pytest.approx((Y - line(BEST)) / SD)


def test_the_same_values_are_the_same_data_whatever_their_errors(folder):
    def digests(data):
        return layg.SplitLikelihood(LINE, line, {"y": data}).log_likelihood.digests()

    recorded = layg.Result.load(folder).summary["fit"]["data"]
    assert recorded == digests(layg.Data(Y, 1, family="student", dof=3))
    assert recorded != digests(layg.Data(Y[::-1], SD))
    assert recorded != digests(layg.Data(np.where(X < 1, Y, np.nan), SD))


def test_a_file_of_version_1_still_scores(tmp_path):
    """Never write this fixture again."""
    shutil.copy(ROOT / "tests/fixtures/data_1.npz", tmp_path / "data.npz")
    flux, counts, ratio = data_file.load(tmp_path)
    outputs, fast = np.linspace(1, 2, 68)[None], np.array([[0.2, 0.5]])
    expected = [
        stats.norm(outputs[0, :40], 0.05).logpdf(flux.scatter.values).sum(),
        stats.poisson(outputs[0, 40:48]).logpmf(counts.scatter.values).sum(),
        stats.lognorm(0.2, scale=outputs[0, 48:]).logpdf(ratio.scatter.values).sum(),
    ]
    found = [
        own.scatter.log_likelihood(*own.model(outputs, fast))[0] for own in (flux, counts, ratio)
    ]
    assert found == pytest.approx(expected)
    assert (flux.measurements.axis, counts.measurements.labels) == ("time (s)", list("abcdefgh"))


@pytest.mark.parametrize("stops", [True, False])
def test_counts_whose_rate_runs_into_zero(stops):
    """An emulator of the first goes below zero where the theory does not."""

    def rates(slow):
        return np.maximum(10 * slow @ DESIGN.T, 0 if stops else -np.inf)

    counts = np.random.default_rng(1).poisson(np.maximum(rates(np.array([1, 2])), 0))
    with warnings.catch_warnings(action="ignore"):
        summary = sample(layg.Data(counts, family="poisson"), rates).summary
    assert any("negative mean" in text for text in summary["warnings"]) != stops
    grid = np.stack(np.meshgrid(np.linspace(0.5, 1.6, 200), np.linspace(1, 3, 200)), axis=-1)
    weights = stats.poisson(np.maximum(rates(grid), 0)).pmf(counts).prod(axis=-1)
    mean = np.average(grid[..., 1], weights=weights)
    sd = np.sqrt(np.average((grid[..., 1] - mean) ** 2, weights=weights))
    found, tolerance = summary["parameters"]["slope"], summary["accuracy"] + 4.5 / np.sqrt(2000)
    assert (found["mean"], found["sd"]) == pytest.approx((mean, sd), abs=tolerance * sd)


def test_a_study_that_stays_open_matches_what_it_is_told_by_label(tmp_path):
    data = layg.Data(pd.Series(Y, X)[::-1], SD)
    study = layg.Run(layg.SplitLikelihood(LINE, None, data), metropolis(ess=2000)).study(
        tmp_path, 1
    )
    while trials := study.ask(8):
        for trial in trials:
            study.tell(trial.id, pd.Series(line(trial.slow), X))
    assert_figures(study.result().summary["fit"])
