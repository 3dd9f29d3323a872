"""Settings and fixtures for all tests."""

import importlib.util
import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import require

settings.register_profile(
    "layg",
    derandomize=True,
    deadline=None,
    max_examples=50,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("layg")


@pytest.fixture(scope="session", autouse=True)
def interruptible():
    """A shell's background jobs ignore Ctrl-C, and so would every process that a test starts."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def planck_data():
    """The folder that holds the Planck files under `data/`."""
    folder = Path(os.environ.get("LAYG_DATA") or os.environ.get("COBAYA_PACKAGES_PATH") or "")
    require(
        (folder / "data" / "planck_2018_pliklite_native").is_dir(),
        "the Planck data: run `layg data`, and set LAYG_DATA to the folder that it names",
    )
    return folder


@pytest.fixture(scope="session")
def planck_reference(planck_data):
    """The folder of reference spectra and CAMB evaluations."""
    require((planck_data / "reference").is_dir(), "the reference spectra, in LAYG_DATA/reference")
    return planck_data / "reference"


@pytest.fixture(scope="session")
def cosmosis():
    require(importlib.util.find_spec("cosmosis"), "CosmoSIS: run `make cosmosis`")
    importlib.import_module("layg_likelihoods.cosmosis")  # before a test imports it by itself


@pytest.fixture
def cosmosis_example(cosmosis, tmp_path, monkeypatch):
    """The working directory, which holds a copy of the example's pipeline."""
    folder = shutil.copytree(
        Path(__file__).parents[1] / "examples/cosmosis",
        tmp_path / "example",
        ignore=shutil.ignore_patterns("output"),
    )
    monkeypatch.chdir(folder)
    return folder
