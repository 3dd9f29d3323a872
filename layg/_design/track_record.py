"""Judges from the emulator's track record whether it is accurate enough, or ever will be."""

import math

import numpy as np

from layg._core.records import Array
from layg._core.settings import Learning

# The r.m.s. error over the posterior, in tolerances: what is aimed at, and what will do if more
# points bring nothing. The audit's limit is a half.
_AIM, _ENOUGH = 0.125, 0.4
_FEWEST_TRIALS = 6  # fewer errors than this say little of their spread
# An error this many times the stated one suggests a step, which a fit can put in the wrong place
# and still be sure of itself. It must then pass this many trials that it did not choose.
_SHOCK, _SPOT_CHECKS = 10, 48


class TrackRecord:
    """Errors at points that were predicted before they were computed."""

    def __init__(self, dimension: int, learning: Learning) -> None:
        self._coefficients = math.comb(dimension + 2, 2)
        self._budget = learning.max_exact_calls or 3000
        self._actual, self._stated = np.empty(0), np.empty(0)
        self._history: list[tuple[int, float]] = []
        self._tolerance = learning.tolerance
        self.satisfied = False
        self.hopeless = False
        self.knows_shape = False
        self.checks_due = 0
        """How many points, drawn at random, must yet be predicted without a shock."""

    def add(self, actual: Array, stated: Array) -> None:
        """Errors in ln L, with the standard deviations that the error model gave them."""
        self._actual = np.append(self._actual, np.abs(actual))
        self._stated = np.append(self._stated, stated)
        if (np.abs(actual) > np.maximum(self._tolerance, _SHOCK * stated)).any():
            self.checks_due = _SPOT_CHECKS

    def checked(self, count: int) -> None:
        self.checks_due -= count

    def start_over(self) -> None:
        """Forget how the error has fallen, as there is a new region to learn."""
        self._history, self.hopeless = [], False

    @property
    def understatement(self) -> float:
        """By what factor the recent errors exceeded the stated ones. At least 1."""
        recent = slice(-max(8, len(self._actual) // 6), None)
        # Errors far below the aim say nothing, however well or badly they were foreseen.
        stated = np.hypot(self._stated[recent], 0.1 * _AIM * self._tolerance)
        scores = np.minimum(self._actual[recent] / stated, 10)[np.isfinite(stated)]
        return max(1.0, math.sqrt(np.mean(scores**2))) if len(scores) else 1.0

    def judge(self, errors: Array, weights: Array, size: int, tolerance: float) -> str:
        """What is wrong with these stated errors over the posterior, or nothing."""
        self._tolerance, self.satisfied = tolerance, False
        if not np.isfinite(errors).all() or np.isfinite(self._stated).sum() < _FEWEST_TRIALS:
            return "there are too few exact points to measure the emulator's error"
        errors = np.minimum(self.understatement * errors, 1e100)
        # A large error in a tail can raise it into the bulk, so it counts for more.
        risk = math.sqrt(weights @ (errors * np.exp(np.minimum(errors / 2, 3))) ** 2)
        self._history.append((size, risk))

        earlier = [risk for count, risk in self._history if count <= size / 2]
        latest = [risk for _, risk in self._history[-3:]]
        stalled = len(earlier) > 2 and np.median(latest) > 0.75 * np.median(earlier[-3:])
        patience = max(200, 4 * self._coefficients, self._budget / 3)
        self.satisfied = risk < tolerance * (_ENOUGH if stalled else _AIM)
        self.knows_shape = bool(risk < (3 if stalled else 0.5))
        self.hopeless = bool(stalled and size > patience and min(latest) > _ENOUGH * tolerance)
        if self.satisfied:
            return ""
        trend = " and has stopped falling" if stalled else ""
        typical = math.sqrt(weights @ errors**2)
        return f"the emulator's error in ln L is about {typical:.2g} with {size} points{trend}"
