"""Learns ln(posterior) as particles ask for it, and answers from a sketch wherever that is sure."""

from collections.abc import Callable

import numpy as np

from layg._core.records import Array, keys
from layg._proposal.polynomial import fewest_points
from layg._proposal.proposal import Proposal
from layg._proposal.sketch import Sketch

_TOLERANCE = 0.25  # in ln(posterior) at the peak: it blurs the particles less than their own noise
_FEWEST = 200  # a fit to fewer would take longer than they do
_CHECKS = 60  # points, which would meet a change over a twentieth of the particles
_GROWTH = 2.5  # of the known values, between fits
_MOST_POINTS = 2000  # past these, more fits would take longer than the calls that they spare


class Thrift:
    """Call `renew` whenever the posterior may have changed.

    `proposal()` gives the best that is known of its shape.
    """

    def __init__(self, proposal: Callable[[], Proposal], rng: np.random.Generator) -> None:
        self._proposal, self._rng = proposal, rng
        self._known: dict[bytes, float] = {}
        self._sketch: Sketch | None = None
        self._due: float = 0

    def renew(self, log_posterior: Callable[[Array], Array], suspects: Array) -> None:
        """Forget all, unless the sketch still holds at its own points and at the `suspects`."""
        if self._sketch and self._sketch.error < _TOLERANCE:
            points = np.vstack([self._rng.permutation(self._points())[:_CHECKS], suspects])
            found = self._sketch.vouch(points, _TOLERANCE)
            points, found = points[np.isfinite(found)], found[np.isfinite(found)]
            errors = self._sketch.relative(points, log_posterior(points) - found)
            if len(points) > _CHECKS / 2 and (abs(errors) < 2 * _TOLERANCE).all():
                return
        # The next fit begins with about as many points as this one came to need.
        self._due = min(len(self._known), _GROWTH * _MOST_POINTS) / _GROWTH**1.5
        self._known, self._sketch = {}, None

    def __call__(self, points: Array, log_posterior: Callable[[Array], Array]) -> Array:
        """The values at points (q, d) inside the prior."""
        self._due = max(self._due, fewest_points(points.shape[1]), _FEWEST)
        points, places = np.unique(points, axis=0, return_inverse=True)
        values, rows = np.empty(len(points)), self._rng.permutation(len(points))
        while len(rows):
            if self._sketch:
                values[rows] = self._sketch.vouch(points[rows], _TOLERANCE)
                rows = rows[np.isnan(values[rows])]
            count = int(min(len(rows), self._due - len(self._known) + 1))
            asked, rows = rows[:count], rows[count:]
            if count:
                values[asked] = log_posterior(points[asked])
                self._learn(points[asked], values[asked])
        return values[places]

    def _points(self) -> Array:
        return np.frombuffer(b"".join(self._known)).reshape(len(self._known), -1)

    def _learn(self, points: Array, values: Array) -> None:
        if self._due == np.inf:
            return
        self._known.update(zip(keys(points), values.tolist(), strict=True))
        if len(self._known) >= self._due:
            points, values = self._points(), np.fromiter(self._known.values(), float)
            self._sketch = self._proposal()._sketch(points, values, _TOLERANCE / 3)
            self._due = _GROWTH * len(points) if len(points) < _MOST_POINTS else np.inf
