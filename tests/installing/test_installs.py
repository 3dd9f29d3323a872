"""Real installations, in clean environments outside the checkout.

They take minutes and need the package index, so they run in CI, or with LAYG_TEST_INSTALLS=1.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import layg
from tests.curve import decay
from tests.runs import ROOT, metropolis
from tests.support import require

pytestmark = pytest.mark.skipif(
    not (os.environ.get("CI") or os.environ.get("LAYG_TEST_INSTALLS")),
    reason="installing takes minutes and needs the package index: set LAYG_TEST_INSTALLS=1",
)

PACKAGES = ("layg", "layg_backends", "layg_samplers", "layg_likelihoods")
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
TOY = """\
import layg
toy = layg.create("likelihood", "gaussian", dimension=2)
run = layg.Run(toy, layg.create("sampler", "metropolis", ess=400, r_hat=1.03))
"""
# Two calls of CAMB. At the truth, χ² is that of the simulated noise, 1 for each band power.
FORECAST = """\
import runpy, sys, numpy as np
forecast = runpy.run_path(sys.argv[1])["run"].likelihood
truth = np.array([forecast.truth[parameter.name] for parameter in forecast.parameters])
output = forecast.theory(truth[:6])
bands = len(forecast.compress(output)) - len(forecast.derived)
print(-2 * forecast.log_likelihood(output, truth[6:]), bands)
"""
SURROGATE = """\
import importlib.util, json, sys, layg
assert not importlib.util.find_spec("camb")
print(layg.Surrogate.load("surrogate.npz").predict(json.loads(sys.argv[1])).tolist())
"""
NOTEBOOK = """\
import sys
from jupyter_client.manager import run_kernel
def show(message):
    print(message["msg_type"], message["content"].get("data"), message["content"].get("text"))
with run_kernel() as kernel:
    for cell in sys.argv[1:]:
        if kernel.execute_interactive(cell, output_hook=show)["content"]["status"] != "ok":
            sys.exit(1)
"""


def call(*command, folder, **environment):
    """The output of a command that must succeed. It cannot see the checkout."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA_"))}
    done = subprocess.run(
        [str(part) for part in command],
        cwd=folder,
        env=inherited | {name: str(value) for name, value in environment.items()},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@dataclass
class Environment:
    folder: Path
    source: str
    """The URL that layg comes from."""

    def create(self):
        """Install layg with no extras, and see what it does before anything else is there."""
        call(sys.executable, "-m", "venv", "--without-pip", "venv", folder=self.folder)
        self.install(f"layg-inference @ {self.source}")
        self.site = next(self.folder.glob("venv/lib/python*/site-packages"))
        (self.folder / "toy.py").write_text(TOY)
        self.run("layg", "run", "toy.py", "--seed", 1, "--workers", 2)
        self.listing = " ".join(self.run("layg", "plugins").split())
        return self

    def install(self, *wanted):
        call(*PIP, "--python", "venv", "install", "--no-compile", *wanted, folder=self.folder)

    def run(self, program, *arguments, **environment):
        return call(
            self.folder / "venv/bin" / program, *arguments, folder=self.folder, **environment
        )

    def summary(self, name):
        return json.loads((self.folder / "chains" / name / "summary.json").read_text())


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, folder=folder)
    return Environment(folder, next(folder.glob("*.whl")).as_uri()).create()


@pytest.fixture(scope="module")
def git(tmp_path_factory):
    require(shutil.which("git") and (ROOT / ".git").exists(), "git, and a clone")
    # Older releases of pip refuse a named requirement whose URL has no host.
    source = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
    return Environment(tmp_path_factory.mktemp("git"), source).create()


@pytest.fixture(params=["wheel", "git"])
def installed(request):
    return request.getfixturevalue(request.param)


def assert_near(summary, name, mean, sd):
    """Within 4.5 Monte Carlo errors, plus the 0.05σ that the emulator is allowed."""
    tolerance = (4.5 / summary["ess"] ** 0.5 + 0.05) * sd
    found = summary["parameters"][name]
    assert (found["mean"], found["sd"]) == pytest.approx((mean, sd), abs=tolerance)


