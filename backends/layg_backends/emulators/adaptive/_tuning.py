"""Chooses a process's settings by their restricted marginal likelihood.

This is how the degree is chosen, and how the fit goes local: a term of the covariance that the
training set does not call for has its amplitude driven toward zero.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from layg import Array, TrainingSet
from layg_backends._region import Frame, Warp, frame_of, relevance
from layg_backends.emulators.adaptive import _kernels
from layg_backends.emulators.adaptive._process import (
    Process,
    Settings,
    between,
    inverse_factor,
    plane,
    split_plane,
)

# Gaussian priors on logarithms: of the amplitudes in `shape`, of the three distances' scales, and
# of the noise and the slack. They favour a low degree, and matter only while the points are few.
_MEANS = np.array([0.0, -3.0, -6.0, -4.0, -8.0, -11.0, -5.0, -0.5, -0.5, 0.5, 0.0, -14.0, -9.0])
_SDS = np.array([3.0, 3.5, 4.0, 4.0, 4.0, 5.0, 4.0, 1.2, 1.2, 1.2, 1.6, 5.0, 4.0])
_STRETCH_SD = 0.8
_BEND_SD = 0.5  # of a warp's rate, times the relevant points' spread
_WEIGHT_SD = 2.0  # of the logarithm of an input's own weight in one distance
_FAINT = 0.1  # of the largest bend: a combination with less is too slight to be raised to it
_NUDGE = 1e-6
_LOCAL = [3, 4, 5, 6]
_OFF = -60.0


class Tuner:
    """The cost of each choice of settings, for targets (N, J) that share one covariance.

    Its scores are in prior widths from the prior means. It keeps the `frame`, unless it is to
    `bend` it: then it chooses the rates of its warp, and gives each distance weights of its own.
    """

    def __init__(
        self,
        frame: Frame,
        training: TrainingSet,
        targets: Array,
        *,
        local: bool,
        bend: bool = False,
    ) -> None:
        self._frame, self._training, self._bend = frame, training, bend
        self._inputs, self._depths = training.inputs, training.depths
        self._plain = targets - targets[self._depths.argmin()]
        self._targets, self._witnesses = _balanced(training, self._plain)
        count, n = self._inputs.shape
        self._freedom = count - n - 1
        widths = np.repeat([_STRETCH_SD, _BEND_SD, _WEIGHT_SD], [n, n * bend, 3 * n * bend])
        self._means, self._sds = np.append(_MEANS, 0 * widths), np.append(_SDS, widths)
        ends = itertools.accumulate([0, _kernels.AMPLITUDES, 3, 2, n, n, 3 * n])
        self._parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        if not local:
            self._means[_LOCAL] = _OFF
        if bend:
            self._straight = Warp(frame.warp.knees if frame.warp else np.zeros(n))
            plain = frame_of(training, whiten=False, warp=self._straight)
            self._pivots, self._units = plain.center, plain.matrix.diagonal() * np.sqrt(n)
        else:
            self._located = frame(self._inputs)

    def best(self) -> Settings:
        """The most probable settings."""
        scores = np.zeros(len(self._means))
        if self._bend:  # the two smooth terms must differ at the start, or they never will
            n = self._inputs.shape[1]
            scores[4], scores[-3 * n : -n] = 1, np.outer([1, -1], np.linspace(-0.4, 0.4, n)).ravel()
        if self._freedom > 1 and self._targets.any():
            scores = minimize(
                self.cost,
                scores,
                jac=True,
                method="L-BFGS-B",
                bounds=[(-6, 6)] * len(scores),
                options={
                    "maxfun": 70 + 30 * self._bend,
                    "ftol": 1e-5,
                    "gtol": 0.05,
                    "maxls": 8,
                    "maxcor": 20,
                },
            ).x
            settings = self.settings(scores)
            strain = Process(settings, self._inputs, self._plain, self._depths).strain
            return replace(settings, amplitude=np.sqrt(strain.mean() / self._freedom) + 1e-100)
        return self.settings(scores)

    def settings(self, scores: Array) -> Settings:
        logs, n = self._means + self._sds * scores, self._inputs.shape[1]
        amplitudes, scales, (noise, slack), stretch, bends, own = (logs[at] for at in self._parts)
        weights = np.repeat(scales, n) + (own if self._bend else 0)
        frame = self._bent(bends) if self._bend else self._frame
        return Settings(
            frame,
            np.exp(stretch),
            np.exp(np.append(amplitudes, weights)),
            np.exp(noise),
            np.exp(slack),
        )

    def _bent(self, bends: Array) -> Frame:
        warp = replace(self._straight, rates=bends * self._units, pivots=self._pivots)
        return frame_of(self._training, whiten=False, warp=warp)

    def cost(self, scores: Array) -> tuple[float, Array]:
        """Minus the log-probability, with the overall amplitude at its best, and its gradient."""
        settings = self.settings(scores)
        located = settings.frame(self._inputs) if self._bend else self._located
        scaled, misfit = located * settings.stretch, settings.misfit(self._depths)
        matrix = between(scaled, scaled, settings.shape)
        matrix.flat[:: len(matrix) + 1] += settings.noise + misfit
        whiten = inverse_factor(matrix)
        basis, unmix = split_plane(whiten @ plane(located))
        projected = whiten - basis @ (basis.T @ whiten)
        residuals = projected @ self._targets
        total = max(float((residuals**2).sum()), np.finfo(float).tiny)
        log_volume = -np.log(whiten.diagonal()).sum() - np.log(np.abs(unmix.diagonal())).sum()
        prior = scores / self._witnesses
        cost = 0.5 * self._freedom * np.log(total) + log_volume + 0.5 * scores @ prior

        # d(cost) = Σ weights · dK, where P is the precision with the plane projected out.
        pulls = whiten.T @ residuals / np.sqrt(total)
        weights = 0.5 * (projected.T @ projected - self._freedom * pulls @ pulls.T)
        by_shape, by_point = np.empty(settings.shape.shape), np.empty(scaled.shape)
        _kernels.gradient(scaled, settings.shape, weights, by_shape, by_point)
        by_noise = [settings.noise * weights.trace(), misfit @ weights.diagonal()]
        by_amplitude, by_weight = by_shape[: _kernels.AMPLITUDES], by_shape[_kernels.AMPLITUDES :]
        parts = [
            by_amplitude,
            by_weight.reshape(3, -1).sum(axis=1),
            by_noise,
            (by_point * scaled).sum(axis=0),
        ]
        if self._bend:  # each rate moves only its own column, of the points and of the plane
            slopes = unmix @ basis.T @ whiten @ self._targets / np.sqrt(total)
            by_plane = whiten.T @ basis @ unmix.T - self._freedom * pulls @ slopes.T
            nudged = self._bent(
                (self._sds * scores)[-4 * scaled.shape[1] : -len(by_weight)] + _NUDGE
            )
            moves = (nudged(self._inputs) - located) / _NUDGE
            parts += [
                ((by_point * settings.stretch + by_plane[:, 1:]) * moves).sum(axis=0),
                by_weight,
            ]
        return float(cost), np.concatenate(parts) * self._sds + prior


def _balanced(training: TrainingSet, targets: Array) -> tuple[Array, float]:
    """Combinations of the targets that bend independently and about as much, and how many count.

    Each is a witness of its own to the settings, so together they outweigh the priors sooner.
    """
    design = plane(frame_of(training, whiten=False)(training.inputs))
    weights = relevance(training.depths - training.depths.min())[:, None]
    slopes = np.linalg.lstsq(weights * design, weights * targets)[0]
    _, sizes, axes = np.linalg.svd(weights * (targets - design @ slopes), full_matrices=False)
    if len(design) <= design.shape[1] + 1 or not sizes[0] > 0:
        return targets, 1.0
    scales = np.hypot(sizes, _FAINT * sizes[0])
    shares = (sizes / scales) ** 2
    return targets @ axes.T / scales, float(shares.sum() ** 2 / (shares @ shares))
