"""The paper's own class: any slow function, learned as it is called."""

import atexit
import math
import time
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from layg._errors import InputError, ModelError
from layg._files.store import Store, check_results
from layg._learning.archive import Archive
from layg._learning.calls import Counts, LogEntry
from layg._learning.learner import Learner
from layg._learning.ledger import Ledger
from layg._learning.settings import Learning
from layg._learning.table import key
from layg._learning.team import Solo, choose_sharing
from layg._learning.theory import Theory
from layg._model.faults import describe
from layg._model.limits import check_slow
from layg._parallel.job import give_up, join, leave
from layg._parallel.launch import is_running
from layg._protocols import Emulator, ErrorModel
from layg._records import Array, Evaluation

_POLL_SECONDS = 0.2


class LearnAsYouGo:
    """Stands in for `function`: emulated where that is accurate enough, and exact elsewhere.

    `eta` maps an output to the scalar whose error `learning.tolerance` limits. A function with one
    output needs none. There is no posterior here, and so no warm-up, audit or budget.

    Under an MPI launcher the ranks learn together, so each must create it, for the same function.
    With `Learning(sharing="none")` they stay apart.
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
        self._team = Solo() if learning.sharing == "none" else join()
        self._closed = False
        try:
            self._open(function, learning)
        except BaseException as error:
            raise give_up(self._team, error)  # noqa: B904 (it is this error, or another rank's)
        if self._team.size > 1:
            atexit.register(self._close_at_exit)

    def __call__(self, x: ArrayLike) -> Array:
        """The output (m,) at x (n,). Where the function fails, so does this."""
        ledger = self._ledger
        point = np.array(x, dtype=float, ndmin=1)
        if point.shape != self._shape or not math.isfinite(sum(point.tolist())):
            self._check(point)
        if time.monotonic() > self._poll_due:
            self._poll()

        prediction = self._emulate(point)
        if prediction is None and key(point) not in ledger.table.rows and self._poll():
            prediction = self._emulate(point)  # what others have just found may spare the call
        if prediction is not None:
            ledger.counts.emulated += 1
            return prediction

        ledger.theory.last_error = None
        output = ledger.fetch(point)
        self._learn()
        return self._fail(point) if output is None else output.copy()

    def add(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        """Learn from results that you already have: inputs (N, n), and outputs (N, m) or (N,).

        They are kept in the store too, if there is one.
        """
        points, values = check_results(inputs, outputs)
        theory = self._ledger.theory
        if theory.size not in (None, values.shape[1]):
            raise InputError(f"outputs has {values.shape[1]} columns, but needs {theory.size}.")
        if len(points):
            self._check(points[0])
            if self._store:
                new = [key(point) not in self._ledger.table.rows for point in points]
                self._store.add(points[new], values[new])
            theory.size = values.shape[1]
            self._ledger.add(map(Evaluation, points, values))
            self._learn()

    def synchronize(self) -> None:
        """Learn all that the other processes have computed. Under MPI, every rank must call it."""
        self._ledger.synchronize()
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
        """Send what is still to be shared, and flush the store. Later calls are not shared.

        Under MPI it waits for every rank. One that is never closed is closed at exit.
        """
        self._end(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._end(None if isinstance(error, SystemExit) and not error.code else error)

    def _open(self, function: Callable[[Array], ArrayLike], learning: Learning) -> None:
        self._store = None if learning.store is None else Store(learning.store)
        archive = Archive(self._store.path) if self._store else None
        sharing = choose_sharing(learning, self._team)
        self._ledger = Ledger(Theory(function), self._team, sharing, archive=archive)
        self._learner = Learner(
            learning, self._ledger.table, self._etas, None, np.random.default_rng(0)
        )
        self._shape: tuple[int, ...] | None = (
            archive.shape[:1] if archive and archive.shape else None
        )
        self._poll_due = 0.0
        self._learn()

    def _end(self, error: BaseException | None) -> None:
        if self._closed:
            return
        self._closed = True
        atexit.unregister(self._close_at_exit)
        try:
            if error is None:
                self.synchronize()
                leave(self._team)
            elif (cause := give_up(self._team, error)) is not error:
                raise cause from None
        except BaseException as late:
            raise give_up(self._team, late)  # noqa: B904
        finally:
            self._ledger.close()

    def _close_at_exit(self) -> None:
        if is_running():
            self.close()

    def _poll(self) -> bool:
        self._poll_due = time.monotonic() + _POLL_SECONDS
        if arrived := self._ledger.poll():
            self._learn()
        return arrived

    def _emulate(self, point: Array) -> Array | None:
        learner = self._learner
        if not learner.ready or key(point) in learner.table.rows:
            return None
        query = learner.emulator.query(point[None])
        accurate = learner.error_model.bound(query).item() < learner.tolerance
        if not accurate or (learner.guard and learner.guard.suspects(query.points)[0]):
            return None
        prediction: Array = query.predict()[0]
        return prediction if math.isfinite(prediction.item(0)) else None

    def _learn(self) -> None:
        outputs = self._ledger.theory.size or 1
        if self._eta is None and outputs > 1:
            raise InputError(
                f"The function returns {outputs} numbers, so it needs an eta: a function that "
                "maps them to the one number whose error matters."
            )
        with self._ledger.theory.threads.single():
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
        check_slow(len(point))
        self._shape = point.shape

    def _fail(self, point: Array) -> Array:
        theory, reason = self._ledger.theory, self._ledger.table.failures[key(point)]
        if theory.last_error:
            raise theory.last_error
        if reason == "the output is not finite":
            return np.full(theory.size or 1, np.nan)
        raise ModelError(f"The function failed before at {describe(point, None)}: {reason}")
