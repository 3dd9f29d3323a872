"""An input's keys outside the model, and the files beside Cobaya's chain."""

import os
import shutil
import subprocess
import sys

import cobaya
import getdist
import numpy as np
import pytest
from cobaya.yaml import yaml_load, yaml_load_file
from typer.testing import CliRunner

from layg._cli.main import app
from tests.likelihoods.cobaya.test_round_trip import row_of
from tests.likelihoods.cobaya.test_wrapper import SEARCH_PATH
from tests.runs import contents
from tests.support import require

MODEL = """\
likelihood: {fit: "lambda a: -(a - 1) ** 2 / 2"}
params: {a: {prior: {min: -7, max: 9}, ref: 0, proposal: 1, periodic: true}}
"""
INPUT = MODEL + "output: chains/x\n"
MCMC = "sampler: {mcmc: {max_samples: 20, seed: 1}}\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def layg_run(folder, settings, *flags, status=0):
    (folder / "in.yaml").write_text(INPUT + settings)
    result = CliRunner().invoke(app, ["run", "in.yaml", *flags])
    assert result.exit_code == status, result.output
    return result.output


@pytest.mark.parametrize("sampler", [MCMC, "sampler: {nautilus: }\n"])
def test_minimize_finds_the_best_fit_and_leaves_the_chain(tmp_path, sampler):
    cobaya.run(yaml_load(INPUT + MCMC))
    before = contents(tmp_path / "chains")
    assert "Not used  sampler " in layg_run(tmp_path, sampler + "minimize: true\nforce: true")
    assert before.items() <= contents(tmp_path / "chains").items()
    assert row_of(tmp_path / "chains/x.minimum.txt")["a"] == pytest.approx(1, abs=0.15)


def test_cobayas_best_fit_is_kept_beside_our_minimum(tmp_path):
    settings = "sampler: {minimize: {ignore_prior: true}}\n"
    cobaya.run(yaml_load(INPUT + settings))
    layg_run(tmp_path, "minimize: true")
    assert "--force" in layg_run(tmp_path, settings, status=2)


@pytest.mark.parametrize(
    ("settings", "flags", "status", "message"),
    [
        ("test: true\nforce: true", [], 0, "Nothing was computed"),
        ("test: true\nforce: true\nsampler: {evaluate: }", [], 0, "Nothing was computed"),
        ("test: true\ndebug: true\ntiming: true", [], 0, "Not used  debug, timing"),
        ("force: 'false'", [], 2, "true or false"),
        ("force: true", ["--resume"], 2, "Not used  force"),
        ("force: true\npost: {suffix: a}", [], 2, "cobaya-run"),
    ],
)
def test_other_keys_destroy_nothing(tmp_path, settings, flags, status, message):
    cobaya.run(yaml_load(INPUT + MCMC))
    before = contents(tmp_path / "chains")
    assert message in layg_run(tmp_path, settings, *flags, status=status)
    assert contents(tmp_path / "chains") == before


def test_a_nested_run_gives_its_evidence_and_serves_the_tools_of_both_programs(tmp_path):
    def loaded():
        settings = {"ignore_rows": 0.3, "min_weight_ratio": 0}
        samples = getdist.loadMCSamples("chains/x", no_cache=True, settings=settings)
        chain = cobaya.load_samples("chains/x", combined=True)
        assert samples.norm == pytest.approx(chain["weight"].sum())
        assert samples.ranges.periodic == {"a"}
        return samples.sampler

    layg_run(tmp_path, "sampler: {polychord: {nlive: 100, seed: 1}}")
    found = yaml_load_file("chains/x.logZ")
    expected = np.log(np.sqrt(2 * np.pi) / 16)
    assert found["logZ"] == pytest.approx(expected, abs=4.5 * found["logZstd"])
    assert found["logZstd"] < 0.2
    assert loaded() == "nested"
    minimum = cobaya.run("in.yaml", minimize=True)[1].products()["minimum"]
    assert minimum["a"] == pytest.approx(1, abs=0.01)
    post = {"suffix": "pulled", "add": {"likelihood": {"pull": "lambda a: a / 2"}}}
    cobaya.run({"output": "chains/x", "post": post})
    pulled = cobaya.load_samples("chains/x.post.pulled", combined=True)
    assert pulled.mean()[0] == pytest.approx(1.5, abs=0.3)

    layg_run(tmp_path, MCMC, "--force")
    assert not (tmp_path / "chains/x.logZ").exists()
    assert loaded() == "mcmc"


def launch(tmp_path, *arguments, **variables):
    require(launcher := shutil.which("mpiexec", path=SEARCH_PATH), "mpiexec")
    (tmp_path / "in.yaml").write_text(MODEL)
    done = subprocess.run(
        [launcher, *arguments],
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stderr


RUN = [sys.executable, "-c", "from layg._cli.main import app; app()", "run", "in.yaml"]


def test_independent_jobs_each_write_and_speak(tmp_path):
    one, two = (["-n", "1", *RUN, "--seed", seed, "--out", f"job{seed}"] for seed in "12")
    assert launch(tmp_path, *one, ":", *two, LAYG_NO_MPI="1").count("Emulated") == 2
    for job in ("job1", "job2"):
        assert cobaya.load_samples(job, combined=True).mean()[0] == pytest.approx(1, abs=0.2)


def test_workers_serve_a_launchers_only_rank(tmp_path):
    launch(tmp_path, "-n", "1", *RUN, "--seed", "1", "--workers", "1")
    assert cobaya.load_samples("chains/in", combined=True).mean()[0] == pytest.approx(1, abs=0.2)
