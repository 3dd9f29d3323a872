"""The few combinations of the outputs that eta is sensitive to.

Outputs come in any units and any number, and most of their error may not matter. Tuning on their
projections along eta's gradient aims the fit at what does, at a cost that does not grow with them.
"""

import numpy as np

from layg import Array, TrainingSet
from layg_backends._blocks import blocks
from layg_backends.emulators.adaptive._powers import Powers

_PROBES = 16
_STEP = 0.02
_ROUNDING = 1e-8  # of an output's range: no data tell so small a change


def targets(training: TrainingSet, powers: Powers) -> Array:
    """Shape (N, J): the transformed outputs along eta's gradient at J relevant points."""
    values = powers.forward(training.outputs)
    if values.shape[1] == 1:
        return values
    relevant = np.argsort(training.depths, kind="stable")
    relevant = relevant[: max(2, int((training.depths <= 1).sum()))]
    steps = _STEP / np.sqrt(1 + training.depths)
    # The first direction is zero, and gives eta itself.
    directions, mixing = _span(steps[:, None] * (values - values[relevant[0]]))

    def slopes(row: int, sign: int) -> Array:
        inputs, found = training.inputs[[row] * len(directions)], np.empty(len(directions))
        for part in blocks(*directions.shape):
            shifted = values[row] + sign * directions[part]
            found[part] = training.eta(inputs[part], powers.backward(shifted))
        with np.errstate(invalid="ignore"):
            return np.asarray(mixing @ (found[1:] - found[0]) / steps)

    # Over a posterior of n inputs, the gradient takes little more than n + 1 directions.
    count = min(_PROBES, training.inputs.shape[1] + 2)
    # Eta bends much alike everywhere, so its bend is measured at one point only.
    columns, bend = [], None
    for row in relevant[:: -max(1, len(relevant) // count)][:count]:
        if np.isfinite(above := slopes(row, 1)).all():
            if bend is None and np.isfinite(below := slopes(row, -1)).all():
                bend = (above + below) / 2
            columns += [] if bend is None else [above - bend]
    if np.any(columns):
        return np.column_stack(columns)
    # Eta has no slope here, so every output counts alike.
    spread = values[relevant].std(axis=0)
    mixing = np.random.default_rng(0).standard_normal((values.shape[1], _PROBES))
    return np.asarray((values - values[0]) / np.where(spread > 0, spread, 1) @ mixing)


def _span(shifts: Array) -> tuple[Array, Array]:
    """Zero and the fewest directions (r, m), with the mixing (N, r) that gives the shifts."""
    count, size = shifts.shape
    mixing = np.eye(count)
    if size < 2 * count:  # more outputs seldom have a lower rank, and would take long
        scales = np.abs(shifts).max(axis=0) + np.finfo(float).tiny
        mixing, sizes, _ = np.linalg.svd(shifts / scales, full_matrices=False)
        mixing = mixing[:, sizes > _ROUNDING * sizes[0]] * np.sqrt(count)
        shifts = mixing.T @ shifts / count
    return np.vstack([np.zeros(size), shifts]), mixing
