"""A Gaussian process about a plane, with fixed settings, that serves all outputs at once."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from layg import Array
from layg_backends._blocks import blocks
from layg_backends._compile import unchecked
from layg_backends._region import MOST_EXPONENT, Frame
from layg_backends.emulators.adaptive import _kernels
from layg_backends.emulators.adaptive._powers import ALL, Columns, Transformed

JITTER = 1e-12
"""Each variance is raised by this share, which rounding would otherwise swallow."""
_FEW = 8  # points, for which one kernel beats several calls of NumPy and BLAS
_locate = unchecked(_kernels.locate)


@dataclass(frozen=True, eq=False)
class Settings:
    """What tuning chooses."""

    frame: Frame
    stretch: Array
    """Shape (n,): a factor for each axis of the frame, large where the theory bends most."""
    shape: Array
    """See `_kernels`."""
    noise: float
    """The variance of the theory's numerical noise."""
    slack: float
    """Times depth⁴, the variance of the misfit that a remote point is allowed."""

    amplitude: float = 1.0
    """What turns the square root of a variance into about the error in eta."""

    def misfit(self, depths: Array) -> Array:
        return np.asarray(self.slack * depths**4)


def plane(points: Array) -> Array:
    """The design matrix (q, n + 1) of a constant and a slope."""
    design = np.ones((len(points), points.shape[1] + 1))
    design[:, 1:] = points
    return design


def between(first: Array, second: Array, shape: Array) -> Array:
    """The covariance (q, N) of scaled points (q, n) and (N, n)."""
    out = np.empty((len(first), len(second)))
    _kernels.covariance(first, np.ascontiguousarray(second.T), shape, out)
    return out


def inverse_factor(matrix: Array) -> Array:
    """L⁻¹, where LLᵀ is `matrix` with the least jitter that lets it be factored."""
    jitter = JITTER
    while jitter < 1:
        raised = matrix.copy()
        raised.flat[:: len(matrix) + 1] *= 1 + jitter
        factor, failed = lapack.dpotrf(raised.T, lower=True, overwrite_a=True)
        if not failed:
            return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])
        jitter *= 30
    raise np.linalg.LinAlgError("The covariance of the training points is not finite.")


def split_plane(design: Array) -> tuple[Array, Array]:
    """For a whitened design B (N, p): Q with orthonormal columns and R⁻¹, where B = QR.

    A vanishing ridge on the slopes gives one that the points leave open a huge variance.
    """
    count, size = design.shape
    stacked = np.zeros((count + size - 1, size), order="F")
    stacked[:count] = design
    np.fill_diagonal(stacked[count:, 1:], 1e-9 * np.linalg.norm(design[:, 0]))
    # Tuning does this thousands of times, and NumPy's wrappers take longer than the algebra.
    packed, reflectors = lapack.dgeqrf(stacked, overwrite_a=True)[:2]
    inverse = blas.dtrsm(1.0, packed[:size], np.eye(size))
    return lapack.dorgqr(packed, reflectors, overwrite_a=True)[0][:count], inverse


