"""Fits a mixture to weighted points, or one component to the values of a density."""

import math

import numpy as np

from layg._core.records import Array
from layg._proposal.mixture import Mixture, factorise, log_sum

MOST_COMPONENTS = 12  # each adds to the cost of every step
_ITERATIONS = 8  # a later fit goes on from this one, so it need not converge
_LEAST_GAIN = 0.02  # in ln(density): less would not repay the cost of more components
_FLAT = 0.1  # a curvature, across points of unit variance, that does not show where it ends


def enough_points(dimension: int) -> int:
    """More points than this would hardly improve a fit."""
    return min(6000 + 100 * dimension**2, 80_000)


def refit(
    previous: Mixture,
    points: Array,
    weights: Array,
    effective: float,
    most: int,
    rng: np.random.Generator,
) -> Mixture:
    """The mixture that should best predict new samples, by Akaike's criterion.

    Distinct `points` (n, d) with `weights` (n,) are worth at most `effective` independent ones.
    """
    if len(points) < 2 or not np.ptp(points, axis=0).all():
        return previous
    fit = _Fit(previous, points, weights / weights.sum(), effective)
    trials = [fit.run(np.ones((1, len(points))))]
    if 1 < len(previous) <= most:
        trials.append(fit.run(fit.former))
    score, best = max(trials, key=lambda trial: trial[0])
    while len(best) < most:
        count = min(most, len(best) * 3 // 2 + 1)
        new_score, larger = fit.run(partition(points, weights, count, rng))
        if new_score <= score + _LEAST_GAIN or len(larger) <= len(best):
            break
        score, best = new_score, larger
    return best


def bell(points: Array, values: Array) -> tuple[Mixture, float] | None:
    """The Gaussian whose logarithm best fits the values, and its r.m.s. error at a new point.

    It needs more points (n, d) than a quadratic has terms. None if that has no clear peak.
    """
    offsets, count = points - points.mean(axis=0), len(points)
    factor, whitener = factorise(offsets.T @ offsets / count)
    white = np.column_stack([np.ones(count), offsets @ whitener])
    terms, form = np.triu_indices(white.shape[1]), np.zeros((white.shape[1],) * 2)
    table, wanted = white[:, terms[0]] * white[:, terms[1]], values - values.max()
    form[terms] = np.linalg.solve(table.T @ table + 1e-9 * np.eye(table.shape[1]), wanted @ table)
    curvature = -(form + form.T)[1:, 1:]
    if np.linalg.eigvalsh(curvature)[0] < _FLAT:
        return None
    centre = points.mean(axis=0) + factor @ np.linalg.solve(curvature, form[0, 1:])
    shape = factor @ np.linalg.solve(curvature, factor.T)
    error = np.std(table @ form[terms] - wanted) / (1 - table.shape[1] / count)
    return Mixture(np.ones(1), centre[None], shape[None]), float(error)


class _Fit:
    """Each shape is drawn toward the previous mixture's shape at the same place.

    A few samples, or a chain that stood still, then cannot flatten a component.
    """

    def __init__(self, previous: Mixture, points: Array, weights: Array, effective: float) -> None:
        self._previous, self._points, self._weights = previous, points, weights
        self._effective = max(1.0, min(effective, 1 / float(weights @ weights)))
        self._columns, parts = points.T.copy(), previous.log_parts(points)
        self.former: Array = np.exp(parts - log_sum(parts))
        """Shape (k, n): each point's membership of the previous components."""

    def run(self, members: Array) -> tuple[float, Mixture]:
        """Start from memberships (k, n). Returns the score for each sample, and the mixture."""
        score = -math.inf
        for _ in range(_ITERATIONS):
            mixture = self._maximise(members * self._weights)
            parts = mixture.log_heights - 0.5 * mixture.distances(self._points)
            density = log_sum(parts)
            members = np.exp(np.maximum(parts - density, -60))  # tinier ones are slow
            before, score = score, float(density @ self._weights)
            if len(mixture) == 1 or score - before < 3e-3:
                break
        unknowns = len(mixture) * math.comb(mixture.dimension + 2, 2)
        return score - unknowns / self._effective, mixture

    def _maximise(self, members: Array) -> Mixture:
        masses = members.sum(axis=1)
        kept = masses > 0.5 / max(len(self._points), len(masses))
        shares, masses = members[kept] / masses[kept, None], masses[kept]
        centres = shares @ self._points
        offsets = self._columns - centres[:, :, None]
        measured = (shares[:, None] * offsets) @ offsets.mT
        expected = np.tensordot(shares @ self.former.T, self._previous.shapes, 1)
        evidence = np.minimum(masses * self._effective, 1 / (shares**2).sum(axis=1) - 1)
        trust = (evidence / (evidence + self._previous.dimension / 2))[:, None, None]
        return Mixture(masses, centres, trust * measured + (1 - trust) * expected)


def partition(
    points: Array, weights: Array, count: int, rng: np.random.Generator, rounds: int = 0
) -> Array:
    """Memberships (count, n) of the nearest centre, chosen by k-means++ and so many `rounds`."""
    scaled = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-300)
    distances = np.full((count, len(points)), np.inf)
    chances = weights
    for row in range(count):
        seed = scaled[rng.choice(len(points), p=chances / chances.sum())]
        distances[row] = ((scaled - seed) ** 2).sum(axis=1)
        chances = weights * distances.min(axis=0)
        if not chances.any():
            break
    for _ in range(rounds + 1):
        members = np.asarray(distances.argmin(axis=0) == np.arange(count)[:, None], dtype=float)
        centres = members * weights @ scaled / (members @ weights + 1e-300)[:, None]
        distances = (centres**2).sum(axis=1)[:, None] - 2 * centres @ scaled.T
    return members
