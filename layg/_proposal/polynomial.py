"""A polynomial regression that chooses its own terms, and knows its error."""

import math
from typing import TypeAlias

import numpy as np

from layg._core.records import Array, Rows
from layg._proposal.mixture import factorise
from layg._proposal.stepwise import Stepwise

_MOST_TERMS, _MOST_ADDED = 1130, 300  # in the quadratic and beyond: a fit costs their square
_POINTS_PER_TERM = 2.5
_GROWTHS, _CANDIDATES = 8, 160  # each growth can raise the degree by one
_WORTHWHILE = 0.97  # new terms must lower the error by this factor
_HOPELESS = 10
_REACH = 12.0  # in sd: it is held level beyond this, so that it cannot overflow


Term: TypeAlias = tuple[int, ...]
"""The coordinates that are multiplied, in order."""
Recipe: TypeAlias = tuple[Rows, Rows]
"""For a group of terms: which earlier terms are multiplied by which coordinates. Term 0 is 1."""


def fewest_points(dimension: int) -> float:
    """What a quadratic needs. Infinite where even that would be too large."""
    terms = math.comb(dimension + 2, 2) + dimension
    return 2 * terms + 20 if terms < _MOST_TERMS else math.inf


class Polynomial:
    """Fits values (N,) at distinct points (N, d), each allowed an error in proportion to its scale.

    It begins with a quadratic. While the error is over `goal`, it adds the products of a term and a
    coordinate that best match what is left.
    """

    def __init__(self, points: Array, values: Array, scales: Array, goal: float) -> None:
        count, d = points.shape
        weights = scales**-2 / np.sum(scales**-2)
        self._mean, self._level = weights @ points, float(weights @ values)
        offsets = points - self._mean
        self._whitener = factorise(offsets.T @ (weights[:, None] * offsets))[1]
        white, wanted = self._whiten(points), (values - self._level) / scales
        (first, second), axes = np.triu_indices(d), np.arange(d)
        cubes = 1 + d + np.flatnonzero(first == second), axes  # fourth powers stem from these
        self._recipes: list[Recipe] = [(0 * axes, axes), (1 + first, second), cubes]
        terms: list[Term] = [(), *((axis,) for axis in range(d))]
        terms += zip(first.tolist(), second.tolist(), strict=True)
        terms += [(axis,) * 3 for axis in range(d)]
        table = _table(self._recipes, white) / scales
        fit, most = Stepwise(table, wanted), min(len(terms) + _MOST_ADDED, count / _POINTS_PER_TERM)
        for _ in range(_GROWTHS):
            before = fit.error
            if before < goal or len(terms) >= most:
                break
            parents, axes, new = _candidates(terms, table, white, fit.residuals)
            kept = fit.add(products := table[parents] * white[axes], int(most) - len(terms))
            self._recipes.append((parents[kept], axes[kept]))
            table, terms = np.vstack([table, products[kept]]), terms + [new[k] for k in kept]
            # At this rate, two more growths would have to bring it within reach of the goal.
            rate = fit.error / before
            if not (rate < _WORTHWHILE and fit.error * rate**2 < _HOPELESS * goal):
                break
        self._factor, self._coefficients, self.error = fit.factor, fit.coefficients, fit.error
        """The error is the r.m.s. at points that were left out, over their scales."""
        self._stems, self._slopes = _factored(self._recipes, self._coefficients, d)

    def __call__(self, points: Array) -> Array:
        white = self._whiten(points)
        rest = np.einsum("dq,dq->q", self._slopes @ _table(self._stems, white), white)
        return np.asarray(self._level + self._coefficients[0] + rest)

    def leverage(self, points: Array) -> Array:
        """Shape (q,): the variance of the fit here, in units of `error` squared."""
        from scipy.linalg.blas import dtrmm

        table = _table(self._recipes, self._whiten(points))
        white = dtrmm(1.0, self._factor.T, table.T, side=True, overwrite_b=True).T
        return np.asarray(np.einsum("tq,tq->q", white, white))

    def _whiten(self, points: Array) -> Array:
        return np.asarray((self._whitener.T @ (points - self._mean).T).clip(-_REACH, _REACH))


def _table(recipes: list[Recipe], white: Array) -> Array:
    """Shape (T, q): every term, from coordinates (d, q)."""
    table = np.empty((1 + sum(len(axes) for _, axes in recipes), white.shape[1]))
    table[0], first = 1, 1
    for parents, axes in recipes:
        np.multiply(table[parents], white[axes], out=table[first : first + len(axes)])
        first += len(axes)
    return table


def _factored(recipes: list[Recipe], coefficients: Array, d: int) -> tuple[list[Recipe], Array]:
    """Only the P terms that others stem from, and the coefficients (d, P) of their products."""
    parents, axes = map(np.concatenate, zip(*recipes, strict=True))
    needed, first, stems = np.unique(parents), 1, []
    for own, factors in recipes:
        kept = np.isin(first + np.arange(len(own)), needed)
        stems.append((np.searchsorted(needed, own[kept]), factors[kept]))
        first += len(own)
    slopes = np.zeros((d, len(needed)))
    slopes[axes, np.searchsorted(needed, parents)] = coefficients[1:]
    return stems, slopes


def _candidates(
    terms: list[Term], table: Array, white: Array, residuals: Array
) -> tuple[Rows, Rows, list[Term]]:
    """The new terms that best match the residuals: their recipe, and themselves."""
    matches = np.abs((table * residuals) @ white.T) / np.sqrt(table**2 @ white.T**2 + 1e-300)
    known, found = set(terms), dict[Term, tuple[int, int]]()
    for place in np.argsort(-matches, axis=None).tolist():
        parent, axis = divmod(place, len(white))
        if (term := tuple(sorted((*terms[parent], axis)))) not in known:
            found.setdefault(term, (parent, axis))
            if len(found) == _CANDIDATES:
                break
    parents, axes = np.array(list(found.values())).T
    return parents, axes, list(found)
