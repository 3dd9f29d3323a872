"""What `layg run input.yaml` writes, read by Cobaya and GetDist, and what each sampler asks for."""

import json
import shutil

import cobaya
import getdist
import numpy as np
import pytest
import scipy.optimize
from cobaya.yaml import yaml_load
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg_likelihoods.cobaya._loader import load
from tests.likelihoods.cobaya import universe
from tests.runs import contents

NAMES = ["om", "h", "bias", "scale"]
CHAIN = "sampler: {mcmc: {seed: 1}}\n"


def layg_run(folder, settings, *flags, status=0):
    path = folder / "input.yaml"
    path.write_text(f"{universe.INPUT}output: {folder}/chains/u\n{settings}", encoding="utf-8")
    result = CliRunner().invoke(app, ["run", str(path), *flags])
    assert result.exit_code == status, result.output
    return result.output


def cobaya_chain(folder):
    info = yaml_load(universe.INPUT) | {"output": f"{folder}/chains/u"}
    cobaya.run(info | {"sampler": {"mcmc": {"max_samples": 20, "measure_speeds": False}}})


def row_of(path):
    names, values = path.read_text().splitlines()
    return dict(zip(names.split()[1:], map(float, values.split()), strict=True))


def log_prior(om, h, bias, scale):
    normal = -0.5 * ((bias - 1) / 0.05) ** 2 - np.log(0.05 * np.sqrt(2 * np.pi))
    return normal - np.log(0.5 * 0.4 * 0.8) + universe.log_terms(om, h, bias, scale)[3]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    layg_run(folder := tmp_path_factory.mktemp("round_trip"), CHAIN)
    return folder, json.loads((folder / "chains/u/summary.json").read_text())


def test_both_loaders_find_the_summarys_means(finished):
    folder, summary = finished
    theirs = cobaya.load_samples(f"{folder}/chains/u", combined=True)
    samples = getdist.loadMCSamples(f"{folder}/chains/u", no_cache=True)
    for name, facts in summary["parameters"].items():
        assert np.average(theirs[name], weights=theirs["weight"]) == pytest.approx(facts["mean"])
        assert samples.mean(name) == pytest.approx(facts["mean"])
    assert samples.paramNames.parWithName("om").label == r"\Omega_m"
    assert (samples.getLower("om"), samples.getUpper("om")) == (0.1, 0.6)


def test_the_columns_hold_the_priors_and_each_chi_squared(finished):
    chain = cobaya.load_samples(f"{finished[0]}/chains/u", combined=True).data
    *parts, _ = universe.log_terms(*(columns := chain[NAMES].to_numpy().T))
    assert -chain["minuslogprior"].to_numpy() == pytest.approx(log_prior(*columns))
    for name, part in zip(["distances", "galaxies", "ladder"], parts, strict=True):
        assert np.std(chain[f"chi2__{name}"] + 2 * part) < 0.1
    assert np.std(chain["minuslogpost"] + sum(parts) + log_prior(*columns)) < 0.05


def test_cobaya_reweights_the_chain(finished):
    folder, summary = finished
    bias = summary["parameters"]["bias"]
    # A slope of one over σ moves a Gaussian's mean by one σ.
    pull = {"likelihood": {"pull": f"lambda bias: (bias - 1) / {bias['sd']}"}}
    post = {"suffix": "pulled", "thin": 5, "add": pull}
    cobaya.run({"output": f"{folder}/chains/u", "post": post})
    chain = cobaya.load_samples(f"{folder}/chains/u.post.pulled", combined=True)
    shift = (np.average(chain["bias"], weights=chain["weight"]) - bias["mean"]) / bias["sd"]
    assert shift == pytest.approx(1, abs=4.5 * np.sqrt(2 * np.e / len(chain)))


def test_cobaya_thins_a_chain_and_minimizes_from_it(finished, tmp_path):
    """The folder is given fractional weights, as an earlier release wrote after reweighting."""
    shutil.copytree(finished[0] / "chains/u", folder := tmp_path / "chains/u")
    rng = np.random.default_rng(0)
    for path in folder.glob("chain_*.txt"):
        table = np.loadtxt(path)
        table[:, 0] *= rng.uniform(0.8, 1.2, len(table))
        np.savetxt(path, table)
    result, calls = layg.Result.load(folder), universe.CALLS.total()
    layg_run(tmp_path, CHAIN, "--resume")
    assert universe.CALLS.total() <= calls + 1

    thinned = cobaya.load_samples(str(folder), thin=2, combined=True)
    assert thinned["weight"].sum() == pytest.approx(result.weights.sum() / 2, rel=0.01)
    mean, sd = (
        np.average(result.samples[:, 0], weights=result.weights),
        result.samples[:, 0].std(),
    )
    assert thinned.mean()[0] == pytest.approx(mean, abs=0.03 * sd)
    assert len(cobaya.load_samples(str(folder), skip=0.3, thin=3)) == result.summary["chains"]
    info = yaml_load(universe.INPUT + CHAIN) | {"output": str(folder)}
    minimum = cobaya.run(info, minimize=True)[1].products()["minimum"]
    assert minimum["om"] == pytest.approx(mean, abs=0.3 * sd)


