"""The steps of a best fit or a profile."""

from dataclasses import replace

import numpy as np

from layg._design import maxima, starts
from layg._design.findings import Trouble
from layg._design.known import Known
from layg._design.search import search
from layg._model.peak import PeakModel
from layg._steps.state import FINISHED, Move, State
from layg._surrogate.recipe import Recipe


def find_peaks(state: State, known: Known, rng: np.random.Generator) -> Move:
    """Unless samples of the posterior show where they are."""
    assert state.maxima
    if len(samples := state.maxima.samples):
        rows = np.arange(len(known.table))
        scores = known.scores.offered(known.model, known.table, rows, samples[0, known.model.fast])
        return Move(state.to("teach", scores=scores))
    begun = state.search or starts.first_search(known)
    found = search(begun, known, starts.SOURCES, rng)
    if wanted := found.wanted(known):
        return Move(replace(state, search=found), wanted)
    trouble = Trouble("search", found.unsettled) if found.unsettled else None
    peaks = replace(state.maxima, lesser=list(found.peaks))
    return Move(state.to("teach", search=None, maxima=peaks, trouble=trouble))


def teach(state: State, known: Known, _: np.random.Generator) -> Move:
    """The emulator is tuned in every round, as each has only a few points."""
    table, scores = known.table, known.scores
    near = table.inputs[scores.depths <= 1]
    recipe = Recipe((scores,), table.failed_inputs, near, False)
    return Move(state.to("climb", recipe=recipe))


def climb(state: State, known: Known, rng: np.random.Generator) -> Move:
    assert state.maxima
    found, wanted = maxima.pin_down(state.maxima, known, rng)
    return Move(state.to(FINISHED if wanted is None else "offer", maxima=found), wanted or ())


def offer_starts(state: State, known: Known, rng: np.random.Generator) -> Move:
    assert state.maxima and isinstance(known.model, PeakModel)
    found, scores = maxima.offer_starts(state.maxima, known, rng), known.scores
    if found.ridge is not state.maxima.ridge:
        scores = scores.rescored(known.model.flattened(found.ridge), known.table)
    return Move(state.to("teach", maxima=found, scores=scores))
