"""A rough fit to ln L, which is nearly quadratic in the outputs however those bend."""

import math

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._model.coordinates import Coordinates

_POINTS_PER_TERM, _MOST_TERMS = 4, 700  # a fit costs the square of its terms
_MOST_BENDS = 14  # directions in which the outputs leave a plane: more gain nothing
_ROUNDING = 1e-7  # of an output's spread


def breadth(count: int) -> int:
    """The most variables of a quadratic that so many points can fit."""
    return int(math.sqrt(2 * min(count / _POINTS_PER_TERM, _MOST_TERMS)) - 1.5)


@saved
class Quadratic:
    """In the parameters, and in what a plane in those leaves of the outputs.

    It is fitted to ln L (N,) at points (N, d) with outputs (N, m). A parameter may also scale it as
    a whole, as an unknown size of the data's errors does, and may skew it.
    """

    def __init__(
        self, coordinates: Coordinates, points: Array, outputs: Array, values: Array
    ) -> None:
        self._coordinates, self._dimension = coordinates.around(points), points.shape[1]
        columns = np.hstack([self._coordinates.forward(points), outputs])
        self._mean, self._sds = columns.mean(axis=0), columns.std(axis=0)
        self._sds[self._sds <= 1e-12 * np.abs(self._mean)] = np.inf  # it differs by rounding alone
        self._axes = _axes((columns - self._mean) / self._sds, self._dimension)
        self._peak = values.max()

        (features, scaled), scales = self._locate(points, outputs), self._scales(values)[:, None]
        terms, wanted = np.triu_indices(features.shape[1]), (values - self._peak) / scales[:, 0]
        products = features[:, terms[0]] * features[:, terms[1]] / scales
        gram, self._forms = products.T @ products, np.zeros((2, *[features.shape[1]] * 2))
        self._forms[0][terms] = _solve(gram, wanted @ products)
        extras = self._extras(features, scaled) / scales
        table, cross = np.hstack([products, extras]), products.T @ extras
        solution = _solve(np.block([[gram, cross], [cross.T, extras.T @ extras]]), wanted @ table)
        self._forms[1][terms], self._factors = np.split(solution, [len(gram)])
        self._leverage = len(solution) / len(points)
        self.error = float(np.std(table @ solution - wanted) / (1 - self._leverage))
        """Near the peak, at a point that was not fitted."""

    def __call__(self, points: Array, outputs: Array) -> Array:
        """Shape (q,): ln of the L that is to be expected, given the error. Infinite if unknown."""
        with np.errstate(all="ignore"):
            features, scaled = self._locate(points, outputs)
            values = self._peak + np.vecdot(features @ self._forms[1], features)
            values += self._extras(features, scaled) @ self._factors
            leverages = self._leverage * np.mean(features**2, axis=1) ** 2
            errors = self.error * self._scales(values) * np.sqrt(1 + leverages)
            # A normal error adds half its variance. A large one is not normal, and adds 2σ.
            values += errors * np.minimum(errors / 2, 2)
        return np.where(np.isfinite(values), values, np.inf)

    def _locate(self, points: Array, outputs: Array) -> tuple[Array, Array]:
        """A constant and the quadratic's variables, and the standardised parameters."""
        scaled = (np.hstack([self._coordinates.forward(points), outputs]) - self._mean) / self._sds
        features = np.column_stack([np.ones(len(points)), scaled @ self._axes])
        return features, scaled[:, : self._dimension]

    def _extras(self, features: Array, scaled: Array) -> Array:
        """Each parameter times the plain quadratic, and its cube."""
        plain = np.vecdot(features @ self._forms[0], features)
        return np.hstack([plain[:, None] * scaled, scaled * scaled * scaled])

    def _scales(self, values: Array) -> Array:
        """The error grows with the depth, and has doubled a little below a usual sample."""
        return np.asarray(1 + np.maximum(self._peak - values, 0) / (self._dimension / 2 + 3))


def _axes(columns: Array, d: int) -> Array:
    """Whitens the first d of these columns, and the principal parts of what they leave."""
    factor = np.asarray(np.linalg.qr(columns, "r")) / math.sqrt(len(columns))
    _, sizes, bends = np.linalg.svd(factor[d:, d:], full_matrices=False)
    kept = min(breadth(len(columns)) - d, _MOST_BENDS, np.count_nonzero(sizes > _ROUNDING))
    whitener, bends = np.linalg.pinv(factor[:d, :d]), bends[:kept].T / sizes[:kept]
    shifts = -whitener @ factor[:d, d:] @ bends
    return np.block([[whitener, shifts], [np.zeros((len(bends), d)), bends]])


def _solve(gram: Array, matches: Array) -> Array:
    """A vanishing ridge settles the terms that repeat others."""
    ridge = np.diag(1e-10 * gram.diagonal() + 1e-300)
    return np.asarray(np.linalg.solve(gram + ridge, matches), dtype=float)