def test_resume_reads_a_finished_run_back(finished):
    calls = universe.CALLS.total()
    assert "--resume" in layg_run(finished[0], CHAIN, status=2)
    layg_run(finished[0], CHAIN + "resume: true")
    assert universe.CALLS.total() <= calls + 1


def test_the_saved_emulator_names_the_theorys_results(finished):
    result = layg.Result.load(finished[0] / "chains/u")
    rates = result.surrogate.predict({"om": 0.3, "h": 0.71, "scale": 0.5})["universe/Hubble"]
    assert 299792.458 * rates == pytest.approx(universe.hubble(universe.Z, 0.3, 0.71), rel=1e-3)
    assert result.predictions(7)["universe/Hubble"].shape == (7, 3)
    assert "lambda om, bias" in result.summary["provenance"]["likelihood"]["input"]


@pytest.mark.parametrize("settings", [CHAIN, CHAIN + "resume: true", "sampler: {evaluate: }"])
def test_a_chain_of_cobayas_is_kept(tmp_path, settings):
    cobaya_chain(tmp_path)
    before = contents(tmp_path / "chains")
    assert "--force" in layg_run(tmp_path, settings, status=2)
    assert contents(tmp_path / "chains") == before


def test_evaluate_gives_that_point_and_force_replaces_a_chain(tmp_path):
    cobaya_chain(tmp_path)
    point, calls = [0.31, 0.71, 1.02, 0.52], universe.CALLS.total()
    override = dict(zip(NAMES, point, strict=True))
    layg_run(tmp_path, f"force: true\nsampler: {{evaluate: {{override: {override}}}}}")
    row = row_of(tmp_path / "chains/u.1.txt")
    assert universe.CALLS.total() == calls + 1
    assert [row[name] for name in NAMES] == point
    assert row["chi2"] == pytest.approx(-2 * sum(universe.log_terms(*point)[:3]))
    assert row["age"] == pytest.approx(6.5 / 0.71 / 0.31**0.3)


@pytest.mark.parametrize(("ignore_prior", "name"), [(False, "minimum"), (True, "bestfit")])
def test_minimize_gives_the_best_fit(tmp_path, ignore_prior, name):
    def misfit(point):
        return -sum(universe.log_terms(*point)[:3]) - (0 if ignore_prior else log_prior(*point))

    layg_run(tmp_path, f"sampler: {{minimize: {{ignore_prior: {ignore_prior}, seed: 1}}}}")
    row = row_of(tmp_path / f"chains/u.{name}.txt")
    found = [row[name] for name in NAMES]
    assert misfit(found) < scipy.optimize.minimize(misfit, [0.3, 0.7, 1, 0.5]).fun + 0.01
    assert row["chi2"] == pytest.approx(-2 * sum(universe.log_terms(*found)[:3]), abs=1e-3)
    best = getdist.types.BestFit(str(tmp_path / f"chains/u.{name}"))
    assert best.parWithName("om").best_fit == row["om"]
    assert not list(tmp_path.glob("chains/u.[0-9].txt"))


@pytest.mark.parametrize(
    ("sampler", "message"),
    [("{nautilus: }", "sampler nautilus"), ("{mcmc: {temperature: 2}}", "temperature")],
)
def test_what_layg_cannot_stand_in_for_is_refused(tmp_path, sampler, message):
    calls = universe.CALLS.total()
    assert message in layg_run(tmp_path, f"sampler: {sampler}", status=2)
    assert universe.CALLS.total() == calls


def test_a_covmat_gives_the_widths(tmp_path):
    np.savetxt(matrix := tmp_path / "a.covmat", np.diag([4e-6, 1, 9e-4]), header="h other scale")
    text = f"{universe.INPUT}sampler: {{mcmc: {{covmat: {matrix}}}}}"
    (path := tmp_path / "input.yaml").write_text(text, encoding="utf-8")
    widths = [parameter.width for parameter in load(path).likelihood.parameters]
    assert widths == pytest.approx([0.02, 0.002, 0.02, 0.03])
    np.savetxt(matrix, np.eye(2), header="h")
    with pytest.raises(layg.InputError, match="a row for each"):
        load(path)
