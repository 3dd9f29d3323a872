"""Notices a theory whose calls disturb each other, as when it works through fixed file names."""

from collections.abc import Callable, Sequence

import numpy as np

from layg._core.records import Array, Evaluation

_TRIALS = 3  # a theory may truly give one output at two points, so the search ends after a few
_SLIGHT = 1e-3  # noise passes for a disturbance about once in so many runs
MESSAGE = (
    "Calls of the theory that run at the same time get each other's results, as happens when it "
    "works through fixed file names or other shared state. Give each call a folder of its own, as "
    "layg.Program and tempfile.TemporaryDirectory do, or make one call at a time. What this run "
    "stored is set aside, in files that end in .suspect."
)


class Crosstalk:
    """When one call overwrites another's input or output, two points get the very same result.

    One that overwrites only a part leaves no such sign. So a `suspect` theory is tried once anyway.
    """

    def __init__(self, *, suspect: bool = False) -> None:
        self._trials_left, self._suspect = _TRIALS, suspect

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
        if self._suspect and len(seen) > 1:
            self._suspect = False
            first, second, *_ = seen.values()
            return _disturbed(first, second, alone)
        return False


def _disturbed(first: Evaluation, other: Evaluation, alone: Callable[[Array], Evaluation]) -> bool:
    """Whether the first result changes when it is computed alone, and by far more than noise."""

    def gap(one: Evaluation, two: Evaluation) -> float:
        if one.output is None or two.output is None:
            return np.nan
        return float(np.abs(one.output - two.output).max())

    change = gap(first, again := alone(first.point))
    return (
        change > _SLIGHT * gap(first, other) and gap(again, alone(first.point)) < _SLIGHT * change
    )
