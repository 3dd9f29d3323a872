"""The few combinations of the outputs that eta is sensitive to.

Outputs come in any units and any number, and most of their error may not matter. Tuning on their
projections along eta's gradient aims the fit at what does, at a cost that does not grow with them.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from layg import Array, TrainingSet
from layg_backends._blocks import blocks
from layg_backends.emulators.adaptive._powers import Powers

_PROBES = 5  # points: all tune the same settings, and more saved no exact call
_MIXTURES = 16  # of the outputs, at random, where eta has no slope
_STEP = 0.02
_ROUNDING = 1e-8  # of an output's range: no data tell so small a change
# In eta: what the whole spread of the derived values counts for. That is enough to keep an input
# that only they depend on, and too little to change the fit of the others.
_FAINT = 0.1
_CROOKED = 0.2  # of a slope: a bend so large over so short a step is a jump, or rounding


def targets(training: TrainingSet, powers: Powers) -> Array:
    """Shape (N, J): the transformed outputs along eta's gradient at a few relevant points.

    Those along the gradients of any derived values follow them.
    """
    values = powers.forward(training.outputs)
    if values.shape[1] == 1:
        return values
    relevant = np.argsort(training.depths, kind="stable")
    relevant = relevant[: max(2, int((training.depths <= 1).sum()))]
    steps = _STEP / np.sqrt(1 + training.depths)[:, None]
    # The first direction is zero, and gives the function itself.
    directions, mixing = _span(steps * (values - values[relevant[0]]))

    def slopes(function: Callable[[Array], Array], row: int, sign: int) -> Array:
        """Shape (N, k), for a function that gives k numbers for each row of outputs."""
        shifted = (values[row] + sign * directions[part] for part in blocks(*directions.shape))
        found = np.vstack([function(powers.backward(own)) for own in shifted])
        with np.errstate(invalid="ignore"):
            return np.asarray(mixing @ (found[1:] - found[0]) / steps)

    def eta(row: int, outputs: Array) -> Array:
        return training.eta(training.inputs[[row] * len(outputs)], outputs)[:, None]

    # Over a posterior of n inputs, the gradient takes little more than n + 1 directions.
    count = min(_PROBES, training.inputs.shape[1] + 2)
    # Eta bends much alike everywhere, so its bend is measured at one point only.
    columns, bend = [], None
    for row in relevant[:: -max(1, len(relevant) // count)][:count]:
        there = partial(eta, row)
        if np.isfinite(above := slopes(there, row, 1)).all():
            if bend is None and np.isfinite(below := slopes(there, row, -1)).all():
                bend = (above + below) / 2
            columns += [] if bend is None else [above - bend]
    if not np.any(columns):  # eta has no slope here, so every output counts alike
        spread = values[relevant].std(axis=0)
        mixing = np.random.default_rng(0).standard_normal((values.shape[1], _MIXTURES))
        return np.asarray((values - values[0]) / np.where(spread > 0, spread, 1) @ mixing)
    if training.derive:
        above, below = (slopes(training.derive, relevant[0], sign) for sign in (1, -1))
        columns.append(_faint(above, below, relevant))
    return np.hstack(columns)


def _faint(above: Array, below: Array, relevant: NDArray[np.int64]) -> Array:
    """From the slopes (N, k) either way: those that are smooth, scaled to count for little."""
    with np.errstate(all="ignore"):
        slopes = (above - below) / 2
        spreads, bends = slopes[relevant].std(axis=0), (above - slopes)[relevant].std(axis=0)
        smooth = np.isfinite(slopes).all(axis=0) & (bends < _CROOKED * spreads)
    return np.asarray(_FAINT * slopes[:, smooth] / spreads[smooth] / np.sqrt(smooth.sum()))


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
