"""Where a peak would recur if the model had one of the usual symmetries."""

import itertools

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._model.model import Model


def mirror_images(model: Model, point: Array, free: Mask) -> Array:
    """Shape (k, d), with k at most about 3n: the images that the prior allows.

    They change the sign of the `free` parameters, or reflect them in their range: each alone, and
    all at once. Those with the same prior are also exchanged, as the labels of components can be.
    """
    prior, columns = model.prior, np.flatnonzero(free)
    with np.errstate(invalid="ignore"):
        opposites = [-point, prior.low + prior.high - point]
    images, exchanged = [], _exchanged(model, point, columns)
    for opposite in opposites:
        allowed = free & (opposite > prior.low) & (opposite < prior.high)
        masks = [*np.eye(len(point), dtype=bool)[allowed], allowed]
        images += [np.where(mask, opposite, point) for mask in masks]
        # A share of two components becomes the rest when they are exchanged.
        images += [np.where(allowed & (own == point), opposite, own) for own in exchanged[:2]]
    found = np.unique(np.array([*images, *exchanged]), axis=0)
    return np.asarray(found[model.log_prior(found) > -np.inf])


def _exchanged(model: Model, point: Array, columns: Rows) -> list[Array]:
    """With all like parameters paired off in two ways, and then with each pair, if they are few."""
    quantiles = model.prior.transform(np.outer([0.1, 0.5, 0.9], np.ones(len(point)))).T
    kinds = np.unique(quantiles[columns], axis=0, return_inverse=True)[1]
    groups = [own for kind in set(kinds.tolist()) if len(own := columns[kinds == kind]) > 1]
    neighbours = [pair for own in groups for pair in zip(own[::2], own[1::2], strict=False)]
    halves = [
        pair
        for own in groups
        for pair in zip(own[: len(own) // 2], own[len(own) // 2 :], strict=False)
    ]
    pairs = [pair for own in groups for pair in itertools.combinations(own, 2)]
    images = []
    for swaps in [neighbours, halves, *([pair] for pair in pairs if len(pairs) <= len(columns))]:
        images.append(image := point.copy())
        for first, second in swaps:
            image[[first, second]] = point[[second, first]]
    return images if groups else []
