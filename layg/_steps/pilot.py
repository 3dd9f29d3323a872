"""A few weighted draws from an emulated posterior, made before any sampler runs."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from layg._checks.reweight import DerivedValues
from layg._core.records import Array, Samples
from layg._parallel.team import Solo
from layg._proposal.draws import Draws
from layg._proposal.proposal import Proposal
from layg._steps.importance import Importance
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.quadratic import Quadratic
from layg._surrogate.suspects import Suspects


class Pilot:
    """It keeps what a sampler would otherwise pay for again."""

    def __init__(
        self, emulator: EmulatedPosterior, proposal: Proposal, screen: Quadratic | None
    ) -> None:
        self._emulator, self._screen = emulator, screen
        self.draws, self.suspects = Draws(proposal), Suspects()
        self.derived: DerivedValues | None = None
        self.count = 0
        """The points that were emulated."""

    def batches(self, least: float, rng: np.random.Generator) -> Iterator[Samples]:
        """See `Importance.pilot`."""
        log_posterior = partial(self._emulator, score=self._score, on_lowering=self._suspect)
        importance = Importance(self.draws, log_posterior, self._emulator, self._screen, Solo())
        return importance.pilot(least, rng)

    def _score(self, outputs: Array, points: Array) -> Array:
        model = self._emulator.model
        self.count += len(points)
        if not model.derives_by_scoring:
            return model.score(outputs, points)
        scores, values = model.assess(outputs, points)
        pairs = zip(self.derived or (points[:0], values[:0]), (points, values), strict=True)
        self.derived = DerivedValues(*map(np.vstack, pairs))
        return scores

    def _suspect(self, slow: Array, values: Array) -> None:
        if gate := self._emulator.surrogate.gate:
            self.suspects = self.suspects.with_nearest(slow, values, gate)
