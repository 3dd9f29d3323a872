"""The one place where the user's slow function is called."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation
from layg._model.faults import FATAL, describe
from layg._parallel.threads import BlasThreads


class Theory:
    """Calls a slow function, and turns whatever it does into an `Evaluation` or a clear error."""

    def __init__(
        self, function: Callable[[Array], ArrayLike], names: Sequence[str] | None = None
    ) -> None:
        self._function = function
        self.names = names
        self.threads = BlasThreads()
        self.size: int | None = None
        """The length of the output, once known."""
        self.last_error: Exception | None = None
        """What the latest call raised, if it was taken for a failure at that point."""

    def __call__(self, point: Array) -> Evaluation:
        point, began, self.last_error = point.copy(), time.perf_counter(), None
        try:
            returned = self.threads.unlimited(self._function, point.copy())
        except Exception as error:
            error.add_note(f"Raised by the theory at {describe(point, self.names)}")
            if isinstance(error, FATAL):
                raise
            self.last_error = error
            failure = f"{type(error).__name__}: {error}"
            return Evaluation(point, None, failure, time.perf_counter() - began)
        seconds = time.perf_counter() - began

        output = self._numbers(returned, point)
        if not np.isfinite(output).all():
            return Evaluation(point, None, "the output is not finite", seconds)
        evaluation = Evaluation(point, output, seconds=seconds)
        self.check_size(evaluation)
        return evaluation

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

    def _numbers(self, returned: ArrayLike, point: Array) -> Array:
        try:
            array = np.asarray(returned)
        except ValueError:  # a ragged list
            array = np.empty(0)
        if array.dtype.kind not in "fiub" or array.size == 0 or array.ndim > 1:
            shown = f"an array of shape {array.shape}" if array.ndim > 1 else f"{returned!r:.80}"
            raise InputError(
                f"The theory must return a real number or a 1-D array of them, but returned "
                f"{shown} at {describe(point, self.names)}."
            )
        return np.array(array, dtype=float, ndmin=1)
