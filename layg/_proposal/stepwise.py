"""Least squares to which terms can be added, if they earn their place."""

import numpy as np

from layg._core.records import Array, Rows

_SIGNIFICANT = 5.0  # in residual variances: the best of many useless terms gains about this
_RIDGE = 1e-10


class Stepwise:
    """Fits `wanted` (N,) by the rows of `table` (T, N)."""

    def __init__(self, table: Array, wanted: Array) -> None:
        self.factor = _inverse_factor(table @ table.T)
        """Shape (T, T): takes the terms to an orthonormal basis."""
        self._basis = self.factor @ table
        self._along = self._basis @ wanted
        self.residuals: Array = wanted - self._along @ self._basis
        self._leverage = np.einsum("tq,tq->q", self._basis, self._basis)

    @property
    def coefficients(self) -> Array:
        return np.asarray(self._along @ self.factor)

    @property
    def error(self) -> float:
        """The r.m.s. error at each point when it alone is left out."""
        return float(np.sqrt(np.mean((self.residuals / np.maximum(1 - self._leverage, 0.05)) ** 2)))

    def add(self, candidates: Array, most: int) -> Rows:
        """Take in the best of these terms (K, N), one after another, and say which."""
        overlaps = candidates @ self._basis.T
        fresh = candidates - overlaps @ self._basis
        gram = fresh @ fresh.T
        kept = self._choose(gram, fresh @ self.residuals, np.sum(candidates**2, 1), most)
        if len(kept):
            own = _inverse_factor(gram[np.ix_(kept, kept)])
            basis, blank = own @ fresh[kept], np.zeros((len(self.factor), len(kept)))
            along = basis @ self.residuals
            self.factor = np.block(
                [[self.factor, blank], [-own @ overlaps[kept] @ self.factor, own]]
            )
            self._basis, self._along = (
                np.vstack([self._basis, basis]),
                np.append(self._along, along),
            )
            self.residuals = self.residuals - along @ basis
            self._leverage = self._leverage + np.einsum("tq,tq->q", basis, basis)
        return kept

    def _choose(self, gram: Array, matches: Array, sizes: Array, most: int) -> Rows:
        left, freedom = self.residuals @ self.residuals, self._basis.shape[1] - len(self._basis)
        kept, apart, factor = list[int](), gram.diagonal(), np.empty(gram.shape)
        while len(kept) < most:
            gains = np.where(apart > 1e-7 * sizes, matches**2 / np.maximum(apart, 1e-300), 0)
            best = int(gains.argmax())
            if not gains[best] > _SIGNIFICANT * max(float(left), 1e-20) / (freedom - len(kept)):
                break
            # One more row of a pivoted Cholesky factor.
            earlier, root = factor[: len(kept)], np.sqrt(apart[best])
            row = factor[len(kept)] = (gram[best] - earlier[:, best] @ earlier) / root
            left, matches = left - gains[best], matches - matches[best] / root * row
            apart = apart - row**2
            kept.append(best)
        return np.array(kept, dtype=np.int64)


def _inverse_factor(gram: Array) -> Array:
    from scipy.linalg import lapack

    raised = gram + np.diag(_RIDGE * (gram.diagonal() + 1))
    return np.asarray(lapack.dtrtri(np.linalg.cholesky(raised), lower=True)[0])
