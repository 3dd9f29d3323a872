"""`layg run` and `layg data`: what they print, and their exit statuses."""

import json
import os
import pty
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from layg._cli import config, data
from layg._cli.main import app
from layg._results.text.numbers import rounded
from tests.runs import LAYG, ROOT, assert_right, finish, start

HEAD = "import layg\nfrom tests.runs import *\n"
GOOD = HEAD + "run = layg.Run(normal(), metropolis())\n"


@pytest.fixture
def layg_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))

    def invoke(source, *options, name="config.py"):
        if source is not None:
            (tmp_path / name).write_bytes(source if isinstance(source, bytes) else source.encode())
        return CliRunner().invoke(app, ["run", name, "--seed", "1", *options])

    return invoke


def test_a_good_run_prints_plain_lines_and_a_table(layg_run, tmp_path):
    result = layg_run(GOOD)
    assert (result.exit_code, result.stderr) == (0, "")
    summary = json.loads((tmp_path / "chains" / "config" / "summary.json").read_text())
    assert_right(summary)
    assert "\x1b" not in result.stdout
    assert f"exact {summary['calls']['exact']}  emulated" in result.stdout
    assert "R-hat" in result.stdout
    row = next(line.split() for line in result.stdout.splitlines() if line.split()[:1] == ["b"])
    assert float(row[1]) == pytest.approx(summary["parameters"]["b"]["mean"], abs=0.001)
    assert [layg_run(GOOD, *flag).exit_code for flag in ([], ["--resume"], ["--force"])] == [
        2,
        0,
        0,
    ]


def test_an_untrusted_run_says_why_and_prints_the_users_text_as_it_is(layg_run):
    source = """
def fail(count, slow):
    if slow[0] > 1.5:
        raise ValueError("[/bold] :smile:")
run = layg.Run(normal(Theory(fail), names=["[red]a", "[/b]"]), metropolis(max_steps=40), None)
"""
    result = layg_run(HEAD + source, "--out", "[out]")
    assert (result.exit_code, result.stderr) == (3, "")
    for text in ("cannot be trusted", "max_steps=40", "[/bold] :smile:", "[red]a", "[/b]", "[out]"):
        assert text in result.stdout


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (None, [], "config.py is missing"),
        ("x = 1", [], "defines no `run`"),
        ("run = 1", [], "sets `run` to a int"),
        ("x = 1\ny = (", [], "line 2: SyntaxError"),
        ("x = 1\nimport absent_module", [], "config.py, line 2: ModuleNotFoundError"),
        ("import layg\nlayg.Parameter('[/a]', (1, 0))", [], "line 2: The prior of '[/a]'"),
        (b"\xff\x00\x01", [], "config.py"),
        (GOOD, ["--out", "config.py/out"], "Cannot write"),
        (GOOD, ["--resume", "--force"], "either"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(layg_run, source, options, message):
    result = layg_run(source, *options)
    assert result.exit_code == 2
    assert message in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(("bug", "name"), [("slow.nope", "AttributeError"), ("1 / 0", "ZeroDiv")])
def test_an_error_in_the_model_shows_the_users_frames_and_the_point(layg_run, bug, name):
    source = f"def theory(slow):\n    return {bug}\nrun = layg.Run(normal(theory), metropolis())"
    result = layg_run(HEAD + source)
    assert result.exit_code == 1
    assert 'config.py", line 4, in theory' in result.stderr
    assert result.stderr.count('File "') == 1
    assert name in result.stderr
    assert " at a = " in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_windows_file_that_imports_its_neighbour(layg_run, tmp_path, encoding):
    (tmp_path / "project").mkdir()
    module = f"neighbour_{encoding.replace('-', '_')}"
    (tmp_path / "project" / f"{module}.py").write_text(GOOD)
    source = f"# σ\r\nfrom {module} import run\r\nif __name__ == '__main__':\r\n    1 / 0\r\n"
    assert layg_run(source.encode(encoding), name="project/windows.py").exit_code == 0
    assert (tmp_path / "chains" / "windows" / "chain_1.txt").exists()


def test_another_suffix_goes_to_its_loader(layg_run, monkeypatch):
    assert "must end in .py" in layg_run("", name="config.toy").stderr
    monkeypatch.setattr(config, "entry_points", lambda group: {"layg.loaders": ["toy"]}[group])
    monkeypatch.setattr(
        config, "load", lambda *_: lambda path: config._execute(path, path.read_bytes())
    )
    assert layg_run(GOOD, name="config.toy").exit_code == 0


def test_data_calls_every_download(tmp_path, monkeypatch):
    monkeypatch.setattr(data, "entry_points", lambda group: {"layg.data": ["one", "two"]}[group])
    monkeypatch.setattr(data, "load", lambda _, name, __: lambda folder: folder / name)
    result = CliRunner().invoke(app, ["data", "--folder", str(tmp_path)])
    assert result.exit_code == 0
    assert all(str(tmp_path / name) in result.stdout for name in ("one", "two"))


@pytest.mark.parametrize(
    ("mean", "sd", "shown"),
    [
        (0.0223615, 0.0001493, ("0.022361", "0.000149")),
        (2.1034e-9, 3.1e-11, ("2.1034e-09", "3.10e-11")),
        (1e14 + 250, 100.0, ("1.00000000000250e+14", "1.00e+02")),
        (0.0, 1234.5, ("0", "1234")),
        (3.0, 0.0, ("3", "0")),
    ],
)
def test_means_are_rounded_to_their_errors(mean, sd, shown):
    assert rounded(mean, sd) == shown


def test_the_live_display_ticks_during_an_exact_call(tmp_path):
    stall = "import time\nrun = layg.Run(normal(Theory(lambda *_: time.sleep(100))))"
    (tmp_path / "config.py").write_text(HEAD + stall)
    screen, terminal = pty.openpty()
    environment = {**os.environ, "PYTHONPATH": str(ROOT), "TERM": "xterm"}
    with subprocess.Popen(
        [*LAYG, "run", "config.py"], cwd=tmp_path, env=environment, stdout=terminal, stderr=terminal
    ) as process:
        os.close(terminal)
        shown = b""
        try:
            while shown.count(b"warm-up") < 4:
                shown += os.read(screen, 4096)
        finally:
            process.kill()
            os.close(screen)
    assert b"\r\x1b[2K" in shown  # one line, drawn again in place


def test_starting_loads_nothing_heavy_and_no_mpi(tmp_path):
    script = (
        "import sys, layg._cli.main; "
        "print([m for m in ('numba', 'scipy', 'mpi4py', 'matplotlib') if m in sys.modules]); "
        + GOOD.replace("\n", "; ")
        + "run.sample(seed=1); print('mpi4py' in sys.modules)"
    )
    in_batch_script = {"SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
    process = start([sys.executable, "-c", script], tmp_path, **in_batch_script)
    assert finish(process)[:2] == (0, "[]\nFalse\n")
