"""A triangular map that straightens a curved ridge (Parno and Marzouk, arXiv:1412.5492)."""

import functools
import itertools
import math

import numpy as np

from layg._core.records import Array, Mask, Rows
from layg._core.saving import saved
from layg._proposal.mixture import factorise

# For each degree from 2, how many of the first coordinates its monomials use. The first run along
# the ridge, and the later ones are small offsets from it.
_BREADTHS = (8, 3, 2, 2, 1, 1, 1, 1, 1)
_LEAST_GAIN = 0.25  # in ln(variance): a mixture copes with a milder bend
_POINTS_PER_TERM = 8
_REACH = 5.0  # in sd: a polynomial is held level beyond this, so that it cannot overflow


@saved
class Shear:
    """Takes from the coordinate along each of the `axes` a polynomial in those before it.

    It is fitted to distinct points (n, d) with weights that add up to 1. The axes are the columns
    of a matrix (d, d). Its Jacobian is constant.
    """

    def __init__(self, points: Array, weights: Array, axes: Array) -> None:
        self.axes, self._mean = axes, weights @ points
        offsets = (points - self._mean) @ axes
        factor, whitener = factorise(offsets.T @ (weights[:, None] * offsets))
        self._whitener, self._colourer = axes @ whitener, factor.T @ np.linalg.inv(axes)
        white, size = (offsets @ whitener).T.copy(), 1 / float(weights @ weights)
        self._bends: list[tuple[int, int, Array, float]] = []
        self.gain = 0.0
        """By how much it should raise the mean ln(density) of a Gaussian fit."""
        for row in range(1, len(white)):
            self._fit(white, row, weights, size)
        self.unknowns = sum(len(own) for _, _, own, _ in self._bends)
        widths = [*factor.diagonal(), *(sd for *_, sd in self._bends)]
        self.log_scale = float(np.linalg.slogdet(axes)[1] - np.log(widths).sum())

    def forward(self, points: Array) -> Array:
        white = self._whitener.T @ (points - self._mean).T
        for row, degree, coefficients, sd in self._bends:
            white[row] = (white[row] - coefficients @ _monomials(white[:row], degree)) / sd
        return np.asarray(white.T)

    def backward(self, latent: Array) -> Array:
        straight, white = latent.T, latent.T.copy()
        for row, degree, coefficients, sd in self._bends:
            white[row] = sd * straight[row] + coefficients @ _monomials(straight[:row], degree)
        return np.asarray(white.T @ self._colourer + self._mean)

    def holds(self, latent: Array) -> Mask:
        """Whether these points lie within 3σ of the ridge that it has straightened."""
        return np.asarray((np.abs(latent[:, [row for row, *_ in self._bends]]) < 3).all(axis=1))

    def _fit(self, white: Array, row: int, weights: Array, size: float) -> None:
        """Choose this row's degree by the information criterion, and straighten it in place."""
        counts = np.cumsum([1 + row, *(len(parents) for parents, _ in _recipes(row))])
        counts = counts[counts * _POINTS_PER_TERM < size]
        if len(counts) < 2:
            return
        table = np.vstack([_monomials(white[:row], len(counts)), white[row]])
        gram = (table * weights) @ table.T
        factor = np.linalg.cholesky(gram + np.diag(1e-12 * gram.diagonal() + 1e-300))
        variances = np.cumsum(factor[-1, ::-1] ** 2)[::-1][counts]
        gains = -np.log(variances) - math.log(size) * counts / size
        best = int(gains.argmax())
        if gains[best] > _LEAST_GAIN:
            count, sd = counts[best], math.sqrt(variances[best])
            coefficients = np.linalg.solve(factor[:count, :count].T, factor[-1, :count])
            white[row] = (white[row] - coefficients @ table[:count]) / sd
            self._bends.append((row, best + 1, coefficients, sd))
            self.gain += gains[best] / 2


def principal_axes(points: Array, weights: Array) -> Array:
    """Of the correlation matrix, the longest first: a ridge runs along that, in any dimension."""
    covariance = np.cov(points.T, aweights=weights)
    sds = np.sqrt(covariance.diagonal())[:, None]
    return np.asarray(np.linalg.eigh(covariance / sds / sds.T)[1][:, ::-1] / sds)


def _monomials(coordinates: Array, degree: int) -> Array:
    """Shape (F, q), from coordinates (k, q): a constant, and then each degree in turn."""
    blocks = [np.ones((1, coordinates.shape[1])), coordinates.clip(-_REACH, _REACH)]
    for parents, factors in _recipes(len(coordinates))[: degree - 1]:
        blocks.append(blocks[-1][parents] * blocks[1][factors])
    return np.concatenate(blocks)


@functools.cache
def _recipes(count: int) -> list[tuple[Rows, Rows]]:
    """For each degree from 2: every monomial as one of the degree before, times a coordinate."""
    before, recipes = [(axis,) for axis in range(count)], []
    for degree, breadth in enumerate(_BREADTHS, start=2):
        terms = list(itertools.combinations_with_replacement(range(min(count, breadth)), degree))
        parents = [before.index(term[:-1]) for term in terms]  # type: ignore[arg-type]
        recipes.append((np.array(parents), np.array([term[-1] for term in terms])))
        before = terms  # type: ignore[assignment]
    return recipes
