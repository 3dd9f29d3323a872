"""Adds exact points over the posterior until the emulator is accurate there."""

import math
from functools import partial

import numpy as np

from layg._core.records import Array, Samples
from layg._design.climb import Climber, Peak, ascend, first_steps
from layg._design.context import Context, Plan
from layg._design.findings import Findings, Trouble, sum_up
from layg._design.modes import fast_modes, nearby_modes, other_bounds
from layg._design.picks import acquire, tail_particles
from layg._design.probes import BoundaryProbes
from layg._design.steps import StepFinder
from layg._design.track_record import TrackRecord, hidden_shift
from layg._exact.table import UNKNOWN
from layg._proposal.particles import Particles
from layg._proposal.proposal import Proposal
from layg._proposal.thrift import Thrift
from layg._surrogate.influence import Influence

_GROWTH = 0.12  # of the training set in a round: each costs a fit, and a large one wastes calls
_REGUIDE = 1.3  # the growth after which the peak's curvature is worth measuring again
_UNKNOWN = 3.0  # with such an error round a peak, the particles cannot judge its mass
_LOOKS = 4  # rounds of points that a peak gets for that reason
_GAIN = 2.5  # in ln L: samples cannot be reweighted to a place that was emulated so much too low
_LENIENCE = 1.5  # once the tails were seen to, or the particles' scatter would keep finding more


