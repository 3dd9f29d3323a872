"""Makes up the stream's next batch from what the unmet criteria lack."""

import math

import numpy as np

from layg._design.criteria import Lack, View, is_accurate
from layg._design.known import Known, foreseen
from layg._design.picks import acquire, draw_at_random, scouts
from layg._design.probes import EDGE
from layg._design.standing import inner_drop
from layg._exact.trial import Wanted
from layg._proposal.population import Population

PICKED, RANDOM = "learn", "audit"
"""The purposes of its trials, beside those at an edge."""
WIDE = 8
"""Slots, beyond which the rounds are what a run costs."""
_RANDOM_SHARE = 0.25  # of the tests, or an error model's blind spot would never be tried
_SCOUTS = 1 / 3  # of the free slots in a wide batch
_AMPLE = 2  # times the calls that seem needed, where slots are free: a round costs more than those


def compose(view: View, lacks: dict[str, Lack]) -> tuple[Wanted, ...]:
    """The points that criteria name, some random ones, and those that would teach the most."""
    known, own, record = view.known, view.particles.population, view.standing.record
    accurate, size = is_accurate(lacks), view.size
    named = {name: lack.points for name, lack in lacks.items() if len(lack.points)}
    probes = named.pop("edge", own.points[:0])
    picked = np.vstack([own.points[:0], *named.values()])
    if not accurate:  # the posterior may yet move, and its tails with it
        picked = picked[: max(1, size // 2)]
    if lacks and known.slots > WIDE:
        free = known.batch_size(max(taken := len(picked) + len(probes), 1)) - taken
        picked = np.vstack([picked, scouts(known, view.particles, int(_SCOUTS * free))])
    picked = picked[known.are_new(picked)]

    # One slot does only what seems needed. More are left empty once the emulator is accurate.
    calls = math.ceil(max((lack.calls for lack in lacks.values()), default=0))
    if known.slots == 1 or accurate:
        size = min(size, calls if known.slots == 1 else _AMPLE * calls + len(picked))
    size = max(size, taken := len(picked) + len(probes))
    size = known.batch_size(size) if size > known.slots else size

    due = round(_RANDOM_SHARE * (len(record) + size)) - int(record.random.sum())
    asked = max((lack.draws for lack in lacks.values()), default=0) * accurate
    count = max(min(due, size - taken, math.ceil(size / 3)), asked, 0)
    random = draw_at_random(known, own, count, picked, view.rng)
    chosen = np.vstack([picked, probes, random])
    if accurate and "density" in lacks:  # the largest errors lie further out, where none counts
        own = _within(known, own, size)
    best = acquire(known, own.points, own.weights, size - len(chosen), view.rng, chosen)
    batches = {RANDOM: random, PICKED: np.vstack([picked, best]), EDGE: probes}
    return sum((foreseen(known.emulator, points, why) for why, points in batches.items()), ())


def _within(known: Known, particles: Population, least: int) -> Population:
    """Those that lie in the posterior, unless they are too few to choose from."""
    rows = particles.heights > known.scores.values.max() - inner_drop(known)
    return particles.take(rows) if rows.sum() > least else particles
