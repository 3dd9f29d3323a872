"""Finds peaks: sources offer starts, and the optimiser climbs from them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._design import rough
from layg._design.climbs import Peak, advance
from layg._design.known import Known, points_of
from layg._design.rough import RoughClimb
from layg._exact.trial import Wanted

_MOST_LANES = 6  # a search seldom needs more climbs than this in all
_SLOTS_PER_LANE = 2  # a step, and one point that teaches its fit
_CUT_SHORT = "the budget was spent before a climb had reached its peak"


@saved
class Lead(NamedTuple):
    """A turn for a source of starts, once the trials that it wants have come back."""

    source: str
    wanted: tuple[Wanted, ...] = ()
    peak: Peak | None = None
    attempt: int = 0


@saved
@dataclass(frozen=True, eq=False)
class Search:
    agenda: tuple[Lead, ...] = ()
    """Those that have not begun, in order."""
    leads: tuple[Lead, ...] = ()
    climbs: tuple[RoughClimb, ...] = ()
    peaks: tuple[Peak, ...] = ()
    """All that the climbs have ended on."""
    starts: Array = field(default_factory=lambda: np.empty(0))
    """Shape (k, d): those that are spread over the priors, with their heights in `values`."""
    values: Array = field(default_factory=lambda: np.empty(0))
    used: tuple[int, ...] = ()
    """The rows of those that have been climbed from, and in `ends` the heights that they led to."""
    ends: tuple[float, ...] = ()
    limit: float = np.nan
    """The calls left at which no more of those climbs begin."""
    unsettled: str = ""
    """Why a peak may be missing."""

    @property
    def busy(self) -> int:
        return len(self.leads) + len(self.climbs)

    def wanted(self, known: Known) -> list[Wanted]:
        """Nothing once it has finished. What overflows the slots waits, so that climbs need not."""
        batches = [climb.wanted for climb in self.climbs] + [lead.wanted for lead in self.leads]
        wanted = [own for batch in batches for own in batch]
        if not (self.climbs and self.busy > 1):
            return wanted
        places = np.cumsum(known.are_new(points_of(wanted)))
        return [own for own, place in zip(wanted, places, strict=True) if place <= known.slots]

    def following(self, lead: Lead) -> Self:
        return replace(self, leads=(*self.leads, lead))

    def climbing(self, climb: RoughClimb) -> Self:
        return replace(self, climbs=(*self.climbs, climb))

    def postponing(self, lead: Lead) -> Self:
        """With this lead back at the head of the agenda."""
        return replace(self, agenda=(lead, *self.agenda))


Source: TypeAlias = Callable[[Search, Lead, Known, np.random.Generator], Search]
"""It may add climbs and further leads. One that must wait for the others postpones its own."""


def search(
    state: Search, known: Known, sources: Mapping[str, Source], rng: np.random.Generator
) -> Search:
    """One round: go on until everything that is under way needs an exact call."""
    lanes = int(np.clip(known.slots // _SLOTS_PER_LANE, 1, _MOST_LANES))
    while True:
        if ready := next((own for own in state.leads if not known.would_call(own.wanted)), None):
            others = tuple(lead for lead in state.leads if lead is not ready)
            state = sources[ready.source](replace(state, leads=others), ready, known, rng)
        elif state.busy < lanes + len(state.leads) * (lanes > 1) and (
            begun := _from_agenda(state, known, sources, rng)
        ):
            state = begun
        elif not all(known.would_call(climb.wanted) for climb in state.climbs):
            state = _climb(state, known, rng)
        else:
            return state


def matters(value: Any, best: float, n: int) -> Any:
    """Whether a peak this high could hold a share of the posterior, if it is wide."""
    return value > best - 12 - 2 * n


def _from_agenda(
    state: Search, known: Known, sources: Mapping[str, Source], rng: np.random.Generator
) -> Search | None:
    """None if the agenda is empty, or its first lead has only been postponed."""
    if not state.agenda:
        return None
    lead, *rest = state.agenda
    begun = sources[lead.source](replace(state, agenda=tuple(rest)), lead, known, rng)
    return begun if begun.busy > state.busy or len(begun.agenda) < len(state.agenda) else None


def _climb(state: Search, known: Known, rng: np.random.Generator) -> Search:
    """The source of a climb that has ended gets a turn, with the peak that it led to."""
    slots = max(1, known.slots // state.busy)
    climbs = advance(
        state.climbs, known, lambda own: rough.propose(own, known, state.peaks, slots, rng)
    )
    peaks = (*state.peaks, *(climb.peak for climb in climbs if climb.peak))
    ended = [climb for climb in climbs if climb.ended and climb.source]
    return replace(
        state,
        climbs=tuple(climb for climb in climbs if not climb.ended),
        peaks=peaks,
        unsettled=_CUT_SHORT if any(own.cut_short for own in climbs) else state.unsettled,
        leads=(*state.leads, *(Lead(own.source, peak=own.peak) for own in ended if own.peak)),
        ends=(*state.ends, *(climb.joined for climb in ended if not climb.peak)),
    )
