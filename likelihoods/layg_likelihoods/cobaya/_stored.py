"""Tries a model's likelihoods on a result that another analysis may have stored."""

import contextlib
from typing import Any

import numpy as np

from layg import Array
from layg_likelihoods.cobaya._codec import Codec
from layg_likelihoods.cobaya._recorder import Recorder, States


def replayed(output: Array, reference: Array, fast: Any) -> tuple[States, Array]:
    """The states in an exact output, and its point with the `reference`'s `fast` values."""
    codec, point = Codec(), reference.copy()
    states = codec.states(codec.compress(output))
    point[~fast] = states[""]
    return states, point


def reads_gaps(recorder: Recorder, filled: States, gappy: States, point: Array) -> bool:
    """Whether ln L is finite only because the gaps in some states have been `filled`."""
    finite = []
    with recorder.lock, np.errstate(all="ignore"), contextlib.suppress(Exception):
        for states in (filled, gappy):
            finite.append(bool(np.isfinite(recorder.play(states, point)).all()))
    return finite in ([True], [True, False])
