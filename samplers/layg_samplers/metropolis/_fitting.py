"""Fits a mixture to the chains' samples, by expectation and maximisation."""

import math

import numpy as np

from layg import Array
from layg_samplers.metropolis._mixture import Mixture, log_sum

_MOST_COMPONENTS = 24
_ITERATIONS = 20


def refit(previous: Mixture, points: Array, effective: float, rng: np.random.Generator) -> Mixture:
    """The mixture that should best predict new samples, by Akaike's criterion.

    `points` (n, d) are worth `effective` independent ones.
    """
    most = 2000 + 25 * previous.dimension**2
    if len(points) > most:
        points = points[rng.choice(len(points), most, replace=False)]
    if len(points) < 2 or not np.ptp(points, axis=0).all():
        return previous
    fit = _Fit(previous, points, 1 / (1 / max(effective, 1) + 1 / len(points)))
    trials = [fit.run(np.ones((1, len(points))))]
    if len(previous) > 1:
        trials.append(fit.run(fit.former))
    score, best = max(trials, key=lambda trial: trial[0])
    while len(best) < _MOST_COMPONENTS:
        count = min(_MOST_COMPONENTS, len(best) * 3 // 2 + 1)
        new_score, larger = fit.run(_partition(points, count, rng))
        if new_score <= score or len(larger) <= len(best):
            break
        score, best = new_score, larger
    return best


class _Fit:
    """Each shape is drawn toward the previous mixture's shape at the same place.

    A few samples, or a chain that stood still, then cannot flatten a component.
    """

    def __init__(self, previous: Mixture, points: Array, effective: float) -> None:
        self._previous, self._points, self._effective = previous, points, effective
        parts = previous.log_parts(points)
        self.former: Array = np.exp(parts - log_sum(parts))
        """Shape (k, n): each point's membership of the previous components."""

    def run(self, members: Array) -> tuple[float, Mixture]:
        """Start from memberships (k, n). Returns the score for each sample, and the mixture."""
        score = -math.inf
        for _ in range(_ITERATIONS):
            mixture = self._maximise(members)
            parts = mixture.log_heights - 0.5 * mixture.distances(self._points)
            density = log_sum(parts)
            members = np.exp(parts - density)
            score, gain = float(density.mean()), density.mean() - score
            if len(mixture) == 1 or gain < 2e-4:
                break
        unknowns = len(mixture) * math.comb(mixture.dimension + 2, 2)
        return score - unknowns / self._effective, mixture

    def _maximise(self, members: Array) -> Mixture:
        counts = members.sum(axis=1)
        kept = counts >= min(2, counts.max())
        shares, counts = members[kept] / counts[kept, None], counts[kept]
        centres = shares @ self._points
        offsets = self._points - centres[:, None]
        measured = (shares[:, :, None] * offsets).mT @ offsets
        expected = np.tensordot(shares @ self.former.T, self._previous.shapes, 1)
        evidence = (counts * self._effective / len(self._points))[:, None, None]
        trust = evidence / (evidence + self._previous.dimension / 2 + 1)
        return Mixture(counts, centres, trust * measured + (1 - trust) * expected)


def _partition(points: Array, count: int, rng: np.random.Generator) -> Array:
    """Memberships (count, n) of the nearest among seeds that are chosen as in k-means++."""
    scaled = (points - points.mean(axis=0)) / points.std(axis=0)
    distances = np.full((count, len(points)), np.inf)
    chances = np.ones(len(points))
    for row in range(count):
        seed = scaled[rng.choice(len(points), p=chances / chances.sum())]
        distances[row] = ((scaled - seed) ** 2).sum(axis=1)
        chances = distances.min(axis=0)
        if not chances.any():
            break
    return np.asarray(distances.argmin(axis=0) == np.arange(count)[:, None], dtype=float)
