"""What a search for maxima remembers."""

from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._design.climbs import Peak
from layg._design.precise import PreciseClimb
from layg._design.track_record import TrackRecord
from layg._model.peak import Ridge

FREE = -1
"""The place of a climb over all the parameters. Any other place is a value of the profile."""
# In ln L. The doubt is only an estimate, so each is well under what is promised: 0.01 and 0.05.
BEST_FIT, PROFILE = 0.004, 0.02


@saved
class _Trace(NamedTuple):
    """The ridge from one peak, whose climbs are all those from the `first` on."""

    peak: int
    first: int
    slopes: Array
    scales: Array
    stride: float
    levels: Array
    """The highest value at each place before it began."""
    offsets: Array
    """Shape (k, d): of rough samples from their mean, in the prior's coordinates."""


Trace: TypeAlias = _Trace  # a saved state knows the class by its own name


@saved
@dataclass(eq=False)
class Maxima:
    """The functions here leave it as it is, and return a changed copy."""

    agenda: list[str]
    """The sources that are still to have their turn."""
    record: TrackRecord
    column: int
    """Among the sampled parameters and then the derived ones."""
    values: Array
    """Those of a profile, which are distinct. None for a best fit."""
    samples: Array
    """Shape (k, d): of today's posterior, the best first, if they make a search needless."""
    lesser: list[Peak] = field(default_factory=list)
    """The peaks that were found, and not yet pinned down."""
    climbs: list[PreciseClimb] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    """Of each climb."""
    traced: list[int] = field(default_factory=list)
    """The climbs whose ridges have been followed."""
    trace: _Trace | None = None
    ridge: Ridge | None = None
    """What the objective is to be lifted by."""
    levels: list[Array] = field(default_factory=list)
    """The highest value at each place before each round of the present challenge."""
    noted: set[int] = field(default_factory=set)

    @property
    def tolerance(self) -> float:
        return PROFILE if len(self.values) else BEST_FIT

    @property
    def derived(self) -> bool:
        """Whether a climb keeps to its value by a hold, with every sampled parameter free."""
        return bool(self.column >= self.samples.shape[1])

    def at(self, place: int) -> list[PreciseClimb]:
        return [own for own, its in zip(self.climbs, self.places, strict=True) if its == place]

    def leader(self, place: int) -> int:
        """Which climb is the highest there."""
        own = (row for row, its in enumerate(self.places) if its == place)
        return max(own, key=lambda row: self.climbs[row].value)

    def level(self, place: int) -> float:
        return max((climb.value for climb in self.at(place)), default=-np.inf)
