"""Settings and fixtures for all tests."""

import os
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
