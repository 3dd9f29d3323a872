"""Follows a ridge or a plateau on from where the samples end.

A fit to samples reaches only a little beyond them along a thin, bent ridge, and no weight can show
what no draw has reached. A profile of the emulated posterior has no such limit.
"""

from collections.abc import Iterator

import numpy as np

from layg._core.records import Array
from layg._core.weights import worth
from layg._design.hunts import uncovered
from layg._design.moves import ascend
from layg._proposal.particles import Particles
from layg._proposal.population import Population
from layg._surrogate.emulated import EmulatedPosterior

_STEP, _STEPS = 0.3, 8  # in σ along a parameter
_CLIFF = 0.003  # of the mass, within a step of the last sample: a normal tail has so much at 2.9σ
_FEWEST = 300  # effective samples: with fewer, every end would need a climb
_DROP = 5.5  # in ln(posterior): a normal tail holds a twentieth of a per cent beyond
_SCAN = 24  # values across each parameter's prior: a plateau that matters spans several


def crests_beyond(
    emulator: EmulatedPosterior,
    particles: Particles,
    samples: Population,
    rng: np.random.Generator,
) -> Population | None:
    """Points along each ridge that is still high where neither samples nor particles go."""
    model = emulator.model
    weights, coordinates = samples.weights, model.coordinates.around(samples.points)
    if worth(weights) < _FEWEST:
        return None
    located = coordinates.forward(samples.points)
    sds = np.sqrt(weights @ (located - weights @ located) ** 2)

    def height(points: Array) -> Array:
        """Beside a thin ridge the trust region may end, and would lead a climb astray."""
        return np.asarray(emulator(points, confined=False) + coordinates.log_volume(points))

    def profile(column: int, here: Array, step: Array) -> Iterator[tuple[Array, float]]:
        reach = np.where(np.arange(len(sds)) == column, 0, 3 * sds)
        for _ in range(_STEPS):
            if height(start := coordinates.backward((here + step)[None]))[0] == -np.inf:
                return
            crest = ascend(model, height, start[0], _STEP * sds, reach, rng).point[None]
            if not (value := float(emulator.height(crest)[0])) > samples.heights.max() - _DROP:
                return
            yield crest[0], value
            here, step = (there := coordinates.forward(crest)[0]), there - here

    def needs_a_climb(end: Array, step: Array) -> bool:
        """Not if a straight step stays on the ridge, and the particles go there too."""
        value = height(start := coordinates.backward((end + step)[None]))
        straight = value[0] > samples.level(_CLIFF) - _DROP
        return not straight or uncovered(model, particles, start, value)[0]

    ends = [end for end in _cliffs(located, weights, sds) if needs_a_climb(*end[1:])]
    crests = [crest for end in ends for crest in profile(*end)]
    crests += _plateaus(emulator, samples)
    if not crests:
        return None
    points, heights = map(np.array, zip(*crests, strict=True))
    if not uncovered(model, particles, points, heights).any():
        return None
    return Population.of(points, heights, np.zeros(len(heights)))


def _plateaus(emulator: EmulatedPosterior, samples: Population) -> Iterator[tuple[Array, float]]:
    """Points beyond the samples, with their heights, along each parameter that has mass there.

    A plateau may lie far deeper than any ridge that is followed, and make up for that in length.
    """
    model, points, (best, top) = emulator.model, samples.points, samples.best
    sds = np.sqrt(samples.weights @ (points - samples.weights @ points) ** 2)
    grid = model.prior.transform(np.outer((np.arange(_SCAN) + 0.5) / _SCAN, np.ones(len(best))))
    beyond = (grid < points.min(axis=0)) | (grid > points.max(axis=0))
    peak = top - model.coordinates.log_volume(best[None])[0]
    for column in np.flatnonzero(beyond.any(axis=0)):
        line = np.where(np.arange(len(best)) == column, grid, best)[beyond[:, column]]
        lengths, values = np.gradient(grid[:, column])[beyond[:, column]], emulator(line)
        masses = lengths * np.exp(np.minimum(values - peak, 0))
        if masses.sum() > _CLIFF * np.sqrt(2 * np.pi) * sds[column]:
            held, heights = masses > masses.mean() / 2, values + model.coordinates.log_volume(line)
            yield from zip(line[held], heights[held].tolist(), strict=True)


def _cliffs(located: Array, weights: Array, sds: Array) -> Iterator[tuple[int, Array, Array]]:
    """Where the samples end abruptly along a parameter: its column, the place, and a step on."""
    held = weights > 0.1 / worth(weights)  # a lighter one may lie beside the ridge
    for column in np.flatnonzero(sds).tolist():
        for along in (located[:, column], -located[:, column]):
            gaps = (along[held].max() - along) / (_STEP * sds[column])
            last, before = (weights * (np.floor(gaps) == band) for band in (0, 1))
            if last.sum() > _CLIFF and before.any():
                start, end = (np.average(located, axis=0, weights=own) for own in (before, last))
                step = (end - start) * _STEP * sds[column] / abs(end - start)[column]
                yield column, end + step * np.average(gaps, weights=last), step
