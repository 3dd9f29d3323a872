"""The one place where the user's slow function is called."""

import signal
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation
from layg._model.faults import FATAL, describe

NOT_FINITE = "the output is not finite"
NOTHING = "the theory returned None"
CUT_SHORT = "the output is cut short"


class Theory:
    """Calls a slow function, and turns whatever it does into an `Evaluation` or a clear error.

    If `lenient`, an exit, None and an output that is too short are failures at that point.
    """

    def __init__(self, names: Sequence[str] | None = None, *, lenient: bool = False) -> None:
        self.names, self._lenient = names, lenient
        self.size: int | None = None
        """The length of the output, once known."""

    def call(
        self, function: Callable[[Array], Any], point: Array
    ) -> tuple[Evaluation, BaseException | None]:
        """Also what the function raised, if that was taken for a failure at this point."""
        point, began = point.copy(), time.perf_counter()
        try:
            returned = function(point.copy())
        except (Exception, SystemExit) as error:
            if isinstance(error, SystemExit) and (
                not self._lenient or error.code == 128 + signal.SIGTERM
            ):
                raise
            error.add_note(f"Raised by the theory at {describe(point, self.names)}")
            if isinstance(error, FATAL):
                raise
            failure = f"{type(error).__name__}: {error}"
            return Evaluation(point, None, failure, time.perf_counter() - began), error
        seconds = time.perf_counter() - began

        if returned is None and self._lenient:
            return Evaluation(point, None, NOTHING, seconds), None
        output = self._numbers(returned, point)
        if not np.isfinite(output).all():
            return Evaluation(point, None, NOT_FINITE, seconds), None
        if self._lenient and len(output) < (self.size or 0):
            return Evaluation(point, None, CUT_SHORT, seconds), None
        evaluation = Evaluation(point, output, seconds=seconds)
        self.check_size(evaluation)
        return evaluation, None

    def expect(self, size: int) -> None:
        """Hold later outputs to the length of those that came from elsewhere."""
        self.size = size

    def check_size(self, evaluation: Evaluation) -> None:
        """Raise if an output, ours or another process's, differs in length from the rest."""
        if evaluation.output is None:
            return
        if self.size not in (None, size := len(evaluation.output)):
            raise InputError(
                f"The theory returned {size} numbers at {describe(evaluation.point, self.names)}, "
                f"but {self.size} before. Its output must keep one length."
            )
        self.size = size

    def _numbers(self, returned: Any, point: Array) -> Array:
        try:
            array = np.asarray(returned)
        except ValueError:  # a ragged list
            array = np.empty(0, dtype=object)
        if (
            array.dtype.kind not in "fiub"
            or not (array.size or (self._lenient and self.size))
            or array.ndim > 1
        ):
            shown = f"an array of shape {array.shape}" if array.ndim > 1 else f"{returned!r:.80}"
            raise InputError(
                f"The theory must return a real number or a 1-D array of them, but returned "
                f"{shown} at {describe(point, self.names)}."
            )
        return np.array(array, dtype=float, ndmin=1)
