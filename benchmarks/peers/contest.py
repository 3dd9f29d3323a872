"""A problem as every method is given it, and the measure of what a method made of it."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import layg
from layg import Array

_RIGHT = 0.1  # in σ for a mean, and as a share for a width
_START_OFF = 2  # the most σ by which a rough start is off
_START_MARGIN = 0.05  # in σ, between a rough start and a bound


class Contest(NamedTuple):
    """A likelihood, with the true means and widths of its parameters."""

    likelihood: layg.Likelihood
    means: Array
    sds: Array
    residuals: Callable[[Array, Array], Array] | None = None
    """Of a Gaussian fit: r(output, fast), such that ln L = -|r|² / 2 but for a constant."""


class Answer(NamedTuple):
    samples: Array
    """(count, d). NaN in the column of a parameter that the method does not estimate."""
    weights: Array | None = None
    rounds: int = 0
    """Of calls that were made at once, for a method that works in rounds."""
    trusted: bool = True
    """False if the method itself warns against its answer."""


class Entry(NamedTuple):
    calls: int
    seconds: float
    """Of CPU, outside the theory."""
    shift: float
    stretch: float
    rounds: int = 0
    trusted: bool = True

    @property
    def right(self) -> bool:
        return max(self.shift, self.stretch) < _RIGHT


class Metered:
    """A contest's likelihood, with its theory counted and timed, and its posterior for the peers.

    A `seed` replaces the starts and widths by rough ones: each start is up to 2σ off, and each
    width wrong by up to a factor of e.
    """

    def __init__(self, contest: Contest, seed: int | None = None) -> None:
        self._likelihood, self.residuals = contest.likelihood, contest.residuals
        self.calls, self.seconds = 0, 0.0
        self.parameters = contest.likelihood.parameters if seed is None else _rough(contest, seed)
        self.is_fast = np.array([parameter.fast for parameter in self.parameters])
        self.bounds = np.array([parameter.bounds for parameter in self.parameters]).T
        self.start, self.width = np.array([_guess(p) for p in self.parameters]).T

    def __getattr__(self, name: str) -> object:
        return getattr(self._likelihood, name)

    def theory(self, slow: Array) -> Array:
        began, self.calls = time.process_time(), self.calls + 1
        try:
            return np.atleast_1d(self._likelihood.theory(slow))
        finally:
            self.seconds += time.process_time() - began

    def log_posterior(self, point: Array) -> float:
        point, likelihood = np.ravel(point), self._likelihood
        if (point < self.bounds[0]).any() or (point > self.bounds[1]).any():
            return -np.inf
        pairs = zip(self.parameters, point, strict=True)
        value = sum(p.prior.logpdf(x) for p, x in pairs if not p.uniform)
        if joint := getattr(likelihood, "log_prior", None):
            value += joint(point)
        try:
            output = self.theory(point[~self.is_fast])
            value += likelihood.log_likelihood(output, point[self.is_fast])
        except (ArithmeticError, ValueError, RuntimeError):
            return -np.inf
        return float(value) if np.isfinite(value) else -np.inf


Method = Callable[[Metered, int], Answer]
"""It is given the model and a seed."""


def enter(method: Method, contest: Contest, seed: int | None = None) -> Entry:
    """One run, from the rough start of that seed, or else from the contest's own."""
    (trial := Metered(contest, seed)).log_posterior(trial.start)  # it may compile itself
    model, began = Metered(contest, seed), time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            answer = method(model, 1 if seed is None else seed)
    except (ValueError, np.linalg.LinAlgError) as error:
        print(f"A run failed, and counts as wrong: {error}")
        seconds = time.process_time() - began - model.seconds
        return Entry(model.calls, seconds, np.inf, np.inf, trusted=False)
    seconds = time.process_time() - began - model.seconds
    return Entry(model.calls, seconds, *_errors(answer, contest), answer.rounds, answer.trusted)


def _errors(answer: Answer, contest: Contest) -> tuple[float, float]:
    """The largest error of a mean, in σ, and the largest relative error of a width."""
    means = np.average(answer.samples, axis=0, weights=answer.weights)
    sds = np.sqrt(np.average((answer.samples - means) ** 2, axis=0, weights=answer.weights))
    shifts, stretches = abs(means - contest.means) / contest.sds, abs(sds / contest.sds - 1)
    judged = [
        not (parameter.fast and np.isnan(mean))
        for parameter, mean in zip(contest.likelihood.parameters, means, strict=True)
    ]
    shift, stretch = np.nan_to_num([shifts[judged].max(), stretches[judged].max()], nan=np.inf)
    return float(shift), float(stretch)


def _rough(contest: Contest, seed: int) -> list[layg.Parameter]:
    rng, parameters = np.random.default_rng(seed), []
    for exact, mean, sd in zip(contest.likelihood.parameters, *contest[1:3], strict=True):
        (low, high), margin = exact.bounds, _START_MARGIN * sd
        start = np.clip(mean + sd * _START_OFF * rng.uniform(-1, 1), low + margin, high - margin)
        width = sd * np.exp(rng.uniform(-1, 1))
        parameters.append(dataclasses.replace(exact, start=float(start), width=float(width)))
    return parameters


def _guess(parameter: layg.Parameter) -> tuple[float, float]:
    """The start and the width, from the prior where they are not given."""
    levels = np.array([0.16, 0.5, 0.84])
    low, high = parameter.bounds
    ends = low + (high - low) * levels if parameter.uniform else parameter.prior.ppf(levels)
    start = ends[1] if parameter.start is None else parameter.start
    return start, parameter.width or (ends[2] - ends[0]) / 2
