"""The quick examples in the docs run, and the links between pages lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from tests.runs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page, given=()):
    names = {**dict(given), "__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_readme_example_recovers_its_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run_examples("README.md")["result"]
    assert result.trusted
    for name, truth in {"height": 2, "rate": 0.7, "noise": 0.05}.items():
        found = result.summary["parameters"][name]
        assert abs(found["mean"] - truth) < 4 * found["sd"]


def test_the_examples_for_your_own_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/own-model.md")
    found = names["result"].summary["parameters"]["omega_m_h2"]
    assert names["result"].trusted
    assert abs(found["mean"] - 0.3 * 0.7**2) < found["sd"]
    assert names["f"].counts.emulated > 900


def test_the_examples_of_data_and_a_refit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/data.md")
    shown = re.search(r"χ² (\S+) for 50 points", (ROOT / "docs/data.md").read_text("utf-8"))
    assert names["result"].summary["fit"]["chi2"] == pytest.approx(float(shown[1]), abs=0.15)
    assert names["refit"].trusted and names["refit"].summary["calls"]["exact"] == 0


def test_the_example_of_a_coarse_model_corrects_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/coarse.md")
    summary = names["result"].summary
    assert summary["trusted"] and summary["calls"]["exact"] < 20
    assert abs(summary["coarse"]["shifts"]["rate"]["mean"]) > 1
    found = summary["parameters"]["rate"]
    assert abs(found["mean"] - 0.7) < 3 * found["sd"]
    assert names["checked"].trusted


def test_the_example_of_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(ROOT / "examples/slurm/config.py")
    names["simulate"] = lambda height, rate: names["theory"]([height, rate])
    assert run_examples("docs/queues.md", names)["study"].result().trusted


def test_the_slurm_script_is_the_one_that_is_tested():
    [_, shown] = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/queues.md").read_text(), re.DOTALL)
    lines = (ROOT / "examples/slurm/ask.sh").read_text().splitlines()
    assert shown.splitlines() == [line for line in lines if not line.startswith("#")]


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text("utf-8")
    *model, figures = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    (tmp_path / "influenza.py").write_text("\n\n".join(model), "utf-8")
    (tmp_path / "figures.py").write_text(figures, "utf-8")
    sessions = "".join(re.findall(r"```console\n(.*?)```", text, re.DOTALL))
    commands = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", sessions, re.MULTILINE)
    assert len(commands) == 5
    # Five Monte Carlo errors of each run's means, and what a best fit and a profile promise.
    figures = {
        r"^ recovery +(0\.\d+) +0\.\d+ ": 0.003,
        r"^ R0 \(derived\) +([\d.]+) +[\d.]+ ": 0.06,
        r"^ln L +(\S+)$": 0.02,
        r"^ 0\.48 +(\S+)": 0.1,
        r"never infected: (\S+)": 0.3,
    }
    compared = set()
    for command, shown in commands:
        program, *arguments = shlex.split(command)
        line = [Path(sys.executable).with_name(program), *arguments]
        printed = subprocess.check_output(line, cwd=tmp_path, encoding="utf-8")
        assert re.sub(r"[\d.]+", "", shown.splitlines()[-1]) in re.sub(r"[\d.]+", "", printed)
        for pattern, tolerance in figures.items():
            if expected := re.search(pattern, shown, re.MULTILINE):
                found = re.search(pattern, printed, re.MULTILINE)
                assert float(found[1]) == pytest.approx(float(expected[1]), abs=tolerance)
                compared.add(pattern)
    assert compared == set(figures)
    for name in ("bands.png", "chains/influenza/plots/profile_recovery.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
