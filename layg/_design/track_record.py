"""The honest errors of the log: each trial was predicted before it was computed."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from layg._core.records import Array, Mask
from layg._core.saving import saved
from layg._core.weights import SD_PER_MEDIAN
from layg._surrogate.influence import gain

_RECENT = 10  # tests, or a quarter of them: earlier ones were of another emulator
_SLIGHT = 0.02  # in ln L: an error under this moves nothing, however badly it was foreseen
_OUTLYING = 5  # times the usual score: one wild test shows a flaw of its own place, not of all
# A rise in ln L that would hide mass, and so many stated errors: a sound fit shows under ten.
_JUMP, _UNFORESEEN = 1.0, 30
_PRIOR_GAIN = 5.0  # so much of it is taken to have come true before any test
_NOISY, _LARGE = 0.03, 0.1  # in ln L: a smooth theory shows less noise, and gets under that error
_STALLED = 0.75  # of the error with half the points: any smooth theory gets below this
_STUCK = 0.9  # likewise of the accuracy, which noise alone would bring to 0.7
_RATES = (0.5, 3.0)  # powers of the points by which the accuracy improves: for noise, and at best


@saved
@dataclass(frozen=True, eq=False)
class TrackRecord:
    """A *test* is a trial in the posterior whose error was stated beforehand."""

    actual: Array = field(default_factory=lambda: np.empty(0))
    """For each test: Δ, the exact less the predicted ln L."""
    stated: Array = field(default_factory=lambda: np.empty(0))
    """The standard deviation that the error model gave it."""
    random: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))
    """Whether it was drawn at random, and not picked for its error."""
    history: tuple[tuple[int, float, float], ...] = ()
    """For each round: the points learned, the r.m.s. error in ln L, and the accuracy."""
    noise: float = 0.0
    """The part of that error that the emulator puts down to noise in the theory."""

    def __len__(self) -> int:
        return len(self.actual)

    def tested(self, actual: Array, stated: Array, random: Mask | bool = False) -> Self:
        kept = np.isfinite(actual) & np.isfinite(stated)
        return replace(
            self,
            actual=np.append(self.actual, actual[kept]),
            stated=np.append(self.stated, stated[kept]),
            random=np.append(self.random, (random & kept)[kept]),
        )

    def after_round(self, size: int, error: float, accuracy: float, noise: float) -> Self:
        earlier = tuple(own for own in self.history if own[0] < size)
        return replace(self, history=(*earlier, (size, error, accuracy)), noise=noise)

    @property
    def understatement(self) -> float:
        """By what factor the recent errors exceeded the stated ones: 1, or more.

        Errors that are left out of a fit flatter it, so the tests never lower them.
        """
        recent = slice(-max(_RECENT, len(self) // 4), None)
        scores = np.abs(self.actual[recent]) / np.hypot(self.stated[recent], _SLIGHT)
        expected = self.stated[recent] / np.hypot(self.stated[recent], _SLIGHT)
        if not len(scores):
            return 1.0
        scores = np.minimum(scores, _OUTLYING * max(1, float(np.median(scores))))
        return max(1.0, math.sqrt((scores @ scores + 1e-3) / (expected @ expected + 1e-3)))

    @property
    def caution(self) -> float:
        """The same for the errors that a result reports, however small: by the median test."""
        scores = np.abs(self.actual[-_RECENT:]) / (self.stated[-_RECENT:] + 1e-300)
        return max(1.0, SD_PER_MEDIAN * float(np.median(scores))) if len(scores) else 1.0

    @property
    def fulfilment(self) -> float:
        """The share that came true of the mass that large errors might have hidden.

        What is feared of such a place is a worst case, and a wide posterior always has more.
        """
        large = self.stated > 1
        feared, found = gain(self.stated[large]), np.abs(gain(self.actual[large]))
        return min(1.0, float((found.sum() + _PRIOR_GAIN) / (feared.sum() + _PRIOR_GAIN)))

    @property
    def jumped(self) -> bool:
        """Whether a test came out far higher than a sure prediction, as it would beyond a step.

        The fit can take that in as a small bump, after which no point stands out from the others.
        Most of the tests round it must have come true, or the fit was merely too sure of itself.
        """
        least = np.maximum(_JUMP, _UNFORESEEN * np.hypot(self.stated, _SLIGHT))
        (jumps,), sizes = (self.actual > least).nonzero(), np.abs(self.actual)
        return any(np.median(sizes[max(jump - 2, 0) : jump + 3]) < _LARGE for jump in jumps)

    @property
    def stalled(self) -> bool:
        """Whether the error is hardly less than it was with half the points."""
        return self._ratio(1) > _STALLED

    @property
    def stuck(self) -> bool:
        """Whether the accuracy is no better either, as it would be if noise were averaging out."""
        return self.stalled and self._ratio(2) > _STUCK

    @property
    def stumbles(self) -> bool:
        """Whether there is noise, or the error is large and no less than with half the points."""
        least = min((error for _, error, _ in self._with_half()[2:]), default=np.inf)
        latest = self.history[-1][1] if self.history else 0.0
        return self.noise > _NOISY or latest > max(_LARGE, least)

    def calls_to_improve(self, size: int, factor: float) -> float:
        """About how many more points would improve the accuracy of so many by this factor."""
        rate, earlier = _RATES[1], self._with_half()
        if earlier and len(self) >= _RECENT:
            (count, _, then), (latest, _, now) = earlier[-1], self.history[-1]
            rate = float(np.clip(math.log(then / now) / math.log(latest / count), *_RATES))
        return size * (math.pow(max(factor, 1), 1 / rate) - 1)

    def _ratio(self, column: int) -> float:
        """Of that part of the history now to what it was with half the points. 0 if unknown."""
        now, then = (
            [own[column] for own in rows[-3:]] for rows in (self.history, self._with_half())
        )
        return float(np.median(now) / (np.median(then) + 1e-300)) if len(then) > 2 else 0.0

    def _with_half(self) -> list[tuple[int, float, float]]:
        return [own for own in self.history if own[0] <= self.history[-1][0] / 2]
