"""Looks on the emulator for other peaks than the one in hand, which costs no exact call."""

import numpy as np

from layg._core.records import Array, Mask
from layg._design.climbs import Peak
from layg._design.moves import ascend, first_steps
from layg._model.model import Model
from layg._surrogate.emulated import EmulatedPosterior

_SCAN = 65  # values tried along each fast parameter
_ASCENTS = 4  # of each kind of start
_APART = 2.0  # in σ, along some parameter
_FAR = 5.0  # in σ: a start nearer than this to a peak is on its slope


def apart(model: Model, points: Array, centre: Array, scales: Array) -> Mask:
    """Whether each point (q, d) is another place than the centre (d,), of these scales (d,)."""
    return np.asarray(_gaps(model, points, centre, scales) > _APART)


def emulated_peaks(
    emulator: EmulatedPosterior,
    starts: Array,
    centre: Array,
    scales: Array,
    free: Mask,
    rng: np.random.Generator,
) -> list[Peak]:
    """Those that these starts lead to, if not back to the centre. The highest comes first."""
    model, peaks = emulator.model, list[Peak]()
    fast = free & [parameter.fast for parameter in model.parameters]

    def known(point: Array) -> bool:
        places = [centre, *(peak.point for peak in peaks)]
        return not all(apart(model, point[None], place, scales)[0] for place in places)

    for start in starts:
        # While the fast parameters are far from their best, the slow ones would stray.
        for moving in [fast] * bool(fast.any() and (free != fast).any()) + [free]:
            steps = np.minimum(scales, first_steps(model, start))
            reach = np.where(moving, np.inf, 0)
            best = ascend(model, emulator.height, start, steps, reach, rng, known)
            if best.value == -np.inf or known(start := best.point):
                break
        else:
            peaks.append(Peak(best.point, best.value, best.draws))
    return sorted(peaks, key=lambda peak: -peak.value)


def tops_along_fast(emulator: EmulatedPosterior, point: Array, fast: Mask) -> tuple[Array, Array]:
    """The other local maxima (k, d) along each of these parameters' priors, with their heights."""
    d = len(point)
    grid = emulator.model.prior.transform(np.outer(np.linspace(1e-4, 1 - 1e-4, _SCAN), np.ones(d)))
    lines = np.where(np.eye(d, dtype=bool)[fast, None], grid, point)
    values = emulator.height(lines.reshape(-1, d)).reshape(lines.shape[:2])
    padded = np.pad(values, [(0, 0), (1, 1)], constant_values=-np.inf)
    tops = (values > padded[:, :-2]) & (values >= padded[:, 2:])
    tops &= np.abs(grid - point).argmin(axis=0)[fast, None] != np.arange(_SCAN)
    return lines[tops], values[tops]


def fast_starts(
    emulator: EmulatedPosterior, point: Array, scales: Array, free: Mask, rng: np.random.Generator
) -> Array:
    """The tops along each free fast parameter, and the best draws from the prior of them all."""
    d, model = len(point), emulator.model
    fast = free & [parameter.fast for parameter in model.parameters]
    if not fast.any():
        return np.empty((0, d))
    tops = tops_along_fast(emulator, point, fast)[0]
    starts = [_highest(emulator, tops, point, scales, 2 * _ASCENTS)]
    if fast.sum() > 1:
        draws = np.where(fast, model.prior.transform(rng.random((_SCAN, d))), point)
        starts.append(_highest(emulator, draws, point, scales, _ASCENTS))
    return np.vstack(starts)


def remote_starts(
    emulator: EmulatedPosterior, points: Array, centre: Array, scales: Array
) -> Array:
    """A few of these points (q, d), the highest first, each far from the centre and the rest."""
    values = np.nan_to_num(emulator.height(points), nan=-np.inf, neginf=-np.inf)
    points, starts = points[np.argsort(-values)][: np.isfinite(values).sum()], [centre]
    for _ in range(_ASCENTS):
        points = points[_gaps(emulator.model, points, starts[-1], scales) > _FAR]
        starts += list(points[:1])
    return np.reshape(starts[1:], (-1, len(centre)))


def _highest(
    emulator: EmulatedPosterior, points: Array, centre: Array, scales: Array, count: int
) -> Array:
    points = points[apart(emulator.model, points, centre, scales)]
    values = emulator.height(points)
    return np.asarray(points[np.argsort(-values)][: min(count, np.isfinite(values).sum())])


def _gaps(model: Model, points: Array, centre: Array, scales: Array) -> Array:
    forward = model.coordinates.around(centre[None]).forward
    return np.asarray(np.abs((forward(points) - forward(centre[None])) / scales).max(axis=1))
