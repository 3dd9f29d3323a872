"""ln Z and the least χ² of the DESI examples by quadrature, with no layg, CAMB or Cobaya.

The universe is flat, with H0 = 68. The massive neutrino counts as matter, as it is at z < 3.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import logsumexp

Array = NDArray[np.float64]

ALLOWED = 1 - 4.5 / 20
"""The share of the priors of w and wa that w + wa < 0 leaves. It cuts a corner with legs of 3."""
_LIGHT = 2997.92458  # c / (100 km/s/Mpc), in Mpc
_RADIATION = 2.473e-5 * (1 + 0.2271 * 2.03) / 0.68**2  # photons, and two massless neutrinos
_PRIOR_WIDTHS = {"omegam": 0.98, "hrd": 990, "w": 4, "wa": 5}
_BOX = (0.01, 0.5), (-2, 0.5), (-3, 2)  # of Ωm, w and wa: the posteriors vanish beyond it
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Exact(NamedTuple):
    log_evidence: float
    """With the cut w + wa < 0 left unnormalised, as the inputs have it."""
    chi2: float


class Desi:
    """DESI's BAO, with or without Union3, from the files under Cobaya's packages path."""

    def __init__(self, packages: Path, *, supernovae: bool) -> None:
        stem = packages / "data/bao_data/desi_bao_dr2/desi_gaussian_bao_ALL_GCcomb"
        rows = np.loadtxt(f"{stem}_mean.txt", dtype=str, skiprows=1)
        self._bao_z, self._bao = rows[:, :2].astype(float).T
        self._kinds, self._bao_precision = rows[:, 2], np.linalg.inv(np.loadtxt(f"{stem}_cov.txt"))
        folder = packages / "data/sn_data/Union3"
        self._sn_z, self._moduli = np.loadtxt(folder / "lcparam_full.txt", usecols=(1, 4)).T
        covariance = np.loadtxt(folder / "mag_covmat.txt")[1:].reshape(len(self._sn_z), -1)
        precision = np.linalg.inv(covariance)
        sums = precision.sum(axis=0)  # the absolute magnitude is projected out
        self._sn_precision = supernovae * (precision - np.outer(sums, sums) / sums.sum())

    def exact(self, *, evolving: bool, steps: int = 100) -> Exact:
        """By the midpoint rule, with so many steps in each parameter but hrd."""
        axes = [low + (high - low) * (np.arange(steps) + 0.5) / steps for low, high in _BOX]
        cells = [(high - low) / steps for low, high in _BOX]
        if not evolving:
            axes[1:] = np.array([-1.0]), np.array([0.0])
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3)
        points = points[points[:, 1] + points[:, 2] < 0]
        chi2, span = np.hstack([self._fit(part) for part in np.array_split(points, steps)])
        free = 3 if evolving else 1
        volume = np.prod(cells[:free]) / np.prod(list(_PRIOR_WIDTHS.values())[: free + 1])
        best = points[chi2.argmin()]
        least = minimize(
            lambda x: self._fit(np.append(x, best[free:])[None])[0, 0],
            best[:free],
            method="Nelder-Mead",
        )
        return Exact(float(logsumexp(-chi2 / 2, b=span) + np.log(volume)), float(least.fun))

    def _fit(self, points: Array) -> Array:
        """Shape (2, q): χ² at the best hrd, and the integral of exp(-Δχ² / 2) over hrd."""
        edges = np.unique([0, *self._bao_z, *self._sn_z])
        halves = np.diff(edges) / 2
        nodes = (edges[:-1] + halves)[:, None] + halves[:, None] * _NODES
        pieces = (1 / _rate(nodes.ravel(), points)).reshape(-1, *nodes.shape) @ _WEIGHTS * halves
        comoving = _LIGHT * pieces.cumsum(axis=1)

        across = comoving[:, edges.searchsorted(self._bao_z) - 1]
        along = _LIGHT / _rate(self._bao_z, points)
        volume = np.cbrt(self._bao_z * across**2 * along)
        kinds = [self._kinds == "DM_over_rs", self._kinds == "DH_over_rs"]
        shape = np.select(kinds, [across, along], volume)
        # The BAO are linear in 1 / hrd, so its posterior is normal but for a slight Jacobian.
        weighted = shape @ self._bao_precision
        curvature = np.vecdot(weighted, shape)
        scale = weighted @ self._bao / curvature
        chi2 = self._bao @ self._bao_precision @ self._bao - scale**2 * curvature
        span = np.sqrt(2 * np.pi / curvature) / scale**2 * (1 + 3 / (curvature * scale**2))

        distances = (1 + self._sn_z) * comoving[:, edges.searchsorted(self._sn_z) - 1]
        misses = self._moduli - 25 - 5 * np.log10(distances)
        return np.array([chi2 + np.vecdot(misses @ self._sn_precision, misses), span])


def _rate(z: Array, points: Array) -> Array:
    """H / H0, of shape (q, z)."""
    matter, w, wa = points.T[..., None]
    dark = (1 + z) ** (3 * (1 + w + wa)) * np.exp(-3 * wa * z / (1 + z))
    rest = 1 - matter - _RADIATION
    return np.asarray(np.sqrt(matter * (1 + z) ** 3 + _RADIATION * (1 + z) ** 4 + rest * dark))
