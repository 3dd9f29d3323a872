"""Finds a fixed value, such as ln L = -100, that a theory returns where it means to fail."""

from collections import Counter

import numpy as np

from layg._core.records import Mask, keys
from layg._exact.table import Table
from layg._surrogate.scores import Scores

_LOW = 25  # in ln L below the peak: a value that holds no mass, so that nothing is lost with it
_BESIDE = 3  # times the extent of the points in the posterior: a plateau further off does no harm


def penalised(table: Table, scores: Scores) -> Mask:
    """Which of the scores' rows share one output, far below the posterior and yet beside it.

    No smooth fit can follow such a cliff, so it is learned as the edge of a failing region is.
    """
    found = np.zeros(len(scores), dtype=bool)
    low = np.flatnonzero(scores.values < scores.values.max(initial=-np.inf) - _LOW)
    counts = Counter(outputs := keys(table.outputs[low]))
    if len(counts) == len(low):
        return found
    inputs = table.inputs[: len(scores)]
    ends = np.quantile(np.delete(inputs, low, axis=0), [0, 1], axis=0)
    beside = (np.abs(inputs[low] - ends.mean(axis=0)) <= _BESIDE * np.ptp(ends, axis=0) / 2).all(1)
    cliffs = {own for own, near in zip(outputs, beside, strict=True) if near and counts[own] > 1}
    found[low] = [own in cliffs for own in outputs]
    return found
