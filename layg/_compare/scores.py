"""Δχ² and ln B: how one model does against another on the same data."""

import math
from typing import NamedTuple

from layg._compare.entries import Entry, Estimate


class Score(NamedTuple):
    reference: Entry | None = None
    delta_chi2: Estimate | None = None
    log_bayes_factor: Estimate | None = None
    normalised: Estimate | None = None
    """ln B, had each prior been divided by its integral."""


def score(entry: Entry, members: list[Entry]) -> Score:
    """Against the first run of its group, if it is not alone there."""
    if len(members) == 1:
        return Score()
    reference = members[0]
    gain = _minus(entry.best, reference.best)
    delta_chi2 = gain and Estimate(-2 * gain.value, gain.error and 2 * gain.error)
    factor = _minus(entry.evidence, reference.evidence)
    found = delta_chi2, factor, _minus(factor, _minus(entry.prior_mass, reference.prior_mass))
    if entry is reference:
        return Score(reference, *(own and Estimate(0.0, 0.0) for own in found))
    return Score(reference, *found)


def _minus(first: Estimate | None, second: Estimate | None) -> Estimate | None:
    if not (first and second):
        return None
    if first.error is None or second.error is None:
        return Estimate(first.value - second.value, None)
    return Estimate(first.value - second.value, math.hypot(first.error, second.error))
