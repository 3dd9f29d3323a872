"""Each command, on an unedited pipeline."""

import csv
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from getdist import loadMCSamples

import layg
from layg._cli.exits import FINISHED
from tests.likelihoods.cosmosis import line
from tests.runs import finish, start
from tests.support import require

BIN = Path(sys.executable).parent


def test_a_run_matches_the_closed_form_and_its_store_serves_a_refit():
    done = line.layg("run", "params.ini", "--seed", 1)
    assert "Emulated  points (theory vector), pin (" in done.stderr
    assert "Not used  emcee.walkers\nFound     pin (ln L)\n" in done.stderr
    assert "Warning" not in done.stderr
    summary = line.assert_right(line.closed_form())
    assert summary["calls"]["exact"] == (calls := line.calls()) < 40
    result = layg.Result.load("output/line")
    a, b = result.samples.T
    assert result.derived["line--ends_1"] == pytest.approx(a + 0.25 + 2 * b, abs=1e-3)
    assert result.derived["likelihoods--points_like"] == pytest.approx(
        -line.chi2(a, b) / 2, abs=0.01
    )

    line.edit("priors.ini", "0.6 0.1", "0.55 0.08")
    refit = ["run", "params.ini", "--store", "output/line/store", "--max-exact-calls", 0]
    line.layg(*refit, "--out", "refit", "--seed", 1)
    again = line.assert_right(line.closed_form((0.55, 0.08)), "refit")
    assert again["fit"]["data"] == summary["fit"]["data"]
    assert list(again["fit"]["data"]) == ["pin", "points"]
    assert "line--b" in line.layg("compare", "output/line", "refit").stdout

    np.savetxt("data.txt", np.vstack([line.DATA + 1, line.COVARIANCE]))
    assert "other settings of points" in line.layg(*refit, "--out", "other", status=2).stderr
    assert line.calls() == calls


def test_the_example_agrees_with_emcee_and_cosmosis_reads_its_chain(cosmosis_example):
    from cosmosis import LikelihoodPipeline, run_cosmosis
    from cosmosis.postprocess import main
    from emcee.autocorr import integrated_time

    np.random.seed(1)  # noqa: NPY002, as CosmoSIS draws from it
    line.edit("params.ini", "samples = 1500", "samples = 800\nrandom_seed = 1")
    run_cosmosis("params.ini")
    theirs = Path("output/chain.txt").read_bytes()
    assert "layg did not write" in line.layg("run", "params.ini", status=2).stderr
    assert "layg did not write" in line.layg("ask", "params.ini", status=2).stderr
    assert Path("output/chain.txt").read_bytes() == theirs
    walkers = np.loadtxt("output/chain.txt").reshape(-1, 16, 7)[100:, :, :5]
    effective = walkers[..., 0].size / integrated_time(walkers, tol=0)
    means, sds = walkers.mean(axis=(0, 1)), walkers.std(axis=(0, 1))

    line.layg("run", "params.ini", "--force", "--seed", 1)
    ours = np.loadtxt("output/chain.txt")
    assert Path("output/chain.txt").read_bytes().split()[:5] == theirs.split()[:5]
    allowed = 4 * np.sqrt(1 / effective + 1 / layg.Result.load("output/chain").summary["ess"])
    assert (abs(ours[:, :5].mean(axis=0) - means) < allowed * sds).all()
    assert (abs(ours[:, :4].std(axis=0) / sds[:4] - 1) < allowed[:4]).all()
    exact = LikelihoodPipeline.from_chain_file("output/chain.txt").run_results(ours[0, :3])
    assert ours[0, 5:8] == pytest.approx([exact.prior, exact.like, exact.post], abs=0.05)

    assert loadMCSamples("output/chain/chain").getMeans()[:3] == pytest.approx(
        ours[:, :3].mean(axis=0), rel=0.003
    )
    for given in ("output/chain.txt", "params.ini"):
        main([given, "-o", "post", "--no-plots", "--fatal-errors"])
        row = Path("post/means.txt").read_text().split("cosmological_parameters--omega_m")[1]
        assert float(row.split()[0]) == pytest.approx(ours[:, 0].mean(), rel=1e-4)


def test_a_nested_samplers_chain_has_the_weights_that_cosmosis_expects():
    from cosmosis.postprocess import main

    line.edit("params.ini", "emcee\n[emcee]\nwalkers = 8", "nautilus\n[nautilus]\nn_live = 200")
    assert "(as dynesty), n_live 200" in line.layg("run", "params.ini", "--seed", 1).stderr
    summary = line.assert_right(line.closed_form())
    main(["params.ini", "-o", "post", "--no-plots", "--fatal-errors"])
    mean = Path("post/means.txt").read_text().split("line--a")[1].split()[0]
    assert float(mean) == pytest.approx(summary["parameters"]["line--a"]["mean"], abs=0.002)


def test_a_study_with_work_and_with_tables():
    own = layg.create("likelihood", "cosmosis", ini="params.ini")
    ask = ["ask", "params.ini", "--seed", 1, "--count", 8, "--to", "points.csv"]
    for _ in range(30):
        before = line.calls()
        asked = line.layg(*ask, status=(0, FINISHED))
        assert line.calls() == before
        if asked.exit_code == FINISHED:
            break
        if before:
            line.layg("work", "params.ini")
            continue
        with Path("points.csv").open() as file:
            trials = list(csv.DictReader(file))
        points = [[float(trial[p.name]) for p in own.parameters] for trial in trials]
        rows = np.array([np.hstack([*own.theory(point).values()]) for point in points])
        names = ",".join(["id", *(f"y{i}" for i in range(rows.shape[1]))])
        table = np.column_stack([[int(trial["id"]) for trial in trials], rows])
        np.savetxt("told.csv", table, "%.17g", ",", header=names, comments="")
        line.layg("tell", "params.ini", "told.csv")
    assert list(line.assert_right(line.closed_form())["fit"]["data"]) == ["pin", "points"]
    assert Path("output/line.txt").exists()


