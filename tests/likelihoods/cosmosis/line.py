"""A pipeline that fits a line, so that its posterior is known in closed form, or on a grid.

It has two likelihoods: `points`, a Gaussian that leaves its vectors, and `pin`, only a ln L.
"""

import json
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from layg._cli.main import app

X = np.linspace(-1, 2, 6)
DATA = 1 + 0.5 * X + np.array([0.1, -0.2, 0.05, 0.15, -0.1, 0.0])
COVARIANCE = 0.04 * 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))

FILES = {
    "params.ini": """\
[runtime]
sampler = emcee
[emcee]
walkers = 8
[output]
filename = output/line.txt
format = text
[pipeline]
modules = model points pin
values = values.ini
priors = priors.ini
likelihoods = points pin
extra_output = line/ends#2 likelihoods/points_like
%include modules.ini
""",
    "modules.ini": """\
[model]
file = ${LINE_MODULES}/model.py
[points]
file = points.py
data = data.txt
[pin]
file = pin.py
""",
    "values.ini": "[line]\na = -2.0 0.8 4.0\nb = -2.0 0.4 3.0\noffset = 0.25\n",
    "priors.ini": "[line]\nb = gaussian 0.6 0.1\n",
    "model.py": """\
import numpy as np
def execute(block):
    with open("calls.log", "a") as log:
        log.write(".")
    a, b = block["line", "a"] + block["line", "offset"], block["line", "b"]
    block["line", "y"] = y = a + b * np.linspace(-1, 2, 6)
    block["line", "ends"] = y[[0, -1]]
    return 0
""",
    "points.py": """\
import numpy as np
from cosmosis import GaussianLikelihood
class Points(GaussianLikelihood):
    like_name = "points"
    def build_data(self):
        return None, np.loadtxt(self.options["data"])[0]
    def build_covariance(self):
        return np.loadtxt(self.options["data"])[1:]
    def extract_theory_points(self, block):
        return block["line", "y"]
setup, execute, cleanup = Points.build_module()
""",
    "pin.py": """\
def execute(block):
    block["likelihoods", "pin_like"] = -0.5 * ((block["line", "a"] - 0.7) / 0.2) ** 2
    return 0
""",
}


def write(folder):
    for name, text in FILES.items():
        (folder / name).write_text(text)
    np.savetxt(folder / "data.txt", np.vstack([DATA, COVARIANCE]))


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new))


def calls():
    return len(Path("calls.log").read_text()) if Path("calls.log").exists() else 0


def layg(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)))
    assert done.exit_code in np.ravel(status), (done.output, done.exception)
    return done


def closed_form(prior=(0.6, 0.1)):
    """The mean and the covariance of a and b."""
    design, precision = np.column_stack([X**0, X]), np.linalg.inv(COVARIANCE)
    others = np.array([0.2, prior[1]]) ** -2.0
    covariance = np.linalg.inv(design.T @ precision @ design + np.diag(others))
    mean = covariance @ (design.T @ precision @ (DATA - 0.25) + others * [0.7, prior[0]])
    return mean, covariance


def chi2(a, b):
    misses = np.multiply.outer(b, X) + np.expand_dims(a, -1) + 0.25 - DATA
    return np.vecdot(misses @ np.linalg.inv(COVARIANCE), misses)


def on_grid(log_likelihood):
    """The same by quadrature, for another ln L of the points."""
    a, b = grid = np.mgrid[-0.4995:2:0.002, -0.2995:1.4:0.002].reshape(2, -1)
    weights = np.exp(log_likelihood(a, b) - ((a - 0.7) / 0.2) ** 2 / 2 - (b - 0.6) ** 2 / 0.02)
    return np.average(grid, 1, weights), np.cov(grid, aweights=weights)


def assert_right(truth, folder="output/line"):
    """Within four Monte Carlo errors, and the 0.05σ that is allowed to an emulator."""
    summary = json.loads(Path(folder, "summary.json").read_text())
    assert summary["trusted"]
    allowed = 4 * summary["ess"] ** -0.5 + 0.05
    for name, mean, variance in zip("ab", truth[0], truth[1].diagonal(), strict=True):
        found = summary["parameters"][f"line--{name}"]
        assert abs(found["mean"] - mean) < allowed * variance**0.5
        assert abs(found["sd"] / variance**0.5 - 1) < allowed
    return summary
