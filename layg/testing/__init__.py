"""Checks that a component keeps its Protocol's promises. For a plugin's tests:

    def test_my_emulator():
        layg.testing.check_emulator("my_emulator")

Each function takes a registered name or an instance, runs all its checks, and raises one
`AssertionError` that names those that failed. Every run draws the same examples.
"""

import importlib.util

if importlib.util.find_spec("hypothesis") is None:
    raise ImportError("layg.testing needs Hypothesis: pip install hypothesis", name="hypothesis")

from layg.testing._acquisition import check_acquisition
from layg.testing._emulator import check_emulator
from layg.testing._error_model import check_error_model
from layg.testing._index import check_index
from layg.testing._likelihood import check_likelihood
from layg.testing._sampler import check_sampler
from layg.testing._sharing import check_sharing

__all__ = [
    "check_acquisition",
    "check_emulator",
    "check_error_model",
    "check_index",
    "check_likelihood",
    "check_sampler",
    "check_sharing",
]
