"""Divides a posterior among the exact points, so that each has the part that is nearest to it."""

from collections.abc import Callable

from layg._core.records import Array, Rows
from layg._model.model import Model
from layg._surrogate.whitening import whitening


def cells(model: Model, points: Array, weights: Array, exact: Array) -> Callable[[Array], Rows]:
    """Gives the nearest of the `exact` points (k, d), on the scale of these weighted ones."""
    from scipy.spatial import KDTree

    forward, d = model.coordinates.around(points).forward, len(model.names)
    centre, matrix = whitening(forward(points)[:, model.slow], weights)

    def locate(others: Array) -> Array:
        return (forward(others[:, :d])[:, model.slow] - centre) @ matrix

    tree = KDTree(locate(exact))
    return lambda others: tree.query(locate(others))[1]
