"""Every test here needs CosmoSIS."""

import pytest

from tests.likelihoods.cosmosis import line


@pytest.fixture(autouse=True)
def pipeline(cosmosis, tmp_path, monkeypatch):
    """The working directory holds the pipeline that fits a line."""
    line.write(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LINE_MODULES", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    monkeypatch.setattr("sys.dont_write_bytecode", True)  # modules are edited within a second
