"""The paper's own class: any slow function, learned as it is called."""

import math
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from layg._errors import InputError, ModelError
from layg._learning.calls import Counts, LogEntry
from layg._learning.learner import Learner
from layg._learning.ledger import Ledger
from layg._learning.settings import Learning
from layg._learning.table import key
from layg._learning.team import Solo
from layg._learning.theory import Theory
from layg._model.faults import describe
from layg._protocols import Emulator, ErrorModel
from layg._records import Array, Evaluation
from layg._registry import create


class LearnAsYouGo:
    """Stands in for `function`: emulated where that is accurate enough, and exact elsewhere.

    `eta` maps an output to the scalar whose error `learning.tolerance` limits. A function with one
    output needs none. There is no posterior here, and so no warm-up, audit or budget.
    """

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        eta: Callable[[Array], float] | None = None,
        learning: Learning | None = None,
    ) -> None:
        learning = Learning() if learning is None else learning
        if not isinstance(learning, Learning):
            raise InputError(f"learning must be a layg.Learning, but is {learning!r}.")
        if not callable(function) or not (eta is None or callable(eta)):
            raise InputError(f"function and eta must be callable, not {function!r} and {eta!r}.")
        self._eta = eta
        self._ledger = Ledger(
            Theory(function), Solo(), create("sharing", learning.sharing or "none")
        )
        self._learner = Learner(
            learning, self._ledger.table, self._etas, None, np.random.default_rng(0)
        )
        self._shape: tuple[int, ...] | None = None

    def __call__(self, x: ArrayLike) -> Array:
        """The output (m,) at x (n,). Where the function fails, so does this."""
        ledger, learner = self._ledger, self._learner
        point = np.array(x, dtype=float, ndmin=1)
        if point.shape != self._shape or not math.isfinite(sum(point.tolist())):
            self._check(point)

        if learner.ready and key(point) not in ledger.table.rows:
            query = learner.emulator.query(point[None])
            accurate = learner.error_model.bound(query)[0] < learner.tolerance
            if accurate and not (learner.guard and learner.guard.suspects(query.points)[0]):
                prediction: Array = query.predict()[0]
                if math.isfinite(prediction[0]):
                    ledger.counts.emulated += 1
                    return prediction

        ledger.theory.last_error = None
        output = ledger.fetch(point)
        self._learn()
        return self._fail(point) if output is None else output.copy()

    def add(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        """Learn from results that you already have: inputs (N, n), and outputs (N, m) or (N,)."""
        points, values = np.array(inputs, dtype=float), np.asarray(outputs, dtype=float)
        values = values[:, None] if values.ndim == 1 else values
        theory = self._ledger.theory
        if points.ndim != 2 or values.ndim != 2 or len(points) != len(values):
            raise InputError(
                f"inputs and outputs must have shapes (N, n) and (N, m), "
                f"but have {points.shape} and {values.shape}."
            )
        if theory.size not in (None, values.shape[1]):
            raise InputError(f"outputs has {values.shape[1]} columns, but needs {theory.size}.")
        if not (np.isfinite(points).all() and np.isfinite(values).all()):
            raise InputError("inputs and outputs must be finite.")
        if len(points):
            self._check(points[0])
            theory.size = values.shape[1]
            self._ledger.add(map(Evaluation, points, values))
            self._learn()

    @property
    def counts(self) -> Counts:
        """This process's calls so far."""
        return self._ledger.counts

    @property
    def log(self) -> list[LogEntry]:
        """The counts over time, ending with the present ones."""
        return [*self._ledger.log.entries, self._ledger.log.now()]

    @property
    def tolerance(self) -> float:
        """It can be changed at any time."""
        return self._learner.tolerance

    @tolerance.setter
    def tolerance(self, value: float) -> None:
        self._learner.set_tolerance(value)

    @property
    def emulator(self) -> Emulator:
        return self._learner.emulator

    @property
    def error_model(self) -> ErrorModel:
        return self._learner.error_model

    def close(self) -> None:
        """Send what is still to be shared, and release everything."""
        self._ledger.synchronize()
        self._ledger.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.close()
        else:
            self._ledger.close()

    def _learn(self) -> None:
        outputs = self._ledger.theory.size or 1
        if self._eta is None and outputs > 1:
            raise InputError(
                f"The function returns {outputs} numbers, so it needs an eta: a function that "
                "maps them to the one number whose error matters."
            )
        self._learner.learn()

    def _etas(self, inputs: Array, outputs: Array) -> Array:
        if self._eta is None:
            return outputs[:, 0].copy()
        values = np.full(len(outputs), np.nan)
        for row in np.flatnonzero(np.isfinite(outputs[:, 0])):
            try:
                with np.errstate(all="ignore"):
                    values[row] = np.asarray(self._eta(outputs[row].copy())).item()
            except ArithmeticError:
                continue
            except ValueError:
                if key(inputs[row]) in self._ledger.table.rows and np.array_equal(
                    outputs[row],
                    self._ledger.known(inputs[row]),  # type: ignore[arg-type]
                ):
                    raise  # not the fault of a prediction: eta fails on a true output
        return values

    def _check(self, point: Array) -> None:
        if point.ndim != 1 or not point.size or self._shape not in (None, point.shape):
            expected = f"shape {self._shape}" if self._shape else "one dimension"
            raise InputError(f"x must have {expected}, but has shape {point.shape}.")
        if not np.isfinite(point).all():
            raise InputError(f"x must be finite, but is {point.tolist()}.")
        self._shape = point.shape

    def _fail(self, point: Array) -> Array:
        theory, reason = self._ledger.theory, self._ledger.table.failures[key(point)]
        if theory.last_error:
            raise theory.last_error
        if reason == "the output is not finite":
            return np.full(theory.size or 1, np.nan)
        raise ModelError(f"The function failed before at {describe(point, None)}: {reason}")
