"""`layg run` with several Python inputs, and its flags for the store and the search."""

import json
import sys

import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from tests.runs import assert_right, contents

HEAD = "import layg\nfrom tests.runs import *\n"
PLAIN = HEAD + "run = layg.Run(normal(), metropolis())\n"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    monkeypatch.delitem(sys.modules, "model", raising=False)  # another test's

    def invoke(line, **sources):
        for name, source in sources.items():
            (path := tmp_path / f"{name.replace('__', '/')}.py").parent.mkdir(exist_ok=True)
            path.write_text(source)
        return CliRunner().invoke(app, [*line.split(), "--seed", "1"])

    return invoke


def summary(folder):
    return layg.Result.load(folder).summary


def test_inputs_share_a_store_and_go_on_past_an_untrusted_one(command):
    poor = HEAD + "run = layg.Run(normal(), metropolis(), layg.Learning(max_exact_calls=8))\n"
    shifted = HEAD + "run = layg.Run(normal(shift=0.3), metropolis())\n"
    result = command("run a.py b.py c.py --store s --out grid", a=poor, b=PLAIN, c=shifted)
    assert result.exit_code == 3, result.output
    assert "grid/a  NOT TRUSTED\ngrid/b  trusted\ngrid/c  trusted" in result.stderr
    assert_right(summary("grid/c"), shift=0.3)
    assert summary("grid/c")["calls"]["exact"] < len(layg.Store("s").read()[0]) / 3

    # The folder keeps to its store, and its result stands.
    before = contents("grid/c")
    assert command("run c.py --out grid/c --resume").exit_code == 0
    assert contents("grid/c") == before


def test_inputs_of_one_name_keep_their_own_modules_folders_and_stores(command, tmp_path):
    config = HEAD + "import model\nrun = layg.Run(normal(Theory(gain=model.GAIN)), metropolis())\n"
    sources = {"x__fit": config, "x__model": "GAIN = 1", "y__fit": config, "y__model": "GAIN = 2"}
    result = command("run x/fit.py y/fit.py --store s", **sources)
    assert result.exit_code == 0, result.output
    assert_right(summary("chains/x_fit"))
    assert summary("chains/y_fit")["parameters"]["a"]["sd"] == pytest.approx(0.25, rel=0.25)
    assert "model" not in sys.modules

    try:
        assert command("run y/fit.py --store s --max-exact-calls 0").exit_code == 0
    finally:
        sys.modules.pop("model")
    found = summary("chains/fit")
    assert (found["calls"]["exact"], found["parameters"]["a"]["sd"] < 0.35) == (0, True)
    changed = HEAD + "run = layg.Run(normal(Theory(gain=3)), metropolis())\n"
    result = command("run z.py --store s", z=changed)
    assert (result.exit_code, "another theory" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.py broken.py", "broken.py, line 1"),
        ("a.py missing.py", "missing.py is missing"),
        ("a.py a.py", "given twice"),
        ("a.py done.py", "done.py: "),
        ("a.py exact.py", "exact.py: --store is for a run that learns"),
        ("a.py absent.py", "absent.py: The theory is None"),
    ],
)
def test_a_mistake_in_the_last_input_is_found_at_once(command, tmp_path, line, message):
    (tmp_path / "chains/done").mkdir(parents=True)
    (tmp_path / "chains/done/summary.json").write_text("{}")
    sources = {"a": PLAIN, "broken": "run = nothing", "done": PLAIN}
    sources["exact"] = HEAD + "run = layg.Run(normal(), learning=None)"
    sources["absent"] = (
        HEAD + "run = layg.Run(layg.SplitLikelihood(normal().parameters, None, min))"
    )
    result = command(f"run {line} --store s", **sources)
    assert (result.exit_code, message in result.stderr) == (2, True), result.output
    assert not (tmp_path / "s").exists()


def test_the_flags_reach_a_study_and_a_best_fit(command, tmp_path):
    assert command("best-fit a.py --store s --out fit", a=PLAIN).exit_code == 0
    assert len(layg.Store("s").read()[0]) and not (tmp_path / "fit/store").exists()
    assert command("ask a.py --store t --explore").exit_code == 0
    learning = json.loads((tmp_path / "chains/a/run.json").read_text())["settings"]["learning"]
    assert (learning["store"], learning["explore"]) == (str(tmp_path / "t"), True)


def test_explore_searches_the_whole_prior(command):
    assert command("run a.py --explore", a=PLAIN).exit_code == 0
    assert summary("chains/a")["searched_near_start"] == []


def test_a_study_keeps_explore_until_it_is_forced(command, tmp_path):
    def explores():
        record = json.loads((tmp_path / "chains/a/run.json").read_text())
        return record["settings"]["learning"]["explore"]

    assert command("ask a.py --explore", a=PLAIN).exit_code == 0
    again = command("ask a.py")
    assert explores() and "Warning" not in again.stderr
    assert command("ask a.py --force").exit_code == 0
    assert not explores()
