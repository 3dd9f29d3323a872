"""Keeps the particles on the emulated posterior, and tells where it needs an exact call."""

import numpy as np

from layg._core.records import Array, Mask, Samples
from layg._design.climb import Peak, ascend, first_steps
from layg._design.context import Context
from layg._design.hazards import Hazards
from layg._design.ridges import crests_beyond
from layg._exact.table import UNKNOWN
from layg._proposal.particles import Particles
from layg._proposal.population import Population, Unconfirmed, soaring
from layg._proposal.proposal import Proposal
from layg._proposal.sweep import Target

_REGUIDE = 1.3  # the growth after which the peak's curvature is worth measuring again
_RESWEEP = 1.1  # and that after which the particles must look for new mass before they stop
_LOOKED_AT = 6000  # samples, which show a thousandth of the mass well


class Follower:
    """`particles` may be read while it is `following`."""

    def __init__(self, context: Context, hazards: Hazards) -> None:
        self._context, self._table, dimension = context, context.table, len(context.model.names)
        self.particles = Particles(dimension, context.rng)
        self.following = False
        self.unconfirmed = np.empty((0, dimension))
        """Where the emulator has just put the posterior far above every exact point, if it has."""
        self._sampled: Population | None = None
        """Some of a sampler's latest points, which reach further than the particles."""
        self._crests: Population | None = None
        self._absorbed, self._hazards = False, hazards
        # The size of the table at the last move, thorough sweep and guide.
        self._followed = self._swept = self._guided = 0

    @property
    def sweep_due(self) -> bool:
        return len(self._table) >= _RESWEEP * self._swept

    @property
    def has_crests(self) -> bool:
        """Whether points beyond the samples are waiting for the next `follow`."""
        return self._crests is not None

    def add(self, peak: Peak) -> None:
        model, particles = self._context.model, self.particles
        widths = particles.population.points.std(axis=0) if self.following else model.prior.width
        particles.add(Proposal.around(model.parameters, [peak.draws], widths / 10), peak.draws)

    def follow(self, *, roughly: bool, sweep: bool = False) -> bool:
        """Catch up with the emulator. False if the posterior is zero, or is `unconfirmed`."""
        context, particles, scores = self._context, self.particles, self._context.scores
        if len(self.unconfirmed):
            return False
        if self.following:
            self._guide()
            if self._sampled and not self._absorbed:
                particles.absorb(self._sampled)
            if self._crests:
                particles.absorb(self._crests)
                sweep, self._crests = True, None
        new = context.surrogate.rows[context.surrogate.rows >= self._followed]
        known = Population(scores.points[new], scores.values[new], np.ones(len(new)))
        self._absorbed, self._followed = True, len(self._table)
        try:
            self.following = particles.follow(
                Target(context.height, self._guess), known, self._top, roughly=roughly, sweep=sweep
            )
        except Unconfirmed as peak:
            self.unconfirmed = peak.points
            return False
        if particles.swept and not roughly:
            self._swept = len(self._table)
        # A particle that has been computed would only be chosen again.
        if self.following and (fresh := self._is_new(particles.population.points)).mean() > 0.5:
            particles.population = particles.population.take(fresh)
        return self.following

    def confirm(self, count: int) -> Array:
        """The highest few `unconfirmed` points, which the caller is to compute."""
        points, self.unconfirmed = self.unconfirmed[:count], self.unconfirmed[:0]
        return points

    def look_at(self, samples: Samples) -> None:
        rows = self._context.rng.permutation(len(samples.weights))[:_LOOKED_AT]
        points, weights = samples.points[rows], samples.weights[rows]
        heights = samples.log_posterior[rows] + self._context.coordinates.log_volume(points)
        self._sampled, self._absorbed = Population.of(points, heights, np.log(weights)), False
        self.unconfirmed = soaring(points, heights, weights, self._top)

    def cut_short(self) -> bool:
        """Whether a ridge goes on beyond the samples. The particles are then to follow it."""
        if self._sampled:
            self._crests = crests_beyond(self._context, self.particles, self._sampled)
        return self.has_crests

    def hazards(self, shift: float) -> Array:
        """The worst of the samples, if their errors could move a number by so many σ. Else none."""
        if not self._sampled:
            return self.unconfirmed[:0]
        points, weights = self._sampled.points, self._sampled.weights
        errors = np.where(self._is_new(points), self._context.emulated.errors(points), 0)
        return np.asarray(points[self._hazards.worst(points, weights, errors, shift)])

    @property
    def _top(self) -> float:
        """A climb ends a little below its peak. A height far above that needs an exact call."""
        context = self._context
        if context.calls_left <= 0:
            return np.inf
        return float(context.scores.values.max() + 3 + len(context.model.names) / 2)

    def _guess(self, points: Array) -> Array:
        emulated = self._context.emulated
        guesses = emulated.guess(points, emulated.screen.fit())
        return guesses + self._context.coordinates.log_volume(points)

    def _guide(self) -> None:
        """In many dimensions, the peak's curvature gives its shape better than the particles do."""
        context, particles, model = self._context, self.particles, self._context.model
        if particles.too_few and len(self._table) > _REGUIDE * self._guided:
            mean = particles.population.weights @ particles.population.points
            reach, self._guided = np.full(len(mean), np.inf), len(self._table)
            draws = ascend(context, context.height, mean, first_steps(context, mean), reach).draws
            particles.guide(Proposal.around(model.parameters, [draws], model.prior.width))

    def _is_new(self, points: Array) -> Mask:
        return np.asarray(self._table.find(points.take(self._context.slow, 1)) == UNKNOWN)
