"""The few results that a run without learning keeps in memory."""

import numpy as np

from layg._core.records import Array, key

_MOST = 1024  # enough for steps in the fast parameters alone


class Recent:
    """The outputs at the points that were last asked for. None stands for a failure."""

    def __init__(self) -> None:
        self._outputs: dict[bytes, Array | None] = {}

    def __contains__(self, point: Array) -> bool:
        return key(point) in self._outputs

    def get(self, point: Array) -> Array | None:
        return self._outputs.get(key(point))

    def put(self, point: Array, output: Array | None) -> None:
        """Make this point the latest, and forget the earliest if there are too many."""
        self._outputs.pop(name := key(point), None)
        self._outputs[name] = output
        if len(self._outputs) > _MOST:
            del self._outputs[next(iter(self._outputs))]

    def successes(self) -> list[Array]:
        """The points that have an output, the latest last."""
        return [np.frombuffer(name) for name, own in self._outputs.items() if own is not None]
