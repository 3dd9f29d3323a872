"""A user's function of batches, which a `Likelihood` must also offer for one point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from layg._model.structure import Structure


class OneAtATime:
    """Gives each argument one more axis, in front, and takes it off the result."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __call__(self, *arguments: Any) -> float:
        return float(np.ravel(self.function(*map(_batch_of_one, arguments)))[0])


def _batch_of_one(argument: Any) -> Any:
    if (structure := Structure.of(argument)).plain:
        return np.array(argument, dtype=float, ndmin=1)[None]
    return structure.restore(structure.flatten(argument)[None])
