"""`layg run input.yaml`."""

import codecs
import json
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from layg_likelihoods.cobaya._loader import load
from layg_likelihoods.cobaya._reading import read
from tests.likelihoods.cobaya import universe

SETTINGS = """
sampler:
  mcmc: {Rminus1_stop: 0.02, seed: 7, drag: true, covmat: auto}
output: chains/mine
resume: true
"""


def test_a_run_agrees_with_exact_sampling(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "input.yaml").write_text(universe.INPUT + SETTINGS, encoding="utf-8")
    calls = universe.CALLS.total()
    result = CliRunner().invoke(app, ["run", "input.yaml"])
    assert result.exit_code == 0, result.output

    summary = json.loads((tmp_path / "chains/mine/summary.json").read_text())
    assert summary["seed"] == 7
    assert summary["audit"]["passed"]
    assert universe.CALLS.total() - calls == summary["calls"]["exact"] <= 100
    # Four Monte Carlo errors of this chain and of the reference, and the emulator's measured share.
    tolerance = 4 * np.hypot(summary["ess"] ** -0.5, 0.005) + summary["audit"]["sd"]
    for name, (mean, sd) in universe.reference().items():
        assert abs(summary["parameters"][name]["mean"] - mean) < tolerance * sd, name
        assert abs(summary["parameters"][name]["sd"] / sd - 1) < 2 * tolerance, name
    assert r"\Omega_m" in (tmp_path / "chains/mine/chain.paramnames").read_text()


def test_it_says_which_settings_it_used(tmp_path, capsys):
    (path := tmp_path / "input.yml").write_text(universe.INPUT + SETTINGS, encoding="utf-8")
    assert load(path).sampler.r_hat == pytest.approx(1.02**0.5)
    said = {line[:10].strip(): line[10:] for line in capsys.readouterr().err.splitlines()}
    for words in ("mcmc", "Rminus1_stop", "seed 7", "chains/mine", "covmat", "resume"):
        assert words in said["Used"]
    assert said["Not used"] == "mcmc.drag"

    path.write_text(universe.INPUT + "sampler: {minimize: {best_of: 4}}", encoding="utf-8")
    load(path)
    assert re.search("sampler minimize .*\nNot used  minimize.best_of", capsys.readouterr().err)

    path.write_text(universe.INPUT + "sampler: {polychord: {nlive: 50d}}", encoding="utf-8")
    assert load(path).sampler.live_points == 200


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
    ],
)
def test_every_way_of_saving_gives_the_same_input(tmp_path, mark, encoding, line_end):
    path = tmp_path / "input.yaml"
    path.write_bytes(mark + universe.INPUT.replace("\n", line_end).encode(encoding))
    info = read(path)
    assert info == read(universe.INPUT.replace("2e-2", "0.02").replace("1e-2", "0.01"))
    assert info["params"]["om"]["proposal"] == 0.02


def test_included_files_are_found_beside_the_input(tmp_path):
    (tmp_path / "shared.yaml").write_text("x: 1e-3\n")
    (tmp_path / "input.yaml").write_text("params: !defaults [shared]\n")
    assert read(tmp_path / "input.yaml") == {"params": {"x": 0.001}}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"params:\n  a: 1\n b: 2\n", "line 3"),
        (b"params:\n  a: 1\n\tb: 2\n", "line 3"),
        (b"params:\r\n  a: 1\r\n  a: 2\r\n", "line 3.*'a' is given already on line 2"),
        (b"params:\n  a: [1, 2\n  b: 2\n", "line 3.*from line 2"),
        (b"params:\n  a: 1\n  # caf\xe9\n", "line 3: this is not UTF-8"),
        (b"params:\n  a: 1\n  b: \x01\n", "line 3"),
        (b"params:\n  a: 1\n  b: !what 2\n", "line 3"),
        ("params:\n  a: 1\n b: 2\n".encode("utf-16"), "line 3"),
        (b"", "is no Cobaya input"),
        (b"likelihood:\n  one\n", "Is a colon missing"),
        (b"post: {suffix: x}\n", "use cobaya-run"),
    ],
)
def test_a_broken_file_is_explained(tmp_path, content, message):
    (path := tmp_path / "input.yaml").write_bytes(content)
    with pytest.raises(layg.InputError, match=message):
        load(path)
