"""The one place where the user's slow function is called."""

import signal
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Evaluation
from layg._model.faults import FATAL, NOT_FINITE, describe
from layg._model.structure import PLAIN, Misshapen, NotNumbers, Structure

NOTHING = "the theory returned None"
CUT_SHORT = "the output is cut short"


class Theory:
    """Calls a slow function, and turns whatever it does into an `Evaluation` or a clear error.

    If `lenient`, an exit, None and an output that is too short are failures at that point.
    """

    def __init__(
        self,
        names: Sequence[str] | None = None,
        on_structure: Callable[[Structure], None] = lambda _: None,
        *,
        lenient: bool = False,
    ) -> None:
        self.names, self._lenient = names, lenient
        self.size: int | None = None
        """The length of the output, once known."""
        self.structure: Structure | None = None
        """Its form, once the function has worked here or on another rank."""
        self.expected: Structure | None = None
        """The form that stored results have, if those were read before any call."""
        self._on_structure, self._lock = on_structure, threading.Lock()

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

        if (returned is None or returned is np.ma.masked) and self._lenient:
            return Evaluation(point, None, NOTHING, seconds), None
        with self._lock:  # the first output sets the form for those that end beside it
            output = self._numbers(returned, point)
        if output is None:
            return Evaluation(point, None, NOT_FINITE, seconds), None
        if self._lenient and len(output) < (self.size or 0):
            return Evaluation(point, None, CUT_SHORT, seconds), None
        evaluation = Evaluation(point, output, seconds=seconds)
        self.check_size(evaluation)
        return evaluation, None

    def expect(self, size: int) -> None:
        """Hold later outputs to the length of those that came from elsewhere."""
        self.size = size

    def expect_form(self, root: dict[str, Any] | None, output: Array) -> None:
        """Until a call shows its own, take the form that is recorded for this stored output."""
        self.expected = Structure(root or PLAIN.root)
        self.expected.first = output
        self._on_structure(self.expected)

    def adopt(self, structure: Structure | None) -> None:
        if structure and not self.structure:
            if self.expected and (change := _change(structure, self.expected)):
                raise InputError(
                    f"The theory's output has changed its form: {change}. To go on with this run, "
                    "return the earlier outputs in their earlier order. Or begin again with "
                    "force, which finds the stored results by their names."
                )
            self.structure = structure
            self._on_structure(structure)
        elif structure and self.structure and (change := structure.change_from(self.structure)):
            raise InputError(
                f"The theory's output has another form on another rank: {change}. It must have "
                "the same labels and keys in the same order everywhere."
            )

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

    def _numbers(self, returned: Any, point: Array) -> Array | None:
        """The output as a vector, or None if it is not finite. One of too few numbers is empty."""
        try:
            structure = self.structure or Structure.of(returned)
            output = structure.flatten(returned)
            if not (output.size or (self._lenient and self.size)):
                raise NotNumbers(f"{returned!r:.80}")
        except NotNumbers as error:
            raise InputError(
                "The theory must return real numbers, or complex ones: one, an array, a pandas or "
                "xarray object, or a dictionary, tuple or list of those. "
                f"It returned {error} at {describe(point, self.names)}."
            ) from None
        except Misshapen as error:
            if error.short and self._lenient:
                return np.empty(0)
            raise InputError(
                f"At {describe(point, self.names)}, {error}. The output must keep one form."
            ) from None
        if np.count_nonzero(np.isfinite(output)) < len(output):  # twice as quick as `all`
            return None
        structure.witness(returned, output)
        if not self.structure:
            self.adopt(structure)
        return output


def _change(now: Structure, before: Structure) -> str:
    keys, earlier = (own.root.get("keys", ()) for own in (now, before))
    if keys and earlier and len(keys) != len(earlier):
        return f"it has the keys {keys}, and had {earlier}"
    return now.change_from(before, renaming=True)