def test_the_toy_runs_on_workers_with_no_extras(installed):
    assert_near(installed.summary("toy"), "x1", 2, 0.3)
    assert "metropolis ready" in installed.listing
    for extra in ("cmb", "mpi", "zeus", "multinest", "dynesty", "cobaya"):
        assert f'pip install ".[{extra}]"' in installed.listing


def test_every_file_of_the_packages_is_shipped(installed):
    for package in PACKAGES:
        assert (installed.site / package / "py.typed").is_file()
    assert (installed.site / "layg_likelihoods/cmb/planck.sha256").is_file()
    assert len(list(installed.site.glob("layg_samplers/multinest/mpi_bridge.*"))) == 2


def test_a_saved_emulator_needs_no_model(wheel, tmp_path):
    result = layg.Run(decay(), metropolis()).sample(tmp_path, seed=1)
    shutil.copy(tmp_path / "surrogate.npz", wheel.folder)
    point = result.samples[0].tolist()
    shown = wheel.run("python", "-c", SURROGATE, json.dumps(point))
    assert json.loads(shown) == pytest.approx(result.surrogate.predict(point))


def test_the_forecast_works_with_cmb(installed):
    installed.install(f"layg-inference[cmb] @ {installed.source}")
    shown = installed.run("python", "-c", FORECAST, ROOT / "examples" / "forecast.py")
    chi_squared, bands = map(float, shown.split())
    assert abs(chi_squared - bands) < 4.5 * (2 * bands) ** 0.5


def test_the_example_plugin_passes_the_kit_and_runs_by_name(wheel):
    plugin = shutil.copytree(ROOT / "examples" / "plugin", wheel.folder / "plugin")
    wheel.install(plugin, "pytest", "hypothesis")
    shutil.rmtree(plugin / "layg_example")
    assert "3 passed" in wheel.run("pytest", plugin)
    wheel.run("layg", "run", plugin / "config.py", "--seed", 1)
    summary = wheel.summary("config")
    assert summary["calls"]["emulated"] > 10 * summary["calls"]["exact"]
    w = summary["parameters"]["w"]
    assert abs(w["mean"] + 1) < w["sd"] < 0.2


def test_in_a_notebook(wheel):
    wheel.install("ipykernel")
    cells = [
        TOY + "result = run.sample('chains/notebook', seed=1); result",
        "from layg import plots; plots.marginals(result)",
        "print('trusted:', run.sample(seed=2).trusted)",
    ]
    home = wheel.folder / "jupyter"
    settings = dict.fromkeys(("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_CONFIG_DIR"), home)
    shown = wheel.run("python", "-c", NOTEBOOK, *cells, **settings)
    assert "trusted: True" in shown
    assert re.search("^update_display_data .*finished", shown, re.MULTILINE)
    assert re.search("^execute_result .*passed its audit.*<table", shown, re.MULTILINE)
    assert_near(wheel.summary("notebook"), "x1", 2, 0.3)


def test_a_read_only_install_with_no_home(wheel, tmp_path):
    """Permissions do not bind root, so a file stands wherever a cache folder would be made."""
    for package in PACKAGES:
        skip = shutil.ignore_patterns("__pycache__")
        copy = shutil.copytree(wheel.site / package, tmp_path / package, ignore=skip)
        for folder in {path.parent for path in copy.rglob("*.py")}:
            (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    before = sorted(tmp_path.rglob("*"))
    settings = {"PYTHONPATH": tmp_path, "HOME": home, "XDG_CACHE_HOME": home}
    assert str(tmp_path) in wheel.run("python", "-c", "import layg; print(layg)", **settings)
    wheel.run("layg", "run", "toy.py", "--seed", 1, "--out", "chains/read_only", **settings)
    assert_near(wheel.summary("read_only"), "x1", 2, 0.3)
    assert sorted(tmp_path.rglob("*")) == before
