"""`layg ask`, `tell`, `work` and `status`."""

import csv
import io
import re
import signal
import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import layg
from layg._cli.main import app
from tests.runs import LAYG, assert_right, contents, finish, start, wait_for
from tests.study.studies import CONFIG, begun, command, exact, stored

STUDY = ["config.py", "--out", "out"]
SLOW = """
import ctypes, os, pathlib, time
from tests.study.studies import composed, exact

def theory(slow):
    with open("calls.txt", "a") as log:
        print(slow.tolist(), file=log)
    {}
    return exact(slow)

run = composed(theory=theory)
"""


@pytest.fixture
def cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    (tmp_path / "config.py").write_text(CONFIG.format(kind="start", theory=None))
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))


def rows_of(trials, form=repr):
    return [[str(trial.id), *map(form, exact(trial.slow).tolist())] for trial in trials]


def table(rows, header=("id", "y0", "y1"), separator=","):
    return "".join(separator.join(row) + "\n" for row in [header, *rows])


def tell(cli, tmp_path, text, *options):
    (tmp_path / "done.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return cli("tell", "config.py", "done.csv", "--out", "out", *options)


def test_a_script_tells_points_waiting_and_finished_apart(cli, tmp_path):
    while (
        asked := cli("ask", *STUDY, "--count", 8, "--to", "todo.csv", "--seed", 1)
    ).exit_code == 0:
        header, *rows = csv.reader(io.StringIO((tmp_path / "todo.csv").read_text()))
        assert header == ["id", "a", "b"]
        assert cli("ask", *STUDY, "--to", "todo.csv").exit_code in (0, 4)
        assert cli("ask", *STUDY, "--count", 99, "--again", "--to", "todo.csv").exit_code == 0
        header, *rows = csv.reader(io.StringIO((tmp_path / "todo.csv").read_text()))
        done = [[row[0], *(f"{y:.7g}" for y in exact(np.array(row[1:], float)))] for row in rows]
        assert tell(cli, tmp_path, table(done)).exit_code == 0
    assert (asked.exit_code, (tmp_path / "todo.csv").read_text()) == (5, "id,a,b\n")
    assert "passed its audit" in asked.output
    assert_right(layg.Result.load(tmp_path / "out").summary)
    assert cli("ask", *STUDY).exit_code == 5
    assert "finished. The run converged" in cli("status", "out").output


def test_waiting_and_an_untrusted_end_have_their_own_status(cli, tmp_path):
    (tmp_path / "config.py").write_text(
        CONFIG.format(kind="start", theory="exact, max_exact_calls=9")
    )
    assert cli("ask", *STUDY).stdout == "id,a,b\n1,1.25,-1.875\n"
    assert cli("ask", *STUDY).exit_code == 4
    assert cli("ask", *STUDY, "--give-up", "all").exit_code == 0
    while cli("work", *STUDY).exit_code == 0 and not (status := cli("ask", *STUDY).exit_code):
        pass
    assert status == 3
    assert cli("ask", *STUDY, "--max-exact-calls", 50).exit_code == 0


FORMS = {
    "semicolons and decimal commas": lambda rows: table(rows, separator=";").replace(".", ","),
    "Windows": lambda rows: table(rows, separator="\t").replace("\n", "\r\n").encode("utf-16"),
    "a title and units": lambda rows: "Day 3\n\n" + table([["", "m", "s"], *rows]),
    "NumPy": lambda rows: table(
        [[f"{float(r[0]):e}", *r[1:]] for r in rows], ("# id", "u", "v"), " "
    ),
    "capitals, in any order": lambda rows: table([r[::-1] for r in rows], ("Y1", "Y0", "ID")),
    "joined files": lambda rows: "".join(table([row]) for row in [*rows, rows[0]]),
    "no failures": lambda rows: table(
        [[*row, word] for row, word in zip(rows, ["", "0", "FALSE", "nan"], strict=True)],
        ("id", "y0", "y1", "failure"),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_table_is_read_however_it_was_saved(cli, tmp_path, form):
    study = begun(tmp_path / "out", 0)
    trials = study.ask(4)
    told = tell(cli, tmp_path, FORMS[form](rows_of(trials)))
    assert "Stored 4 results" in told.output
    inputs, outputs = layg.Store(tmp_path / "out/store").read()
    assert inputs.tolist() == [trial.slow.tolist() for trial in trials]
    assert outputs.tolist() == [exact(point).tolist() for point in inputs]
    before = contents(tmp_path / "out")
    assert "Stored 0 results" in tell(cli, tmp_path, table(rows_of(trials, "{:.8g}".format))).output
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("id,y0,y1,failure\n1,,,no mesh, again\n", "no mesh again"),
        ("id,failure\n1,out of memory\n", "out of memory"),
        ("id,failure\n1,3 restarts diverged\n", "3 restarts diverged"),
        ("id;failure;y0;y1\n1;1;0,5;0,5\n", "1"),
        ("id,y0,y1\n1,0.5,NaN\n", "the output is not finite"),
    ],
)
def test_a_row_may_be_a_failure(cli, tmp_path, text, reason):
    begun(tmp_path / "out", 0).ask(4)
    assert "1 of them failed" in tell(cli, tmp_path, text).output
    assert [own.failure for own in layg.Store(tmp_path / "out/store").failures()] == [reason]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("", "99,0.5,0.5", "line 4: There is no trial 99"),
        ("", "1,0.5,0.5", "line 4: Trial 1 has another result"),
        ("", "5,0.5,0.5", "line 4: Trial 5 has another result"),
        ("", "7.5,0.5,0.5", "line 4: its id is '7.5'"),
        ("", "7,0.5", "line 4: it has 2 cells"),
        ("", "7,0.5,0.5,0.5", "line 4: it has 4 cells"),
        (",failure", "7,0.5,0.5,0.5", "line 4: its failure is the number"),
        ("", "7,,", "line 4: it has no outputs"),
        ("", "7,0.5,#DIV/0!", "line 4: y1 is '#DIV/0!'"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_stored(cli, tmp_path, header, row, message):
    good = table(rows_of(begun(tmp_path / "out", 1).ask(4)[:2]), ("id", "y0", "y1" + header))
    before, told = contents(tmp_path / "out"), tell(cli, tmp_path, good + row)
    assert told.exit_code == 2
    assert re.search(f"{message}.*Nothing was stored", told.output)
    assert contents(tmp_path / "out") == before


@pytest.mark.parametrize("rounds", [0, 1])
def test_a_column_too_many_is_named_even_in_the_first_table(cli, tmp_path, rounds):
    rows = [[*row, "61.5"] for row in rows_of(begun(tmp_path / "out", rounds).ask(4))]
    (tmp_path / "config.py").write_text(
        CONFIG.format(kind="start", theory=None)
        + "run.likelihood.log_likelihood = lambda y, _: -sum((y - [0.0, 0.0]) ** 2)"
    )
    text = table(rows, ("id", "y0", "y1", "seconds"))
    assert re.search("line 2: .* 3 outputs", tell(cli, tmp_path, text).output)
    assert tell(cli, tmp_path, text, "--outputs", "y0,y1").exit_code == 0


def test_the_points_may_stay_in_the_table_and_must_then_agree(cli, tmp_path):
    trials = begun(tmp_path / "out", 0).ask(4)
    rows = [
        [*row, *(f"{x:.4g}" for x in t.slow)]
        for row, t in zip(rows_of(trials), trials, strict=True)
    ]
    header = ("id", "y0", "y1", "a", "b")
    swapped = [["2", *rows[0][1:]], ["1", *rows[1][1:]]]
    assert (
        "line 2: It has a = 1.25, but trial 2 has"
        in tell(cli, tmp_path, table(swapped, header)).output
    )
    assert tell(cli, tmp_path, table(rows, header)).exit_code == 0


@pytest.mark.parametrize("order", [[1, 0, 2, 3, 4, 5, 6, 7], [1, 2, 3, 4, 5, 6, 7, 0]])
def test_rows_out_of_step_are_refused_unless_forced(cli, tmp_path, order):
    rows = rows_of(begun(tmp_path / "out", 4, count=8, min_points=60).ask(8))
    mixed = [[row[0], *rows[other][1:]] for row, other in zip(rows, order, strict=True)]
    told = tell(cli, tmp_path, table(mixed))
    assert told.exit_code == 2
    assert re.search(
        r"out of step.*\(line \d\) is like the prediction.*Nothing was stored", told.output
    )
    forced = tell(cli, tmp_path, table(mixed), "--force")
    assert (forced.exit_code, "out of step" in forced.output) == (0, True)


def test_status_shows_the_calls_the_stage_what_is_out_and_the_estimates(cli, tmp_path):
    study = begun(tmp_path / "out", 7, min_points=60)
    failed, lost, *out = study.ask(4)
    study.tell(failed.id, failure="no")
    study.give_up(lost.id)
    shown = cli("status", "out").output
    assert "learning the posterior" in shown
    assert (
        f"{failed.id - 1} done, 1 failed, {len(out)} out, 1 given up, of a budget of 1,000" in shown
    )
    assert re.findall(r"^ (\d+) +(?:learn|audit) +20\d\d-.* 0:00:\d\d", shown, re.M) == [
        str(t.id) for t in out
    ]
    mean, sd = map(float, re.search(r"^ b +(\S+) +(\S+)", shown, re.M).groups())
    assert (mean, sd) == pytest.approx((-2, 0.25), abs=0.05)
    assert cli("status", "nowhere").exit_code == 2


def test_work_needs_a_theory_and_a_trial(cli, tmp_path):
    assert "layg ask" in cli("work", *STUDY).output
    cli("ask", *STUDY)
    assert "theory is None" in cli("work", *STUDY).output
    assert "no trial 7" in cli("work", *STUDY, "--trial", 7).output


def test_jobs_that_work_at_once_share_out_the_trials(tmp_path):
    waiting = "while len(open('calls.txt').readlines()) < 3: time.sleep(0.01)"
    (tmp_path / "config.py").write_text(SLOW.format(waiting))
    study = begun(tmp_path / "out", 0)
    study.ask(8)
    for job in [start([*LAYG, "work", *STUDY], tmp_path) for _ in range(3)]:
        assert finish(job)[0] == 0
    assert (
        len((tmp_path / "calls.txt").read_text().splitlines()) == len(stored(tmp_path / "out")) == 8
    )
    assert study.pending == []


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_job_that_is_killed_leaves_its_trial_out(tmp_path, number):
    once = "if not os.path.exists('stalled'): pathlib.Path('stalled').touch(); time.sleep(200)"
    (tmp_path / "config.py").write_text(SLOW.format(once))
    study = begun(tmp_path / "out", 0)
    [trial] = study.ask()
    job = start([*LAYG, "work", *STUDY], tmp_path)
    try:
        wait_for((tmp_path / "stalled").exists, job)
    finally:
        job.send_signal(number)
    assert finish(job)[0] != 0
    assert study.pending == [trial]
    assert command(tmp_path, "work", *STUDY, "--trial", 1).returncode == 0
    assert stored(tmp_path / "out").tolist() == [trial.slow.tolist()]


def test_a_point_that_kills_its_job_becomes_a_failure_in_the_next(tmp_path):
    (tmp_path / "config.py").write_text(SLOW.format("ctypes.string_at(0)"))
    begun(tmp_path / "out", 0).ask()
    assert command(tmp_path, "work", *STUDY).returncode != 0
    assert "failed: Crash" in command(tmp_path, "work", *STUDY).stdout
    assert len(layg.Store(tmp_path / "out/store").failures()) == 1
