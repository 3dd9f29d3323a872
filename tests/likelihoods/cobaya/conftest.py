"""Cobaya's entry points change the process for good."""

import logging
import sys

import pytest


@pytest.fixture(autouse=True)
def restore_what_cobaya_takes_over(monkeypatch):
    monkeypatch.setattr(sys, "excepthook", sys.excepthook)
    monkeypatch.setattr(logging.root, "handlers", list(logging.root.handlers))
    level = logging.root.level
    yield
    logging.root.setLevel(level)
