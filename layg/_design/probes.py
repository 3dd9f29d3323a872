"""Tests the learned edge of a failing region where it cuts the posterior."""

import numpy as np

from layg._core.records import Array, key
from layg._design.context import Context
from layg._exact.table import FAILED
from layg._surrogate.classifier import FailureClassifier

_STRIP = 0.05  # of the posterior, on each side
_TRIALS, _MISTAKES = 16, 1  # which leaves about a tenth of the strip in doubt


class BoundaryProbes:
    """Tries points in a strip along the classifier, with 5% of the posterior on each side.

    When nearly all of those fall on the side foreseen, well under 1% of the posterior is misplaced.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._rng = context, context.rng
        self._table = context.table
        self._asked: set[bytes] = set()
        self._mistakes: list[bool] = []

    def choose(
        self, classifier: FailureClassifier, particles: Array, weights: Array, count: int
    ) -> Array:
        """Points (at most `count`, d) to try. None if the boundary is settled, or out of reach."""
        recent = self._mistakes[-_TRIALS:]
        if len(recent) == _TRIALS and sum(recent) <= _MISTAKES:
            return particles[:0]
        rng, context, slow = self._rng, self._context, self._context.slow
        margins = classifier.margin(particles[:, slow])
        edge = np.quantile(margins, _STRIP, weights=weights, method="inverted_cdf")
        strip = np.flatnonzero(margins <= edge)
        inside = particles[rng.choice(strip, 500, p=weights[strip] / weights[strip].sum())]
        steps = np.diff(particles[rng.choice(len(particles), (500, 2))], axis=1)[:, 0]
        moved = inside + steps * 10 ** rng.uniform(-1.7, -0.5, (500, 1))
        moved = moved[context.model.log_prior(moved) > -np.inf]
        margins, failing = classifier.margin(moved[:, slow]), classifier(moved[:, slow])
        beyond = moved[failing & (margins > -max(edge, 1))]
        within = moved[~failing & (margins <= edge)]
        if not len(beyond) and not any(self._mistakes[-1:]) and not failing.any():
            return particles[:0]
        probes = np.vstack([beyond[: count // 2], within[: count - count // 2]])
        self._asked = {key(point) for point in probes.take(slow, 1)}
        return probes

    def score(self, points: Array, predicted: Array) -> None:
        """Take note of evaluated points, with their emulated values from before."""
        rows = self._table.rows
        for point, value in zip(points.take(self._context.slow, 1), predicted, strict=True):
            if key(point) in rows:
                mistaken = (rows[key(point)] == FAILED) != (value == -np.inf)
                if key(point) in self._asked or mistaken:
                    self._mistakes.append(bool(mistaken))

    def doubt(self) -> None:
        """Begin the trials again, as a failure has turned up elsewhere."""
        self._mistakes = []
