"""Whole runs of a linear model, whose χ² and evidence have closed forms."""

import json
import re
import shutil

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from tests.runs import ROOT, contents, metropolis
from tests.test_docs import run_examples

X, SIGMA, PRIOR = np.linspace(-1, 1, 12), 0.1, 2.0
Y = 0.5 + 0.1 * X + SIGMA * np.random.default_rng(1).standard_normal(len(X))
DESIGN = np.column_stack([np.ones(len(X)), X])


def fit(terms, folder, log_prior=None):
    parameters = [layg.Parameter(name, stats.norm(0, PRIOR)) for name in ("level", "slope")]
    likelihood = layg.SplitLikelihood(
        parameters[:terms],
        lambda slow: DESIGN[:, :terms] @ slow,
        layg.Data(Y, sigma=SIGMA),
        log_prior=log_prior,
    )
    layg.Run(likelihood, metropolis(ess=1000)).sample(folder, seed=terms, progress=False)
    return folder


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The line's joint prior leaves half of its prior, and all of its posterior."""
    root = tmp_path_factory.mktemp("chains")
    return fit(1, root / "flat/run"), fit(
        2, root / "line/run", lambda p: 0 if p[0] > 0 else -np.inf
    )


def closed_forms():
    """Δχ² and ln B, with no joint prior."""
    found = []
    for design in (DESIGN[:, :1], DESIGN):
        covariance = SIGMA**2 * np.eye(len(X)) + PRIOR**2 * design @ design.T
        chi2 = np.linalg.lstsq(design, Y)[1][0] / SIGMA**2
        found.append([chi2, stats.multivariate_normal(cov=covariance).logpdf(Y)])
    return np.subtract(found[1], found[0])


def command(*arguments):
    return CliRunner().invoke(app, ["compare", *map(str, arguments)])


def test_delta_chi2_and_the_bayes_factor(folders):
    found, (delta_chi2, log_bayes_factor) = layg.compare(folders), closed_forms()
    row = found.rows[1]
    assert (row["label"], row["reference"], row["shifts"]) == ("line/run", "flat/run", {})
    assert row["delta_chi2"] == pytest.approx(delta_chi2, abs=0.02 + 4 * row["delta_chi2_error"])
    for name, expected in (("", log_bayes_factor), ("normalised_", log_bayes_factor + np.log(2))):
        value, error = (row[f"{name}log_bayes_factor{end}"] for end in ("", "_error"))
        assert abs(value - expected) < 4 * error < 0.2
        assert f"{value:+.2f}" in str(found)


def test_the_example_in_the_manual():
    names = run_examples("docs/comparing.md")
    flat, line, _ = names["comparison"].rows
    chi2 = [np.polyfit(names["x"], names["y"][0], n, full=True)[1][0] / 0.1**2 for n in (0, 1)]
    shown = re.search(r"^Δχ² +(\S+)", (ROOT / "docs/comparing.md").read_text("utf-8"), re.MULTILINE)
    assert float(shown[1]) == pytest.approx(chi2[1] - chi2[0], abs=0.06)
    assert flat["trusted"] and line["trusted"]
    assert line["delta_chi2"] == pytest.approx(chi2[1] - chi2[0], abs=4 * line["delta_chi2_error"])


def test_an_older_folder_gives_its_best_sample(folders, tmp_path):
    older = shutil.copytree(folders[1], tmp_path / "older")
    summary = json.loads((older / "summary.json").read_text())
    best = summary.pop("fit")["log_likelihood"]
    (older / "summary.json").write_text(json.dumps(summary))
    rows = layg.compare([folders[0], older, ROOT / "tests/fixtures/version_1/run"]).rows
    assert rows[1]["log_likelihood"] == pytest.approx(best, abs=1e-6)
    assert rows[1]["delta_chi2"] == pytest.approx(closed_forms()[0], abs=0.1)
    assert rows[2]["delta_chi2"] is None


def test_the_command_writes_only_when_asked(folders, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = contents(folders[0].parent.parent)
    outcome = command(*folders)
    assert (outcome.exit_code, outcome.output) == (0, f"{layg.compare(folders)}\n")
    assert not contents(tmp_path)
    options = "--label", "ΛCDM", "--label", "line", "--name", "slope", "--out", "paper"
    assert command(*folders, *options).exit_code == 0
    written = {path.name: content for path, content in contents("paper").items()}
    assert set(written) == {"comparison.html", "comparison.tex", "triangle.png", "triangle.pdf"}
    labelled = layg.compare({"ΛCDM": folders[0], "line": layg.Result.load(folders[1])})
    assert written["comparison.tex"].decode() == labelled.to_latex(["slope"])
    assert contents(folders[0].parent.parent) == before


def test_a_terminal_that_knows_only_ascii_gets_the_symbols_spelled(folders):
    output = CliRunner(charset="ascii").invoke(app, ["compare", *map(str, folders)]).output
    assert "\nDchi2 " in output and "?" not in output


def test_a_folder_given_twice_has_two_labels(folders):
    assert [row["label"] for row in layg.compare([folders[0]] * 2).rows] == ["run 1", "run 2"]


def test_bad_input_is_named(folders, tmp_path):
    unfinished = shutil.copytree(folders[0], tmp_path / "unfinished")
    (unfinished / "summary.json").unlink()
    for arguments, message in [
        ([unfinished], "unfinished has not finished"),
        ([tmp_path / "missing"], "no folder"),
        ([tmp_path], "holds no finished run"),
        (["--name", "Level"], "Did you mean 'level'"),
        (["--label", "a", "--label", "b"], "--label for each"),
        (["--out", unfinished / "run.json"], "Cannot write"),
    ]:
        outcome = command(folders[0], *arguments)
        assert outcome.exit_code == 2 and message in outcome.output
    for runs, message in [([], "at least one run"), ([folders[0], 3], "not int")]:
        with pytest.raises(layg.InputError, match=message):
            layg.compare(runs)
