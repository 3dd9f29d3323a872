"""A quick fit of the theory's outputs round one exact point, for the steps of a climb."""

import itertools

import numpy as np

from layg._core.records import Array, Rows

# The variances of the slope and of each further degree, beside that of the quadratic term.
_SLOPES, _DECAYS = (1e3, 3.0), (1e-2, 0.3, 3e-4)
_JUDGED_OUTPUTS = 64


class LocalFit:
    """A Gaussian process for a Taylor series about the origin, where the output is `centre` (m,).

    The other points have `offsets` (N, n), in trust radii, and `outputs` (N, m). With n of them it
    is a Jacobian, and with more it bends. A remote point counts for little, as its higher terms are
    large. An output that keeps one sign is fitted by its logarithm where that is more likely.
    """

    def __init__(self, centre: Array, offsets: Array, outputs: Array) -> None:
        self._centre, self._offsets = centre, offsets
        with np.errstate(all="ignore"):
            logs = np.log(outputs / centre)
        possible = np.asarray(np.isfinite(logs).all(axis=0))
        logs[:, ~possible] = 0
        units = np.abs(outputs - centre).max(axis=0) + np.finfo(float).tiny
        plain = (outputs - centre) / units
        log_slopes = (logs + np.log(np.abs(centre) + 1e-300) - np.log(units)).sum(axis=0)

        def costs(whitener: Array, columns: Rows | slice) -> Array:
            """Minus ln(likelihood) of each output as it is, and as a logarithm."""
            strains = [
                ((whitener @ values[:, columns]) ** 2).sum(axis=0) for values in (plain, logs)
            ]
            both = (
                len(offsets) / 2 * np.log(np.add(strains, 1e-300))
                - np.log(whitener.diagonal()).sum()
            )
            both[1] = np.where(possible[columns], both[1] + log_slopes[columns], np.inf)
            return np.asarray(both)

        options = list(itertools.product(_SLOPES, _DECAYS))[
            : None if len(offsets) > offsets.shape[1] + 1 else 1
        ]
        whiteners = [self._whitener(*option) for option in options]
        varied = np.flatnonzero(plain.any(axis=0))
        judged = varied[:: 1 + len(varied) // _JUDGED_OUTPUTS]
        best = int(np.argmin([costs(whitener, judged).min(axis=0).sum() for whitener in whiteners]))
        self._option, self._whiten = options[best], whiteners[best]
        as_it_is, as_log = costs(self._whiten, slice(None))
        self._logs = as_log < as_it_is
        self._coefficients = self._whiten.T @ (
            self._whiten @ np.where(self._logs, logs, plain * units)
        )

    def __call__(self, offsets: Array) -> Array:
        """The outputs (q, m) at these offsets (q, n)."""
        changes = _kernel(offsets @ self._offsets.T, *self._option) @ self._coefficients
        changes[:, self._logs] = self._centre[self._logs] * np.expm1(
            np.minimum(changes[:, self._logs], 100)
        )
        return np.asarray(self._centre + changes)

    def least_known(self, offsets: Array, count: int) -> list[int]:
        """The rows of these offsets (q, n) that would teach it the most, in turn."""
        known = _kernel(offsets @ self._offsets.T, *self._option) @ self._whiten.T
        covariance, rows = _kernel(offsets @ offsets.T, *self._option) - known @ known.T, []
        for _ in range(count):
            rows.append(row := int(covariance.diagonal().argmax()))
            covariance -= np.outer(
                covariance[row], covariance[row] / max(covariance[row, row], 1e-12)
            )
            covariance[row, row] = -np.inf
        return rows

    def _whitener(self, slope: float, decay: float) -> Array:
        from scipy.linalg import lapack

        products = self._offsets @ self._offsets.T
        matrix = _kernel(products, slope, decay)
        matrix += np.diag(1e-10 * matrix.diagonal() + decay**2 * products.diagonal() ** 4 + 1e-300)
        return np.asarray(lapack.dtrtri(np.linalg.cholesky(matrix), lower=True)[0])


def _kernel(products: Array, slope: float, decay: float) -> Array:
    return np.asarray(products * (slope + products * (1 + decay * products)))
