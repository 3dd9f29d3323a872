import sys

import pytest
from typer.testing import CliRunner

from layg._cli.main import app


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs `layg` in an empty folder, and undoes what a configuration does to the interpreter."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    return lambda *arguments: CliRunner().invoke(app, [str(part) for part in arguments])
