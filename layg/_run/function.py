"""The paper's own class: any slow function, learned as it is called."""

import atexit
import math
import time
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, ModelError
from layg._core.protocols import Emulator, ErrorModel
from layg._core.records import Array, Evaluation, key
from layg._core.settings import Learning, store_alone
from layg._exact.budget import Budget
from layg._exact.caller import Caller
from layg._exact.calls import CallLog, Counts, LogEntry
from layg._exact.evaluator import Evaluator
from layg._exact.table import UNKNOWN
from layg._exact.theory import Theory
from layg._model.faults import NOT_FINITE, describe
from layg._model.limits import check_slow
from layg._model.readers import Reader, form_for, usable
from layg._model.structure import PLAIN, Structure
from layg._parallel.job import give_up, join, leave
from layg._parallel.launch import is_running
from layg._parallel.team import Solo
from layg._run.target import Target
from layg._store.archive import Archive
from layg._store.store import Store, check_results
from layg._surrogate.fitted import Measure
from layg._surrogate.surrogate import LiveSurrogate

_POLL_SECONDS = 0.2  # between looks for others' results, each of which costs many emulated calls


class LearnAsYouGo:
    """Stands in for `function`: emulated where that is accurate enough, and exact elsewhere.

    `eta` maps an output to the scalar whose error `learning.tolerance` limits. A function with one
    output needs none. There is no posterior here, and so no warm-up, audit or budget.

    Under an MPI launcher the ranks learn together, so each must create it, for the same function.
    With `Learning(sharing="none")` they stay apart.
    """

    def __init__(
        self,
        function: Callable[[Array], Any],
        eta: Callable[[Any], float] | None = None,
        learning: Learning | None = None,
    ) -> None:
        learning = Learning() if learning is None else learning
        if not isinstance(learning, Learning):
            raise InputError(f"learning must be a layg.Learning, but is {learning!r}.")
        if store_alone(learning):
            raise InputError("max_exact_calls=0 is for a Run: here the function may be called.")
        if not callable(function) or not (eta is None or callable(eta)):
            raise InputError(f"function and eta must be callable, not {function!r} and {eta!r}.")
        self._eta, self._structure = eta, PLAIN
        self._team = Solo() if learning.sharing == "none" else join()
        self._closed, self._poll_due = False, 0.0
        try:
            self._open(function, learning)
        except BaseException as error:
            raise give_up(self._team, error)  # noqa: B904 (it is this error, or another rank's)
        if self._team.size > 1:
            atexit.register(self._close_at_exit)

    def __call__(self, x: ArrayLike) -> Any:
        """The output at x (n,), in the function's own form. Where that fails, so does this."""
        point = np.array(x, dtype=float, ndmin=1)
        if point.shape != self._shape or not math.isfinite(sum(point.tolist())):
            self._check(point)
        if time.monotonic() > self._poll_due:
            self._poll_due = time.monotonic() + _POLL_SECONDS
            if self._evaluator.poll():
                self._learn()
        if (prediction := self._target.shortcut(point)) is not None:
            return prediction if self._structure.plain else self._structure.restore(prediction)

        calls = self.counts.exact
        [(_, outputs)] = self._target.answer(point[None], np.arange(1), lambda _, outputs: outputs)
        if outputs.size:
            return self._structure.restore(outputs[0])
        reason = self._table.failures[key(point)]
        if self.counts.exact > calls and self._caller.last_error:
            raise self._caller.last_error
        if reason == NOT_FINITE:
            return self._structure.restore(np.full(self._theory.size or 1, np.nan))
        raise ModelError(f"The function failed before at {describe(point, None)}: {reason}")

    def add(self, inputs: ArrayLike, outputs: ArrayLike) -> None:
        """Learn from results that you already have: inputs (N, n), and outputs (N, m) or (N,).

        They are kept in the store too, if there is one.
        """
        points, values = check_results(inputs, outputs)
        theory = self._theory
        labelled = np.iscomplexobj(outputs) or hasattr(outputs, "columns")
        if labelled and len(points) and not theory.structure:
            self._check(points[0])
            self._evaluator.fetch(points[0])  # only the function itself can show its output's form
        if theory.size not in (None, values.shape[1]):
            raise InputError(f"outputs has {values.shape[1]} columns, but needs {theory.size}.")
        if len(points):
            self._check(points[0])
            if self._store:
                new = self._table.find(points) == UNKNOWN
                self._store.add(points[new], values[new])
            theory.expect(values.shape[1])
            self._evaluator.add(map(Evaluation, points, values))
            self._learn()

    def synchronize(self) -> None:
        """Learn all that the other processes have computed. Under MPI, every rank must call it."""
        self._evaluator.synchronize()
        self._learn()

    @property
    def counts(self) -> Counts:
        """This process's calls so far."""
        return self._evaluator.counts

    @property
    def log(self) -> list[LogEntry]:
        """The counts over time, ending with the present ones."""
        return [*self._log.entries, self._log.now()]

    @property
    def tolerance(self) -> float:
        """It can be changed at any time."""
        return self._surrogate.fitted.tolerance

    @tolerance.setter
    def tolerance(self, value: float) -> None:
        self._surrogate.set_tolerance(value)

    @property
    def emulator(self) -> Emulator:
        return self._surrogate.fitted.emulator

    @property
    def error_model(self) -> ErrorModel:
        return self._surrogate.fitted.error_model

    def close(self) -> None:
        """Send what is still to be shared, and flush the store. Later calls are not shared.

        Under MPI it waits for every rank. One that is never closed is closed at exit.
        """
        self._end(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._end(None if isinstance(error, SystemExit) and not error.code else error)

    def _open(self, function: Callable[[Array], Any], learning: Learning) -> None:
        self._store = None if learning.store is None else Store(learning.store)
        archive = Archive(self._store.path) if self._store else None
        self._theory, self._log = theory, log = Theory(None, self._adopt), CallLog(self._team)
        self._caller = caller = Caller(function, theory, log.counts)
        self._evaluator = evaluator = Evaluator(caller, self._team, learning, log.hear, archive)
        self._table = table = evaluator.table
        self._threads = caller.threads
        try:
            evaluator.open_store(evaluator.check)
            evaluator.load()
        except BaseException:
            evaluator.close()
            raise
        self._surrogate = LiveSurrogate(
            learning, table, lambda: Measure(self._etas, np.zeros(len(table))), log.hear
        )
        self._target = Target(evaluator, self._surrogate, Budget(evaluator), self._learn)
        self._shape: tuple[int, ...] | None = (
            archive.shape[:1] if archive and archive.shape else None
        )
        self._learn()

    def _adopt(self, structure: Structure) -> None:
        self._structure = structure = usable(structure)
        if self._eta:
            self._structure = form_for("eta", Reader(self._eta), structure)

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
            self._evaluator.close()

    def _close_at_exit(self) -> None:
        if is_running():
            self.close()

    def _learn(self) -> None:
        outputs = self._theory.size or 1
        if self._eta is None and outputs > 1:
            raise InputError(
                f"The function returns {outputs} numbers, so it needs an eta: a function that "
                "maps them to the one number whose error matters."
            )
        with self._threads.single():
            self._surrogate.update()

    def _etas(self, inputs: Array, outputs: Array) -> Array:
        if self._eta is None:
            return outputs[:, 0].copy()
        values = np.full(len(outputs), np.nan)
        for row in np.flatnonzero(np.isfinite(outputs[:, 0])):
            try:
                with np.errstate(all="ignore"):
                    values[row] = np.asarray(
                        self._eta(self._structure.restore(outputs[row].copy()))
                    ).item()
            except ArithmeticError:
                continue
            except ValueError:
                if key(inputs[row]) in self._table.rows and np.array_equal(
                    outputs[row],
                    self._table.output(inputs[row]),  # type: ignore[arg-type]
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
