"""Keeps zeus away from the state that it would share with the user's program."""

import logging
import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def borrowed_randomness(rng: np.random.Generator) -> Iterator[None]:
    """Seed the two global generators that zeus draws from, and put them back afterwards."""
    state, plain_state = np.random.get_state(legacy=False), random.getstate()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    random.seed(int(rng.integers(2**63)))
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        random.setstate(plain_state)


@contextmanager
def kept_logging() -> Iterator[None]:
    """zeus replaces the root logger's handlers, and logs through calls that would add one."""
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    if not handlers and logging.lastResort:
        root.addHandler(logging.lastResort)
    try:
        yield
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)
