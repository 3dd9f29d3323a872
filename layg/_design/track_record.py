"""Judges from the emulator's track record whether it is accurate enough, or ever will be."""

import math

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._core.settings import Learning, heeds_accuracy
from layg._surrogate.influence import Influence, audit_size

# With a tolerance, the r.m.s. error over the posterior, in tolerances: what is aimed at, and what
# will do if more points bring nothing. The audit's limit is a half.
_AIM, _ENOUGH = 0.125, 0.4
_SHORT_AUDIT = 10  # no audit is shorter, so a smaller error saves nothing
_LEAST_FACTOR = 0.5  # leaving out a point that was picked for its error overstates the rest
_LONG_RECORD = 12  # a shorter one can flatter the emulator by luck
_HIDDEN = 0.5  # of the accuracy: the most that errors too remote for an audit may move a number
_MOST_UNMEASURED = 20  # rounds, in which the training set has grown tenfold
_NOISY, _STUCK = 0.03, 0.1  # in ln L: a smooth theory shows less noise, and gets under that error
_FEWEST_TRIALS = 6  # fewer errors than this say little of their spread


@saved
class TrackRecord:
    """Errors at points that were predicted before they were computed."""

    def __init__(self, dimension: int, learning: Learning, budget: float) -> None:
        self._patience = max(200, 4 * math.comb(dimension + 2, 2), min(budget, 3000) / 3)
        self._accuracy = float(learning.accuracy) if heeds_accuracy(learning) else None
        self._actual, self._stated = np.empty(0), np.empty(0)
        self._history: list[tuple[int, float]] = []
        self._unmeasured = 0
        self.audit_size = 0.0
        """About how many points the audit will need."""
        self.noise = 0.0
        """The part of the error that the emulator puts down to noise in the theory."""
        self.hopeless = self.knows_shape = self.only_tails = False

    def add(self, actual: Array, stated: Array) -> None:
        """Errors in ln L, with the standard deviations that the error model gave them."""
        self._actual = np.append(self._actual, np.abs(actual))
        self._stated = np.append(self._stated, stated)

    def start_over(self) -> None:
        """Forget how the error has fallen, as there is a new region to learn."""
        self._history, self.hopeless = [], False

    @property
    def trials_due(self) -> int:
        return max(0, _FEWEST_TRIALS - int(np.isfinite(self._stated).sum()))

    @property
    def stumbles(self) -> bool:
        """Whether there is noise, or the error is large and no less than with half the points."""
        size, latest = self._history[-1] if self._history else (0, 0.0)
        earlier = [error for count, error in self._history if count <= size / 2]
        return self.noise > _NOISY or latest > max(_STUCK, min(earlier, default=np.inf))

    @property
    def understatement(self) -> float:
        """By what factor the recent errors exceeded the stated ones."""
        recent = slice(-max(8, len(self._actual) // 4), None)
        # Errors far below the aim say nothing, however well or badly they were foreseen.
        stated = np.hypot(self._stated[recent], 0.005)
        scores = np.minimum(np.hypot(self._actual[recent], 0.004) / stated, 5)[np.isfinite(stated)]
        return (
            max(
                _LEAST_FACTOR if len(scores) >= _LONG_RECORD else 1,
                float(np.mean(scores)) * math.sqrt(math.pi / 2),
            )
            if len(scores)
            else 1.0
        )

    def judge(
        self,
        points: Array,
        weights: Array,
        errors: Array,
        size: int,
        tolerance: float | None,
        calls_left: float,
    ) -> str:
        """What is wrong with these stated errors over the posterior, or nothing."""
        if not np.isfinite(errors).all() or self.trials_due:
            self._unmeasured += 1
            self.hopeless = self._unmeasured > _MOST_UNMEASURED
            if self.hopeless:
                return f"the emulator's error cannot be measured, even with {size} points"
            return "there are too few exact points to measure the emulator's error"
        self._unmeasured = 0
        errors = np.minimum(max(self.understatement, bool(tolerance)) * errors, 1e100)
        # A large error in a tail can raise it into the bulk, so it counts for more.
        risk = math.sqrt(weights @ (errors * np.exp(np.minimum(errors / 2, 3))) ** 2)
        typical = math.sqrt(weights @ np.minimum(errors, 2) ** 2)
        self._history.append((size, risk if tolerance else typical))
        earlier = [error for count, error in self._history if count <= size / 2]
        latest = [error for _, error in self._history[-3:]]
        stalled = len(earlier) > 2 and bool(np.median(latest) > 0.75 * np.median(earlier[-3:]))
        self.knows_shape = bool(typical < (1.5 if stalled else 0.5))

        enough = not tolerance or risk < tolerance * (_ENOUGH if stalled else _AIM)
        remote = 0.0
        if self._accuracy:
            influence = Influence(points, weights)
            remote = np.dot(*hidden_gains(influence, points, weights, errors)) / self._accuracy
            # The audit goes more often where the error is large, so it feels the mean error.
            bounded = np.minimum(errors, 2) + 1e-300
            felt = math.sqrt(weights @ (bounded**2 / (0.5 + 0.5 * bounded / (weights @ bounded))))
            needed = self.audit_size = audit_size(
                felt, np.minimum(influence.sizes, 3), self._accuracy
            )
            # A point of the audit costs the same as one to learn from, whose gain falls as they
            # grow.
            worthwhile = min(
                size * (2 if stalled and size > self._patience / 2 else 0.5), calls_left
            )
            self.only_tails = enough and needed < max(_SHORT_AUDIT, worthwhile)
            enough = self.only_tails and remote < _HIDDEN
        self.hopeless = (
            stalled and size > self._patience and not enough and (bool(tolerance) or typical > 0.5)
        )
        if enough:
            return ""
        trend = " and has stopped falling" if stalled else ""
        tails = ", but far more in the tails," if remote > _HIDDEN and typical < 0.2 else ""
        return (
            f"the emulator's error in ln L is about {typical:.2g}{tails} with {size} points{trend}"
        )


def hidden_gains(
    influence: Influence, points: Array, weights: Array, errors: Array
) -> tuple[Array, Array]:
    """What each weight could gain from an error that stands out, as a share of itself.

    Also how far a share of 1 would move the most exposed mean or width, in σ. Each has shape (q,).
    """
    typical = math.sqrt(weights @ np.minimum(errors, 2) ** 2)
    gains = np.expm1(np.clip(errors - 2 * typical, 0, 5.5))
    levers = weights[:, None] * (0.5 + influence.standard(points) ** 2 / 2)
    return gains, levers[:, (gains @ levers).argmax()]