class Process:
    """Universal kriging, in coordinates where the training values are independent.

    With K = LLᵀ, a prediction is (L⁻¹k)·residuals + h·slopes: one product for all outputs.
    """

    def __init__(
        self, settings: Settings, inputs: Array, values: Array | Transformed, depths: Array
    ) -> None:
        self.settings = settings
        offset, count = values[np.array([depths.argmin()])][0], len(inputs)
        located = settings.frame(inputs)
        scaled, self._misfit = located * settings.stretch, settings.misfit(depths)
        self._columns, self._values = np.ascontiguousarray(scaled.T), values
        noise = np.diag(settings.noise + self._misfit)
        self._whiten = inverse_factor(between(scaled, scaled, settings.shape) + noise)
        self._basis, unmix = split_plane(self._whiten @ plane(located))
        self._plane_error = np.vstack([-self._basis, unmix]).T.copy()

        # The coefficients are as large as the outputs, so they are worked out in place.
        self._coefficients = np.empty((count + len(unmix), len(offset)))
        white, slopes = np.split(self._coefficients, [count])
        for part in blocks(*white.shape):
            white[part] = values[part] - offset
        for part in blocks(*white.T.shape):
            whitened = self._whiten @ white[:, part]
            along = self._basis.T @ whitened
            white[:, part], slopes[:, part] = whitened - self._basis @ along, unmix @ along
        slopes[0] += offset
        self.strain: Array = np.einsum("ij,ij->j", white, white)
        """Shape (m,): how hard the fit bends for each output, as a χ² in arbitrary units."""

    def __len__(self) -> int:
        return len(self._whiten)

    def features(self, points: Array) -> tuple[Array, Array]:
        """For points (q, n): their scaled places, and (L⁻¹k, h) side by side (q, N + p)."""
        located, count = self.settings.frame(points), len(self)
        scaled, cross = located * self.settings.stretch, np.empty((len(points), count))
        _kernels.covariance(scaled, self._columns, self.settings.shape, cross)
        features = np.empty((len(points), len(self._coefficients)))
        features[:, :count] = (
            blas.dtrmm(1.0, self._whiten, cross.T, lower=True, overwrite_b=True).T
            if len(points)
            else 0
        )
        features[:, count] = 1
        features[:, count + 1 :] = located
        return scaled, features

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The `features` of points (q, n), and the size (q,) of their errors in eta."""
        if len(points) > _FEW:
            scaled, features = self.features(points)
            return features, self.settings.amplitude * np.sqrt(self.variance(scaled, features))
        features, sparsity = np.empty((len(points), len(self._coefficients))), np.empty(len(points))
        _locate(np.ascontiguousarray(points, float), *self._fused, features, sparsity)
        return features, sparsity

    @functools.cached_property
    def _fused(self) -> tuple[Array, Array, Array, Array, Array, Array]:
        """What `_kernels.locate` needs beside the points."""
        settings, axes = self.settings, np.zeros((5, len(self._columns)))
        axes[3:] = settings.frame.center, settings.stretch
        if warp := settings.frame.warp:
            axes[0] = warp.knees
            if warp.rates is not None:
                axes[1], axes[2] = warp.rates, warp.pivots
        numbers = [MOST_EXPONENT, JITTER, settings.noise, settings.amplitude, *settings.shape]
        matrix, whiten = map(np.ascontiguousarray, (settings.frame.matrix, self._whiten.T))
        return axes, matrix, self._columns, whiten, self._plane_error, np.array(numbers)

    def predict(self, features: Array, of: Columns = ALL) -> Array:
        return features.dot(self._coefficients[:, of])  # type: ignore[no-any-return]

    def variance(self, scaled: Array, features: Array) -> Array:
        """Shape (q,): of the error of a prediction, in the units of `Settings.shape`."""
        shape, noise, out = self.settings.shape, self.settings.noise, np.empty(len(scaled))
        _kernels.error_variance(scaled, shape, features, self._plane_error, JITTER, noise, out)
        return out

    def covariance(self, scaled: Array, features: Array) -> Array:
        """Shape (q, q): of the errors of these predictions."""
        known, open_plane = features[:, : len(self)], features @ self._plane_error.T
        matrix = between(scaled, scaled, self.settings.shape)
        left, right = np.hstack([open_plane, -known]), np.hstack([open_plane, known])
        blas.dgemm(1.0, left, right, 1.0, matrix.T, trans_b=True, overwrite_c=True)
        np.fill_diagonal(matrix, self.variance(scaled, features))
        return matrix

    def leave_out(self, rows: np.ndarray) -> tuple[Array, Array]:
        """Predictions (q, m) and variances (q,) of training rows, each from all the others."""
        columns = self._whiten[:, rows]
        projected = columns - self._basis @ (self._basis.T @ columns)
        precision = np.maximum((projected**2).sum(axis=0), np.finfo(float).tiny)
        errors = columns.T @ self._coefficients[: len(self)] / precision[:, None]
        variances = np.maximum(1 / precision - self._misfit[rows], JITTER / precision)
        # A point that the plane cannot do without has no prediction from the others.
        alone = precision < 1e-12 * (columns**2).sum(axis=0)
        errors[alone], variances[alone] = np.nan, np.inf
        return self._values[rows] - errors, variances
