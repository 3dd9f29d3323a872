"""Divides a posterior among the exact points, so that each has the part that is nearest to it."""

import numpy as np

from layg._core.records import Array, Rows
from layg._model.model import Model
from layg._surrogate.whitening import whitening

_BLOCK = 1 << 21  # distances at a time. A tree is slower, in many dimensions


def nearest(model: Model, points: Array, weights: Array, exact: Array) -> Rows:
    """For each of these weighted points (q, d), one of the `exact` ones (k, d), on their scale."""
    forward = model.coordinates.around(points).forward
    located, others = forward(points)[:, model.slow], forward(exact)[:, model.slow]
    centre, matrix = whitening(located, weights)
    located, others = (located - centre) @ matrix, (others - centre) @ matrix
    halves, parts = np.vecdot(others, others) / 2, 1 + len(points) * len(exact) // _BLOCK
    rows = [(own @ others.T - halves).argmax(axis=1) for own in np.array_split(located, parts)]
    return np.concatenate(rows)
