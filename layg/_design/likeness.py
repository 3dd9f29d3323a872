"""Whether a coarse model is at all like the theory, by its outputs round the start."""

import numpy as np

from layg._core.records import Array
from layg._design.known import Known
from layg._design.standing import inner_drop

_ALIKE = 0.7  # of the changes in ln L: a model that knows nothing misses them all


def is_far_off(known: Known, start: Array, coarse: Array) -> bool:
    """Whether its ln L there differs by more than a posterior spans. The outputs are (k, m)."""
    if (exact := known.output(start)) is None or not len(coarse):
        return False
    values = known.model.score(np.array([exact, coarse[0]]), np.tile(start, (2, 1)))
    return bool(np.isfinite(values).all() and abs(values[0] - values[1]) > inner_drop(known))


def changes_alike(known: Known, points: Array, coarse: Array) -> bool:
    """From the first of these exact points to the others. It is NaN where it has failed."""
    exact, score = known.table.outputs[known.rows(points)], known.model.score
    true, still = score(exact, points), score(np.tile(exact[0], (len(points), 1)), points)
    foreseen = score(exact[0] + coarse - coarse[0], points)
    sound = np.isfinite([true, still, foreseen]).all(axis=0)
    misses, changes = (np.abs(true[sound] - own[sound]).sum() for own in (foreseen, still))
    return bool(misses <= _ALIKE * changes or not changes)