def test_a_best_fit_and_a_profile():
    mean, covariance = line.closed_form((0, np.inf))
    sd = covariance[1, 1] ** 0.5
    line.edit("params.ini", "sampler = emcee", "sampler = maxlike")
    line.layg("run", "params.ini", "--seed", 1)
    fit = json.loads(Path("output/line/best_fit_likelihood.json").read_text())
    assert fit["point"]["line--b"] == pytest.approx(mean[1], abs=0.05 * sd)
    run = layg.Run(layg.create("likelihood", "cosmosis", ini="params.ini"))
    profile = run.profile("line--b", mean[1] + sd * np.linspace(-2, 2, 7), "output/line", 1)
    assert profile.interval_68 == pytest.approx([mean[1] - sd, mean[1] + sd], abs=0.05 * sd)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [False, True], ids=["workers", "ranks"])
def test_other_processes_build_the_pipeline(ranks, tmp_path):
    command = [BIN / "layg", "run", "params.ini", "--seed", 1]
    if ranks:
        path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
        require(launcher := shutil.which("mpiexec", path=path), "mpiexec")
    command = [launcher, "-n", 2, *command] if ranks else [*command, "--workers", 2]
    status, _, errors = finish(start(command, tmp_path))
    assert status == 0, errors
    assert errors.count("Emulated") == 1
    line.assert_right(line.closed_form())
    assert Path("output/line.txt").exists()


@pytest.mark.parametrize("ends", [False, True])
def test_what_compiled_code_prints_in_its_setup_is_kept_out_of_the_table(ends, tmp_path):
    """Fortran's STOP is C's exit(0)."""
    setup = "import ctypes\nc = ctypes.CDLL(None)\nc.puts(b'no table')\n" + "c.exit(0)\n" * ends
    line.edit("pin.py", "def execute", f"{setup}def execute")
    command = ["env", "-u", "PYTHONUNBUFFERED", BIN / "layg", "ask", "params.ini"]
    status, table, errors = finish(start(command, tmp_path))
    assert "no table" in errors
    assert ("a module ended the process" in errors) == ends
    assert (status, table.split()[::2]) == ((2, []) if ends else (0, ["id,line--a,line--b"]))


def at_calls(calls, fault):
    act = f"    if os.path.getsize('calls.log') in {calls}: {fault}\n    return 0"
    line.edit("pin.py", "    return 0", act)
    line.edit("pin.py", "def execute", "import os, signal\ndef execute")


def test_sigterm_inside_a_module_stops_the_run():
    at_calls([5], "signal.raise_signal(signal.SIGTERM)")
    assert "Stopped" in line.layg("run", "params.ini", "--seed", 1, status=143).stderr
    assert line.calls() == 5


def test_a_passing_fault_of_a_file_cuts_no_point():
    at_calls([5, 6, 7], "open('gone.txt')")
    line.layg("run", "params.ini", "--seed", 1)
    assert line.assert_right(line.closed_form())["calls"]["failed"] == 3
    assert not layg.Store("output/line/store").failures()


def test_the_folder_to_run_in_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path.parent)
    assert f"run layg in {tmp_path}." in line.layg("run", tmp_path / "params.ini", status=2).stderr


def test_the_chains_of_cosmosis_ranks_are_not_hidden():
    Path("output").mkdir()
    Path("output/line_2.txt").write_text("#line--a\n#sampler=metropolis\n")
    assert "line_2.txt is a chain" in line.layg("run", "params.ini", status=2).stderr
    assert not line.calls()


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("params.ini", "= values.ini", "= gone.ini", "values file gone.ini is missing. Correct"),
        ("params.ini", "= priors.ini", "= gone.ini", "priors file gone.ini is missing"),
        ("params.ini", "modules.ini", "gone.ini", "included file gone.ini is missing"),
        ("params.ini", "[pipeline]", "[line]", "has no `modules`"),
        ("params.ini", "model points", "model camb points", "camb needs a section [camb]"),
        ("params.ini", "hoods = points pin", "hoods = points pins", "modules give pin points"),
        ("params.ini", "hoods = points pin", "hoods = pin pin", "repeats a name"),
        ("params.ini", "hoods = points pin", "hoods =", "has no likelihood"),
        ("params.ini", "ends#2", "ends", "Write line/ends#2"),
        ("modules.ini", "LINE_MODULES", "UNSET_DIR", "Set the environment variable UNSET_DIR"),
        ("modules.ini", "pin.py", "pin.so", "module pin is missing. Build it"),
        ("modules.ini", "data.txt", "gone.txt", "cannot read a file: gone.txt"),
        ("pin.py", "def execute", "import no_such_library\ndef execute", "no_such_library"),
        ("pin.py", "return 0", "return", "must return a status"),
    ],
)
def test_a_mistake_is_named(file, old, new, message):
    line.edit(file, old, new)
    assert message in " ".join(line.layg("run", "params.ini", status=2).stderr.split())


def test_a_missing_cosmosis_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "cosmosis", None)
    for name in [name for name in sys.modules if name.startswith("layg_likelihoods.cosmosis")]:
        monkeypatch.delitem(sys.modules, name)
    assert 'pip install ".[cosmosis]"' in line.layg("run", "params.ini", status=2).stderr
