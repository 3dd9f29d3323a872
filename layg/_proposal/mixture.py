"""A mixture of ellipsoids, which stands for what is known of the posterior's shape."""

import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from layg._core.records import Array
from layg._core.saving import saved

# A share of each component has far heavier tails, which bounds the weights where it fits badly.
_HEAVY_SHARE, _HEAVY_FREEDOM = 0.08, 3.0


@saved
class Mixture:
    """Student-t components: `weights` (k,), `centres` (k, d) and scale matrices `shapes` (k, d, d).

    The tails are a little heavier than a Gaussian's, so that a chain does not stick in the
    posterior's. Heavier ones would waste proposals, more so in many dimensions.
    """

    def __init__(self, weights: Array, centres: Array, shapes: Array) -> None:
        self.weights, self.centres, self.shapes = weights / weights.sum(), centres, shapes
        self.dimension = centres.shape[1]
        self.freedom = 6 + 4.0 * self.dimension
        self.factors, whiteners = factorise(shapes)
        # One product whitens for every component. A last coordinate of 1 takes off their centres.
        shifts = (centres[0] - centres)[:, None] @ whiteners
        self._maps = np.concatenate([whiteners, shifts], axis=1).mT.reshape(-1, self.dimension + 1)
        log_volumes = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        self.log_heights: Array = (np.log(self.weights) - log_volumes)[:, None]

    def __len__(self) -> int:
        return len(self.weights)

    @classmethod
    def around(cls, samples: Array, widths: Array) -> Self:
        """One component for samples (n, d). `widths` (d,) serve where they have no extent."""
        offsets, extents = samples - samples.mean(axis=0), np.ptp(samples, axis=0)
        if len(np.unique(samples, axis=0)) > 2 * len(widths) and extents.all():
            shape = offsets.T @ offsets / len(samples)
        else:
            shape = np.diag(np.where(extents, samples.var(axis=0), widths**2))
        return cls(np.ones(1), samples.mean(axis=0)[None], shape[None])

    def distances(self, points: Array) -> Array:
        """Shape (k, q): the squared Mahalanobis distances of points (q, d)."""
        offsets = np.ones((self.dimension + 1, len(points)))
        np.subtract(points.T, self.centres[0, :, None], out=offsets[:-1])
        white = (self._maps @ offsets).reshape(len(self), self.dimension, len(points))
        return np.asarray(np.einsum("kdq,kdq->kq", white, white))

    def log_parts(self, points: Array) -> Array:
        """Shape (k, q): ln(weight × density) of each component."""
        squares = self.distances(points)
        parts = self._student(squares, self.freedom) + math.log1p(-_HEAVY_SHARE)
        heavy = self._student(squares, _HEAVY_FREEDOM) + math.log(_HEAVY_SHARE)
        # The heavy part is never far below the other, so this cannot overflow.
        parts -= heavy
        np.log1p(np.exp(np.maximum(parts, -40, out=parts), out=parts), out=parts)
        parts += heavy
        parts += self.log_heights
        return parts

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        components = rng.choice(len(self), count, p=self.weights)
        freedoms = np.where(rng.random((count, 1)) < _HEAVY_SHARE, _HEAVY_FREEDOM, self.freedom)
        stretches = np.sqrt(freedoms / rng.chisquare(freedoms))
        return np.asarray(self.centres[components] + stretches * self.scatter(components, rng))

    def scatter(self, components: NDArray[np.int64], rng: np.random.Generator) -> Array:
        """Shape (q, d): a Gaussian step in the shape of each of these components."""
        normal = rng.standard_normal((len(components), self.dimension, 1))
        if len(self) == 1:
            return np.asarray(normal[:, :, 0] @ self.factors[0].T)
        return (self.factors[components] @ normal)[:, :, 0]

    def _student(self, squares: Array, freedom: float) -> Array:
        """ln(density) of a unit Student-t, at these squared distances."""
        power = (freedom + self.dimension) / 2
        constant = math.lgamma(power) - math.lgamma(freedom / 2)
        constant += (freedom * math.log(freedom) - self.dimension * math.log(math.pi)) / 2
        logs = np.log(squares + freedom)
        logs *= -power
        logs += constant
        return np.asarray(logs)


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
    if len(parts) == 1:
        return np.array(parts[0])
    terms = parts - (top := parts.max(axis=0))
    # A term that underflows takes many times as long.
    np.exp(np.maximum(terms, -700, out=terms), out=terms)
    return np.asarray(top + np.log(terms.sum(axis=0)))
