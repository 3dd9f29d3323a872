"""Tests the learned edge of a failing region where it cuts the posterior."""

from collections.abc import Sequence

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import saved
from layg._exact.trial import Entry
from layg._model.model import Model
from layg._surrogate.classifier import FailureClassifier

EDGE = "edge"
"""The purpose of such a trial."""
_STRIP = 0.025  # of the posterior, on each side
_TRIALS, _MISTAKES = 16, 1  # which leaves about a tenth of the strip in doubt


@saved
class BoundaryProbes:
    """Tries points in a strip along the classifier, with 2.5% of the posterior on each side.

    When nearly all of those fall on the side foreseen, about 0.4% of the posterior is misplaced.
    """

    def __init__(self) -> None:
        self._mistakes: list[bool] = []

    def choose(
        self,
        model: Model,
        classifier: FailureClassifier,
        particles: Array,
        weights: Array,
        count: int,
        rng: np.random.Generator,
    ) -> Array:
        """Points (at most `count`, d) to try. None if the boundary is settled, or out of reach."""
        recent = self._mistakes[-_TRIALS:]
        if len(recent) == _TRIALS and sum(recent) <= _MISTAKES:
            return particles[:0]
        slow = model.slow
        margins = classifier.margin(particles[:, slow])
        edge = np.quantile(margins, _STRIP, weights=weights, method="inverted_cdf")
        strip = np.flatnonzero(margins <= edge)
        inside = particles[rng.choice(strip, 500, p=weights[strip] / weights[strip].sum())]
        steps = np.diff(particles[rng.choice(len(particles), (500, 2))], axis=1)[:, 0]
        moved = inside + steps * 10 ** rng.uniform(-1.7, -0.5, (500, 1))
        moved = moved[model.log_prior(moved) > -np.inf]
        margins, failing = classifier.margin(moved[:, slow]), classifier(moved[:, slow])
        beyond = moved[failing & (margins > -max(edge, 1))]
        within = moved[~failing & (margins <= edge)]
        if not len(beyond) and not any(self._mistakes[-1:]) and not failing.any():
            return particles[:0]
        return np.vstack([beyond[: count // 2], within[: count - count // 2]])

    def score(self, entries: Sequence[Entry], failed: Mask) -> None:
        """Take note of trials that have come back."""
        for entry, fails in zip(entries, failed, strict=True):
            mistaken = fails != (entry.forecast.log_posterior == -np.inf)
            if entry.purpose == EDGE or mistaken:
                self._mistakes.append(bool(mistaken))

    @property
    def misplaced(self) -> float:
        """About what share of the posterior lies on the wrong side, by the rule of succession."""
        recent = self._mistakes[-_TRIALS:]
        return 2 * _STRIP * (sum(recent) + 1) / (len(recent) + 2) if recent else 0.0

    def doubt(self) -> None:
        """Begin the trials again, as a failure has turned up elsewhere."""
        self._mistakes = []
