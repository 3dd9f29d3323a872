"""Notices results that were told under another trial's id, as when one column is sorted alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from layg._core.records import Array
from layg._exact.trial import Entry, traced

# How often a result that is far from its own prediction would single out another so well by chance:
# for it to be listed; to be reported alone; and for several together to leave no doubt.
_LISTED, _ALONE, _TOGETHER = 0.1, 1e-4, 1e-5
_FAR_BETTER = 10  # times nearer than its own prediction, however many directions the outputs have
_THIN = 0.05  # of the predictions' widest spread: a thinner direction does not tell them apart


class Stray(NamedTuple):
    """A trial whose result is like that which was predicted for the `other`."""

    entry: Entry
    other: Entry
    chance: float


def strays(told: Sequence[tuple[Entry, Array]], others: Sequence[Entry]) -> list[Stray]:
    """Among these trials with their outputs, if there is reason to say so.

    The `others` are the trials that they could have been taken for, themselves included.
    """
    others = [own for own in others if _is_foreseen(own)]
    if len(others) < 2:
        return []
    predicted = np.array([own.forecast.outputs for own in others])
    sds = predicted.std(axis=0)
    scales = np.where(sds > 1e-12 * np.abs(predicted).max(axis=0), sds, np.inf)
    sizes = np.linalg.svd((predicted - predicted.mean(axis=0)) / scales, compute_uv=False)
    directions, found = int((sizes > _THIN * sizes[0]).sum()), []
    for entry, output in (own for own in told if own[0] in others):
        gaps = np.linalg.norm((predicted - traced(output)) / scales, axis=1)
        (nearest, second), own = np.argsort(gaps)[:2], gaps[others.index(entry)]
        if own > _FAR_BETTER * gaps[nearest] and gaps[second]:
            # For a point that has nothing to do with the predictions, this is uniform.
            chance = float(gaps[nearest] / gaps[second]) ** directions
            found += [Stray(entry, others[nearest], chance)] * (chance < _LISTED)
    return found if are_certain(found) or any(own.chance < _ALONE for own in found) else []


def are_certain(found: Sequence[Stray]) -> bool:
    return len(found) > 1 and bool(np.prod([stray.chance for stray in found]) < _TOGETHER)


def _is_foreseen(entry: Entry) -> bool:
    outputs = entry.forecast.outputs
    return bool(len(outputs) and (np.abs(outputs) < 1e150).all())
