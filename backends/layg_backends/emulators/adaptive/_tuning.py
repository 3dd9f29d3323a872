"""Chooses a process's settings by their restricted marginal likelihood.

This is how the degree is chosen, and how the fit goes local: a term of the covariance that the
training set does not call for has its amplitude driven toward zero.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from layg import Array
from layg_backends._region import Frame
from layg_backends.emulators.adaptive import _kernels
from layg_backends.emulators.adaptive._process import (
    Process,
    Settings,
    between,
    inverse_factor,
    plane,
    split_plane,
)

# Gaussian priors on the logarithms of the nine entries of `shape`, the noise and the slack. They
# favour a low degree, and matter only while the points are few.
_MEANS = np.array([0.0, -3.0, -6.0, -4.0, -0.5, -11.0, 0.0, -5.0, -0.5, -14.0, -9.0])
_SDS = np.array([3.0, 3.5, 4.0, 4.0, 1.2, 5.0, 0.8, 4.0, 1.2, 5.0, 4.0])
_STRETCH_SD = 0.8
_LOCAL = [3, 5, 7]
_OFF = -60.0


class Tuner:
    """The cost of each choice of settings, for targets (N, J) that share one covariance."""

    def __init__(
        self, frame: Frame, inputs: Array, targets: Array, depths: Array, *, local: bool
    ) -> None:
        self._frame, self._inputs, self._depths = frame, inputs, depths
        self._located = frame(inputs)
        self._design, self._targets = plane(self._located), targets - targets[depths.argmin()]
        self._freedom = len(inputs) - self._design.shape[1]
        n = inputs.shape[1]
        self._means = np.concatenate([_MEANS, np.zeros(n)])
        self._sds = np.concatenate([_SDS, np.full(n, _STRETCH_SD)])
        if not local:
            self._means[_LOCAL] = _OFF

    def best(self) -> Settings:
        """The most probable settings."""
        scores = np.zeros(len(self._means))
        if self._freedom > 1 and self._targets.any():
            scores = minimize(
                self.cost,
                scores,
                jac=True,
                method="L-BFGS-B",
                bounds=[(-6, 6)] * len(scores),
                options={"maxfun": 70, "ftol": 1e-5, "gtol": 0.05, "maxls": 8, "maxcor": 20},
            ).x
            settings = self.settings(scores)
            strain = Process(settings, self._inputs, self._targets, self._depths).strain
            return replace(settings, amplitude=np.sqrt(strain.mean() / self._freedom) + 1e-100)
        return self.settings(scores)

    def settings(self, scores: Array) -> Settings:
        """The settings that lie these many prior widths from the prior means."""
        values = np.exp(self._means + self._sds * scores)
        shape, (noise, slack), stretch = np.split(values, [_kernels.SHAPE_SIZE, len(_MEANS)])
        return Settings(self._frame, stretch, shape, noise, slack)

    def cost(self, scores: Array) -> tuple[float, Array]:
        """Minus the log-probability, with the overall amplitude at its best, and its gradient."""
        settings = self.settings(scores)
        scaled, misfit = self._located * settings.stretch, settings.misfit(self._depths)
        matrix = between(scaled, scaled, settings.shape)
        matrix.flat[:: len(matrix) + 1] += settings.noise + misfit
        whiten = inverse_factor(matrix)
        basis, unmix = split_plane(whiten @ self._design)
        projected = whiten - basis @ (basis.T @ whiten)
        residuals = projected @ self._targets
        total = max(float((residuals**2).sum()), np.finfo(float).tiny)
        log_volume = -np.log(whiten.diagonal()).sum() - np.log(np.abs(unmix.diagonal())).sum()
        cost = 0.5 * self._freedom * np.log(total) + log_volume + 0.5 * scores @ scores

        # d(cost) = Σ weights · dK, where P is the precision with the plane projected out.
        pulls = whiten.T @ residuals / np.sqrt(total)
        weights = 0.5 * (projected.T @ projected - self._freedom * pulls @ pulls.T)
        by_shape, by_axis = np.empty(_kernels.SHAPE_SIZE), np.empty(scaled.shape[1])
        _kernels.gradient(scaled, settings.shape, weights, by_shape, by_axis)
        by_noise = [settings.noise * weights.trace(), misfit @ weights.diagonal()]
        return float(cost), np.concatenate([by_shape, by_noise, by_axis]) * self._sds + scores
