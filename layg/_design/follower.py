"""Keeps the particles on the emulated posterior, and tells where it needs an exact call."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from layg._core.records import Array, Samples
from layg._core.saving import saved
from layg._design.climbs import Peak
from layg._design.known import Known
from layg._design.moves import ascend, first_steps
from layg._design.ridges import crests_beyond
from layg._model.model import Model
from layg._proposal.particles import Particles
from layg._proposal.population import Population, Unconfirmed, soaring
from layg._proposal.proposal import Proposal
from layg._proposal.swarm import BRIEF, ROUGH, THOROUGH
from layg._proposal.sweep import Target
from layg._surrogate.screen import Screen

_REGUIDE = 1.3  # the growth after which the peak's curvature is worth measuring again
_RESWEEP = 1.1  # and that after which the particles must look for new mass before they stop
_YOUNG = 25  # exact points, below which each new one changes a rough posterior
_LOOKED_AT = 6000  # samples, which show a thousandth of the mass well


@saved
@dataclass(eq=False)
class Follower:
    particles: Particles
    """They may be read while it is `following`."""
    screen: Screen
    unconfirmed: Array
    """Where the emulator has just put the posterior far above every exact point, if it has."""
    following: bool = False
    sampled: Population | None = None
    """Some of a sampler's latest points, which reach further than the particles."""
    absorbed: bool = False
    crests: Population | None = None
    # The size of the table at the last move, thorough sweep and guide.
    followed: int = 0
    swept: int = 0
    guided: int = 0

    @classmethod
    def begin(cls, dimension: int) -> Self:
        return cls(Particles(dimension), Screen(), np.empty((0, dimension)))

    @property
    def has_crests(self) -> bool:
        """Whether points beyond the samples are waiting for the next `follow`."""
        return self.crests is not None

    def sweep_due(self, known: Known) -> bool:
        return len(known.table) >= _RESWEEP * self.swept

    def add(self, peak: Peak, model: Model) -> None:
        particles = self.particles
        widths = particles.population.points.std(axis=0) if self.following else model.prior.width
        particles.add(Proposal.around(model.parameters, [peak.draws], widths / 10), peak.draws)

    def follow(
        self, known: Known, rng: np.random.Generator, *, roughly: bool, sweep: bool = False
    ) -> bool:
        """Catch up with the emulator. False if the posterior is zero, or is `unconfirmed`."""
        particles, scores, rows = self.particles, known.scores, known.emulator.surrogate.rows
        if len(self.unconfirmed):
            return False
        if self.following:
            self._guide(known, rng)
            if self.sampled and not self.absorbed:
                particles.absorb(self.sampled, rng)
            if self.crests:
                particles.absorb(self.crests, rng)
                sweep, self.crests = True, None
        new = rows[rows >= self.followed]
        exact = Population(scores.points[new], scores.values[new], np.ones(len(new)))
        self.absorbed, self.followed, target = True, len(known.table), self._target(known)
        effort = (BRIEF if len(rows) < _YOUNG else ROUGH) if roughly else THOROUGH
        try:
            self.following = particles.follow(target, rng, exact, effort=effort, sweep=sweep)
        except Unconfirmed as peak:
            self.unconfirmed = peak.points
            return False
        if particles.swept and not roughly:
            self.swept = len(known.table)
        # A particle that has been computed would only be chosen again.
        if self.following and (fresh := known.untried(particles.population.points)).mean() > 0.5:
            particles.population = particles.population.take(fresh)
        return self.following

    def confirm(self, count: int) -> Array:
        """The highest few `unconfirmed` points, which the caller is to ask for."""
        points, self.unconfirmed = self.unconfirmed[:count], self.unconfirmed[:0]
        return points

    def see(self, known: Known, samples: Samples, rng: np.random.Generator) -> None:
        """Keep some of a sampler's points, and note any peak that they show to be `unconfirmed`."""
        rows = rng.permutation(len(samples.weights))[:_LOOKED_AT]
        points, weights = samples.points[rows], samples.weights[rows]
        heights = samples.log_posterior[rows] + known.model.coordinates.log_volume(points)
        self.sampled, self.absorbed = Population.of(points, heights, np.log(weights)), False
        self.unconfirmed = soaring(points, heights, weights, _top(known))

    def cut_short(self, known: Known, rng: np.random.Generator) -> bool:
        """Whether a ridge goes on beyond those samples. The particles are then to follow it."""
        if self.following and self.sampled:
            self.crests = crests_beyond(known.emulator, self.particles, self.sampled, rng)
        return self.following and self.has_crests

    def _target(self, known: Known) -> Target:
        emulator, model, screen = known.emulator, known.model, self.screen

        def score(outputs: Array, points: Array) -> Array:
            screen.note(points, outputs, values := model.score(outputs, points))
            return values

        def height(points: Array) -> Array:
            return emulator(points, score=score) + model.coordinates.log_volume(points)

        def guess(points: Array) -> Array:
            guesses = emulator.guess(points, screen.fit(model.coordinates))
            return guesses + model.coordinates.log_volume(points)

        return Target(height, guess, _top(known))

    def _guide(self, known: Known, rng: np.random.Generator) -> None:
        """In many dimensions, the peak's curvature gives its shape better than the particles do."""
        particles, model = self.particles, known.model
        if particles.too_few and len(known.table) > _REGUIDE * self.guided:
            mean = particles.population.weights @ particles.population.points
            reach, self.guided = np.full(len(mean), np.inf), len(known.table)
            peak = ascend(model, known.emulator.height, mean, first_steps(model, mean), reach, rng)
            particles.guide(Proposal.around(model.parameters, [peak.draws], model.prior.width))


def _top(known: Known) -> float:
    """A climb ends a little below its peak. A height far above that needs an exact call."""
    if known.calls_left <= 0:
        return np.inf
    return float(known.scores.values.max() + 3 + len(known.model.names) / 2)
