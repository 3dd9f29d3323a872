"""The quick examples in the docs run, the reference is whole, and the links lead somewhere."""

import dataclasses
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer

import layg
from layg import plots, testing
from layg._cli.main import app
from tests.runs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REFERENCE = ROOT / "docs/reference.md"


def run_examples(page, given=()):
    names = {**dict(given), "__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_readme_example_gives_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run_examples("README.md")["run"].sample(seed=1)
    assert result.trusted
    for name, truth in {"height": 2, "rate": 0.7}.items():
        found = result.summary["parameters"][name]
        shown = re.search(rf"^ {name} +(\S+) +(\S+)", PAGES[0].read_text("utf-8"), re.MULTILINE)
        assert abs(found["mean"] - truth) < 4 * found["sd"]
        # Five Monte Carlo errors of each run.
        assert [found["mean"], found["sd"]] == pytest.approx(
            [float(number) for number in shown.groups()], abs=0.07 * found["sd"]
        )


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
    names = run_examples("docs/store.md", names)
    assert len(names["inputs"]) == names["result"].summary["calls"]["exact"]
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


def test_the_reference_has_every_name_extra_and_entry_point():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    names = {*layg.__all__, *plots.__all__, *testing.__all__, *project["optional-dependencies"]}
    names |= {name for group in project["entry-points"].values() for name in group}
    names |= {field.name for field in dataclasses.fields(layg.Learning)}
    assert names - set(re.findall(r"`(\w+)[`(]", REFERENCE.read_text("utf-8"))) == set()


def flags_by_command(command, name):
    if not hasattr(command, "commands"):
        return {name: {flag for p in command.params for flag in p.opts if flag.startswith("--")}}
    parts = [flags_by_command(part, f"{name} {word}") for word, part in command.commands.items()]
    return {name: flags for part in parts for name, flags in part.items()}


def test_the_reference_has_every_command_with_its_flags():
    row = r"^\| `(layg(?: [a-z-]+)+)[^|]*\|([^|]*)"
    rows = re.findall(row, REFERENCE.read_text("utf-8"), re.MULTILINE)
    listed = {name: set(re.findall(r"--[a-z-]+", flags)) for name, flags in rows}
    assert listed == flags_by_command(typer.main.get_command(app), "layg")


def leads_somewhere(target, anchor):
    if not (target.exists() and anchor):
        return target.exists()
    headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links
        if not leads_somewhere(page.parent / (path or page.name), anchor)
    ]
    assert broken == []
