"""Notices a theory whose calls disturb each other, as when it works through fixed file names."""

from collections.abc import Callable, Sequence

import numpy as np

from layg._core.records import Array, Evaluation

_TRIALS = 3  # a theory may truly give one output at two points, so the search ends after a few
MESSAGE = (
    "Calls of the theory that run at the same time get each other's results, as happens when it "
    "works through fixed file names or other shared state. Give each call a folder of its own, as "
    "layg.Program and tempfile.TemporaryDirectory do, or make one call at a time. What this run "
    "stored is set aside, in files that end in .suspect."
)


class Crosstalk:
    """When one call overwrites another's input or output, two points get the very same result."""

    def __init__(self) -> None:
        self._trials_left = _TRIALS

    def found(self, together: Sequence[Evaluation], alone: Callable[[Array], Evaluation]) -> bool:
        """Whether results computed `together` differ from those of a call made `alone`."""
        seen: dict[bytes, Evaluation] = {}
        for evaluation in together if self._trials_left else ():
            if (output := evaluation.output) is None:
                continue
            twin = seen.setdefault(output.tobytes(), evaluation)
            if twin is not evaluation:
                self._trials_left -= 1
                again = (alone(each.point).output for each in (twin, evaluation))
                return any(
                    new is not None and not np.allclose(new, output, 1e-9, 0) for new in again
                )
        return False