class Refiner:
    """Repeats: fit; move the particles; evaluate those that would teach the most."""

    def __init__(self, context: Context, peaks: list[Peak]) -> None:
        self._context, self._surrogate, self._rng = context, context.surrogate, context.rng
        self._emulated, self._scores, self._table = context.emulated, context.scores, context.table
        self._learning, self._slow = self._surrogate.learning, context.slow
        self._probes, self._steps = BoundaryProbes(context), StepFinder(context)
        self._record = TrackRecord(len(context.slow), self._learning, context.calls_left)
        self._begin_at(peaks)

    def begin(self, *, explore: bool) -> Plan[Findings]:
        """Learn the first peaks roughly, look for others, and then learn them all."""
        context = self._context
        yield from self.refine(roughly=True)
        if self._following:
            self._add(fast_modes(context, self._particles))
            self._add((yield from other_bounds(context, self._particles)))
            self._add((yield from nearby_modes(context, self._particles, explore=explore)))
        doubt = "the search for other peaks was cut short" if context.calls_left <= 0 else ""
        return (yield from self.refine(doubt=doubt))

    def refine(
        self, at_least: int = 0, *, roughly: bool = False, doubt: str = ""
    ) -> Plan[Findings]:
        """Go on until the emulator is accurate, or knows the peak's shape if asked `roughly`."""
        context, table, record = self._context, self._table, self._record
        goal = max(len(table) + at_least, self._learning.min_points)
        while True:
            known = len(table.rows)
            self._fit()
            size = context.batch_size(max(3, math.ceil(_GROWTH * len(self._surrogate.rows))))
            points, lack = self._look_round_peaks(size), "the emulator cannot predict near a peak"
            if not len(points) or context.calls_left <= 0:
                if self._follow():
                    points, lack = self._choose(size, more=len(table) < goal)
                else:
                    draws = self._peaks[0].draws
                    points = draws[self._rng.permutation(len(draws))[:size]]
            done = not lack or (roughly and record.knows_shape and self._following)
            if not (done or context.calls_left <= 0 or record.hopeless):
                yield from self._evaluate(points)
            elif done and not roughly and self._following:
                yield from self._steps.examine(self._particles)
            if len(table.rows) == known:
                return self._sum_up(lack or doubt)

    def doubt(self, errors: Array, predicted: Array) -> None:
        """Take note of errors in ln L that turned up elsewhere."""
        self._probes.doubt()
        self._gained = bool((errors > 2 * _GAIN).any())
        self._record.add(errors[np.isfinite(errors)], predicted[np.isfinite(errors)])

    def widen(self, samples: Samples, lenience: float) -> bool:
        """Whether a sampler has found mass that is poorly learned. If so the particles go there.

        That mass must be able to move a number by `lenience` times the accuracy.
        """
        rows = self._rng.choice(
            len(samples.weights), 4000, p=samples.weights / samples.weights.sum()
        )
        points, weights = samples.points[rows], np.full(len(rows), 1 / len(rows))
        errors = np.minimum(self._emulated.errors(points), 1e100)
        if (
            not self._following
            or hidden_shift(Influence(points, weights), points, weights, errors)
            < lenience * self._learning.accuracy
        ):
            return False
        self._seed(np.unique(points[np.argsort(-errors)[:40]], axis=0))
        return True

    def _sum_up(self, lack: str) -> Findings:
        spent = self._context.calls_left <= 0
        trouble = Trouble("budget" if spent else "rough", lack) if lack else None
        particles = self._particles if self._following else None
        abrupt = bool(particles and self._steps.abrupt(particles))
        return sum_up(
            self._emulated, particles, self._record, trouble, gained=self._gained, abrupt=abrupt
        )

    def _begin_at(self, peaks: list[Peak]) -> None:
        context = self._context
        self._particles = Particles(context.coordinates.log_volume, len(peaks[0].point), self._rng)
        self._thrift = Thrift(lambda: self._particles.wide, self._rng)
        self._guided = self._followed = 0
        """How many points were known when the particles last got a guide, and last moved."""
        self._peaks: list[Peak] = []
        self._looks: list[int] = []
        self._following, self._gained, self._tails_seen = False, True, False
        self._add(peaks)

    def _add(self, peaks: list[Peak]) -> None:
        for peak in peaks:
            self._seed(peak.draws)
            self._peaks.append(peak)
            self._looks.append(_LOOKS)
            self._record.start_over()

    def _seed(self, points: Array) -> None:
        model, prior = self._context.model, self._context.prior
        widths = (
            np.std(self._particles.points, axis=0) / 10 if self._following else prior.width / 10
        )
        self._particles.add(Proposal.around(model.parameters, [points], widths), points)

    def _fit(self) -> None:
        particles, table = self._particles, self._table
        self._scores.relate(
            particles.modes() if self._following else [peak.draws for peak in self._peaks]
        )
        self._emulated.refit()
        if table.failures:
            near = table.inputs[self._scores.depths() <= 1]
            self._surrogate.classify(np.vstack([near, particles.points[:, self._slow]]))

    def _look_round_peaks(self, size: int) -> Array:
        """Points round the peaks where the fit is still too poor for particles."""
        context = self._context
        for place, peak in enumerate(self._peaks):
            error = np.median(self._emulated.errors(peak.draws))
            if not error < np.inf or (error > _UNKNOWN and self._looks[place]):
                self._looks[place] = max(0, self._looks[place] - int(error < np.inf))
                new = self._table.find(peak.draws[:, self._slow]) == UNKNOWN
                draws = peak.draws[new & (context.model.log_prior(peak.draws) > -np.inf)]
                if len(draws):
                    weights = np.full(len(draws), 1 / len(draws))
                    return acquire(context, draws, weights, draws[:0, self._slow], size)
            self._looks[place] = 0
        return self._peaks[0].draws[:0]

    def _follow(self) -> bool:
        particles, context = self._particles, self._context
        rows = self._surrogate.rows
        if self._following and particles.too_few and len(rows) > _REGUIDE * self._guided:
            # The peak's curvature gives its shape.
            mean, model, self._guided = (
                particles.weights @ particles.points,
                context.model,
                len(rows),
            )
            scales = first_steps(context, mean)
            draws = ascend(context, context.height, mean, scales, np.full(len(mean), np.inf)).draws
            particles.guide(Proposal.around(model.parameters, [draws], model.prior.width))
        known = self._scores.points[rows]
        self._thrift.renew(partial(self._emulated, confined=False), known[rows >= self._followed])
        self._followed = len(self._table)
        self._following = particles.follow(partial(self._emulated, thrift=self._thrift), known)
        return self._following

    def _choose(self, size: int, *, more: bool) -> tuple[Array, str]:
        """The next batch, and why it is needed: nothing if it is not."""
        context, surrogate, record = self._context, self._surrogate, self._record
        particles = self._particles
        points, weights = particles.points, particles.weights
        if weights @ particles.values > np.max(self._scores.values) + 3 + points.shape[1]:
            rows = self._rng.choice(len(points), context.batch_size(1), p=weights)
            return points[rows], "the emulator's peak is not confirmed"
        tolerance = surrogate.tolerance if surrogate.gated else None
        errors, learned = self._emulated.errors(points), len(surrogate.rows)
        lack = record.judge(points, weights, errors, learned, tolerance, context.calls_left)
        accurate = not lack

        batch = tail_particles(context, particles, _LENIENCE if self._tails_seen else 1)
        self._tails_seen = accurate
        if not accurate:
            batch = batch[: max(1, min(size // 2, record.trials_due or size))]
        if len(batch) or more:
            lack = lack or "too few exact points lie in the posterior and its tails"
        if surrogate.classifier:
            probes = self._probes.choose(surrogate.classifier, points, weights, max(4, size // 2))
            if len(probes):
                batch = np.vstack([batch, probes])
                lack = lack or "the edge of the region where the model fails is uncertain"
        if accurate and not more:
            size = 0
        elif record.only_tails or record.trials_due:
            size = min(size, max(2, record.trials_due or size // 3))
        count = context.batch_size(max(size, len(batch))) - len(batch)
        chosen = acquire(context, points, weights, batch[:, self._slow], count)
        return np.vstack([batch, chosen]), lack

    def _evaluate(self, points: Array) -> Plan[None]:
        """Predict each point first: those errors are honest. Climb on if a peak was not one."""
        context, best = self._context, np.max(self._scores.values)
        points = self._table.rounding(points)
        predicted, errors = context.height(points), self._emulated.errors(points)
        values = yield from context.evaluate(points, patient=False)
        self._probes.score(points, predicted)
        if self._following:
            particles = self._particles
            level = np.quantile(
                particles.values, 0.01, weights=particles.weights, method="inverted_cdf"
            )
            self._gained |= bool((values > np.maximum(level, predicted + _GAIN)).any())
        sound = np.isfinite(values) & (predicted > best - 50)
        self._record.add(values[sound] - predicted[sound], errors[sound])
        if (values > best + 10 + 2 * points.shape[1]).any():
            start = points[np.nanargmax(values)]
            climber = Climber(context, start, np.nanmax(values), first_steps(context, start), 1.0)
            self._begin_at([(yield from climber.climb())])
