"""A mixture of ellipsoids, which stands for what is known of the posterior's shape."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from layg import Array


class Mixture:
    """Student-t components: `weights` (k,), `centres` (k, d) and scale matrices `shapes` (k, d, d).

    The tails are a little heavier than a Gaussian's, so that a chain does not stick in the
    posterior's. They are no heavier than that, since a remote proposal may cost an exact call.
    """

    def __init__(self, weights: Array, centres: Array, shapes: Array) -> None:
        self.weights, self.centres, self.shapes = weights / weights.sum(), centres, shapes
        self.dimension = centres.shape[1]
        self.freedom = 4 + 3 * self.dimension
        self.factors, self._whiteners = factorise(shapes)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        self.log_heights: Array = (np.log(self.weights) - log_volumes)[:, None]

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def spreads(self) -> Array:
        """Shape (d,): the width of the whole along each axis."""
        offsets = self.centres - self.weights @ self.centres
        variances = offsets**2 + np.diagonal(self.shapes, axis1=1, axis2=2)
        return np.asarray(np.sqrt(self.weights @ variances))

    @classmethod
    def around(cls, clouds: Sequence[Array], widths: Array) -> Self:
        """One component for each cloud (n, d). `widths` (d,) serve where a cloud has no extent."""
        shapes = []
        for cloud in clouds:
            offsets = cloud - cloud.mean(axis=0)
            if len(np.unique(cloud, axis=0)) > 2 * len(widths) and np.ptp(cloud, axis=0).all():
                shapes.append(offsets.T @ offsets / len(cloud))
            else:
                shapes.append(
                    np.diag(np.where(np.ptp(cloud, axis=0), cloud.var(axis=0), widths**2))
                )
        centres = np.array([cloud.mean(axis=0) for cloud in clouds])
        return cls(np.ones(len(clouds)), centres, np.array(shapes))

    def blend(self, other: "Mixture", share: float) -> "Mixture":
        """Both sets of components, with this share of the weight on the other's."""
        return Mixture(
            np.concatenate([(1 - share) * self.weights, share * other.weights]),
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.shapes, other.shapes]),
        )

    def distances(self, points: Array) -> Array:
        """Shape (k, q): the squared Mahalanobis distances of points (q, d)."""
        white = (points - self.centres[:, None]) @ self._whiteners
        return np.asarray(np.einsum("kqd,kqd->kq", white, white))

    def log_parts(self, points: Array) -> Array:
        """Shape (k, q): ln(weight × density) of each component, up to one constant."""
        power = (self.freedom + self.dimension) / 2
        return np.asarray(
            self.log_heights - power * np.log1p(self.distances(points) / self.freedom)
        )

    def log_density(self, points: Array) -> Array:
        return log_sum(self.log_parts(points))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        components = rng.choice(len(self), count, p=self.weights)
        stretches = np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return np.asarray(self.centres[components] + stretches * self.scatter(components, rng))

    def scatter(self, components: NDArray[np.int64], rng: np.random.Generator) -> Array:
        """Shape (q, d): a Gaussian step in the shape of each of these components."""
        normal = rng.standard_normal((len(components), self.dimension, 1))
        return (self.factors[components] @ normal)[:, :, 0]


def factorise(shapes: Array) -> tuple[Array, Array]:
    """L with L Lᵀ = shape, and the inverse of Lᵀ, for matrices (..., d, d).

    Both come from the correlation matrix, so that the parameters' units do not matter.
    """
    scales = np.sqrt(np.diagonal(shapes, axis1=-2, axis2=-1))[..., None]
    dimension = shapes.shape[-1]
    rounding = 4 * dimension * math.ulp(1.0) * np.eye(dimension)
    factors = np.linalg.cholesky(shapes / scales / scales.mT + rounding)
    return scales * factors, np.linalg.inv(factors).mT / scales


def log_sum(parts: Array) -> Array:
    """ln Σ exp over the first axis."""
    top = parts.max(axis=0)
    return np.asarray(top + np.log(np.exp(parts - top).sum(axis=0)))
