"""What tests in several folders share."""

import os

import pytest


def require(available, what):
    """Skip a test that lacks something outside Python. In CI, fail it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")
