"""Finds a fixed value, such as ln L = -100, that a theory returns where it means to fail."""

from collections import defaultdict

import numpy as np

from layg._core.records import Array, Mask, keys
from layg._exact.table import Table
from layg._surrogate.scores import Scores

_LOW = 25  # in ln L below the peak: a value that holds no mass, so that nothing is lost with it
_BESIDE = 3  # times the extent of the points in the posterior: a plateau further off does no harm


def penalised(table: Table, scores: Scores) -> Mask:
    """Which of the scores' rows share one output, far below the posterior and yet beside it.

    No smooth fit can follow such a cliff, so it is learned as the edge of a failing region is.
    """
    found, groups = np.zeros(len(scores), dtype=bool), defaultdict[bytes, list[int]](list)
    low = np.flatnonzero(scores.values < scores.values.max(initial=-np.inf) - _LOW)
    # One column rules most rows out, and this is asked again after every call of a gated run.
    column = table.outputs[low, table.outputs.shape[1] // 2] if len(low) else np.empty(0)
    _, kinds, counts = np.unique(column, return_inverse=True, return_counts=True)
    shared = low[counts[kinds] > 1]
    for row, output in zip(shared.tolist(), keys(table.outputs[shared]), strict=True):
        groups[output].append(row)
    inputs = table.inputs[: len(scores)]
    for rows in (own for own in groups.values() if len(own) > 1):
        ends = np.quantile(np.delete(inputs, low, axis=0), [0, 1], axis=0)
        offsets = np.abs(inputs[rows] - ends.mean(axis=0))
        beside = (offsets <= _BESIDE * np.ptp(ends, axis=0) / 2).all(axis=1).any()
        found[rows] = beside and _unrelated(inputs[rows])
    return found


def _unrelated(points: Array) -> bool:
    """Whether two share no number. Mirror images do, and so do points along an idle parameter."""
    return bool((~np.isin(np.abs(points), np.abs(points[0])).any(axis=1)).any())
