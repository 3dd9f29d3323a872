"""Each mistake gives status 2 and one line that names its cause, at the least cost in calls.

A missing configuration and a bad output folder are in tests/cli, and each kind of damage to the
Planck files and of failed download is in tests/likelihoods.
"""

import http.server
import re
import sys
import threading
from pathlib import Path

import pytest

import layg

CONFIG = """\
import numpy as np, scipy.stats
from layg import *

calls, nan = [], float("nan")
a, b = Parameter("a", (-5, 5)), Parameter("b", (-5, 5))
output, options, extras = lambda x: x, {{}}, {{}}
score = lambda y, fast: -0.5 * y[0] ** 2
{}

def theory(x):
    calls.append(x)
    return output(x)

run = Run(SplitLikelihood([a, b], theory, score, **extras), **options)
"""
MISTAKES = [
    ("b = Parameter('b', (1, 0))", "prior of 'b'", 0),
    ("b = Parameter('b', (1, 1))", "prior of 'b'", 0),
    ("b = Parameter('b', (0, nan))", "prior of 'b'", 0),
    ("b = Parameter('b', (0, np.inf))", "prior of 'b'", 0),
    ("b = Parameter('b', scipy.stats.norm(0, -1))", "prior of 'b'", 0),
    ("b = Parameter('b', scipy.stats.poisson(3))", "prior of 'b'", 0),
    ("b = Parameter('b', (0, 1), start=2)", "start of 'b'", 0),
    ("b = Parameter('b', (0, 1), start=nan)", "start of 'b'", 0),
    ("b = Parameter('b', scipy.stats.expon(), start=-1)", "start of 'b'", 0),
    ("b = Parameter('b', (0, 1), width=0)", "width of 'b'", 0),
    ("b = Parameter('b', (0, 1), width=-1)", "width of 'b'", 0),
    ("b = Parameter('b', (0, 1), width=nan)", "width of 'b'", 0),
    ("b = Parameter('b', (0, 1), fast='no')", "False for 'b'", 0),
    ("b = Parameter('b', (0, 1), label='\\nu')", "label of 'b'", 0),
    ("b = Parameter('b', (0, 1), widht=1)", "'widht'", 0),
    ("b = a", "'a' is used more than once", 0),
    ("extras['derived'] = [Derived('a', 0)]", "'a' is used more than once", 0),
    ("a, b = (Parameter(n, (0, 1), fast=True) for n in 'ab')", "no slow parameter", 0),
    ("options['learning'] = Learning(tolerance=0)", "tolerance", 0),
    ("options['learning'] = Learning.paper(tolerance=-1)", "tolerance", 0),
    ("options['learning'] = Learning(tolerance=nan)", "tolerance", 0),
    ("options['learning'] = Learning(tolerence=1)", "Did you mean 'tolerance'", 0),
    ("options['learning'] = Learning.paper(minpoints=1)", "Did you mean 'min_points'", 0),
    ("options['learning'] = Learning(store='config.py')", "config.py", 0),
    ("options['sampler'] = create('sampler', 'metropolis', step=1)", "'step'", 0),
    ("options['samplr'] = 'zeus'", "'samplr'", 0),
    ("extras['log_prior'] = lambda point: None", "log_prior must return one real number", 0),
    ("output = lambda x: np.ones(len(calls))", "2 numbers at a = ", 2),
    ("output = lambda x: '1.5'", "returned '1.5' at a = ", 1),
    # None at a few points is a failure there, so only a dozen in a row show a mistake.
    ("output = lambda x: None", "returned None at a = ", 12),
    ("output = lambda x: {'tt': 'x'}", "theory must return", 1),
    ("output = lambda x: [x, object()]", "theory must return", 1),
    ("output = lambda x: 1j * x", "log_likelihood must return one real number", 1),
    ("output = lambda x: np.eye(2)", "log_likelihood must return one real number", 1),
    ("output = lambda x: []", "theory must return", 1),
    ("output = lambda x: np.zeros(1_000_001)", "1,000,001 outputs, and the limit is", 1),
    ("score = lambda y, fast: y", "log_likelihood must return one real number", 1),
    ("score = None", "must return ln L", 1),
    ("extras['derived'] = [Derived('far', 2)]", "'far' is at position 2", 1),
]


def assert_refused(result, cause):
    assert result.exit_code == 2, result.output
    assert cause in result.stderr
    assert result.stderr.count("\n") == 1


@pytest.mark.parametrize(("mistake", "cause", "calls"), MISTAKES)
def test_a_mistake_in_a_configuration(command, mistake, cause, calls):
    Path("config.py").write_text(CONFIG.format(mistake))
    assert_refused(command("run", "config.py", "--seed", 1), cause)
    assert len(sys.modules["layg_config"].calls) == calls


def test_a_bug_in_a_derived_parameter_shows_after_one_call(command):
    bug = "extras['derived'] = [Derived('x', lambda output, point: output[2])]"
    Path("config.py").write_text(CONFIG.format(bug))
    result = command("run", "config.py", "--seed", 1)
    assert (result.exit_code, len(sys.modules["layg_config"].calls)) == (1, 1)
    assert "Raised by a derived parameter at a = " in result.stderr


def test_an_unknown_flag(command):
    result = command("run", "config.py", "--sead", 1)
    assert result.exit_code == 2
    assert "--sead" in result.stderr
    assert "Traceback" not in result.output


@pytest.mark.parametrize("content", [None, b"1 2 3"], ids=["missing", "altered"])
def test_planck_files_that_cannot_be_used(command, tmp_path, content):
    if content:
        (folder := tmp_path / "data" / "planck_2018_low_ell_lognormal").mkdir(parents=True)
        (folder / "lognormal_fit_3bins_EE.txt").write_bytes(content)
    planck = "layg.create('likelihood', 'planck', high_ell=None, low_ell_tt=False, data='.')"
    Path("config.py").write_text(f"import layg\nrun = layg.Run({planck})")
    assert_refused(command("run", "config.py"), "lognormal_fit_3bins_EE.txt")


def test_a_download_that_fails(command, monkeypatch):
    class Refuses(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(404)

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Refuses) as server:
        host = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr("layg_likelihoods.cmb.download._HOST", host)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        result = command("data", "--folder", "planck")
        server.shutdown()
    assert result.exit_code == 2
    assert re.match(r"Error: Could not download \S+\.txt\b.*404", result.stderr)
    assert "Traceback" not in result.output


def test_an_output_that_changes_length_loses_no_earlier_result(tmp_path):
    lengths = iter([2, 2, 2, 3])
    learning = layg.Learning(store=tmp_path)
    with layg.LearnAsYouGo(lambda x: [x[0]] * next(lengths), sum, learning) as function:
        for x in range(3):
            function([x])
        with pytest.raises(layg.InputError, match=r"3 numbers at x = \[3.0\], but 2 before"):
            function([3])
    assert layg.Store(tmp_path).read()[0].ravel().tolist() == [0, 1, 2]
