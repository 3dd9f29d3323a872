"""Starts for climbs over all the parameters, from the peaks that are known."""

import numpy as np

from layg._design.known import Known
from layg._design.maxima.common import (
    KNOWN,
    add_climb,
    emulator_error,
    free_at,
    is_apart,
    margin,
    peak_near,
)
from layg._design.maxima.state import FREE, PROFILE, Maxima
from layg._design.moves import scales_of
from layg._design.rivals import emulated_peaks, remote_starts


def from_samples(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """The peak that the samples lie round, and any others among them."""
    emulator, peak = known.emulator, peak_near(known, state.samples[0], rng)
    scales = scales_of(known.model, peak.draws)
    starts = remote_starts(emulator, state.samples, peak.point, scales)
    others = emulated_peaks(emulator, starts, peak.point, scales, free_at(state, FREE), rng)
    state.lesser = [peak, *(own for own in others if emulator_error(known, own.point) < KNOWN)]


def highest_peaks(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """Each peak that may be the highest."""
    _from_peaks(state, known, max(peak.value for peak in state.lesser), rng)


def lower_peaks(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """Each peak that may reach the lowest value of the profile."""
    _from_peaks(state, known, min(map(state.level, range(len(state.values)))), rng)


def _from_peaks(state: Maxima, known: Known, level: float, rng: np.random.Generator) -> None:
    lowest = level - margin(known)
    for peak in sorted(state.lesser, key=lambda peak: -peak.value):
        if peak.value >= lowest and is_apart(known, peak.point, state.at(FREE)):
            add_climb(state, FREE, known, peak.point, scales_of(known.model, peak.draws), rng)
    state.lesser = [peak for peak in state.lesser if peak.value < lowest]


def from_top(state: Maxima, known: Known, rng: np.random.Generator) -> None:
    """A maximum at one value can be higher than the one that the search found first."""
    top = state.climbs[state.leader(max(range(len(state.values)), key=state.level))]
    if top.value > state.level(FREE) + PROFILE:
        add_climb(state, FREE, known, top.point, top.scales, rng)
