"""Adds exact points over the posterior until the emulator is accurate there."""

import math

import numpy as np

from layg._core.records import Array, Samples
from layg._design.climb import Climber, Peak, first_steps
from layg._design.context import Context, Plan
from layg._design.findings import Findings, Trouble, sum_up
from layg._design.follower import Follower
from layg._design.hazards import Hazards
from layg._design.modes import fast_modes, nearby_modes, other_bounds
from layg._design.picks import acquire, tail_particles
from layg._design.probes import BoundaryProbes
from layg._design.steps import StepFinder
from layg._design.track_record import TrackRecord
from layg._exact.table import UNKNOWN

_GROWTH = 0.12  # of the training set in a round: each costs a fit, and a large one wastes calls
_UNKNOWN = 3.0  # with such an error round a peak, the particles cannot judge its mass
_LOOKS = 4  # rounds of points that a peak gets for that reason
_GAIN = 2.5  # in ln L: samples cannot be reweighted to a place that was emulated so much too low
_CLEARED = 0.7  # times the accuracy, or the next samples would show as much again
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
        if self._follower.following:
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
                points, lack = self._next(size, more=len(table) < goal)
            done = not lack or (roughly and record.knows_shape and self._follower.following)
            if not (done or context.calls_left <= 0 or record.hopeless):
                yield from self._evaluate(points)
            elif done and not roughly and self._follower.following:
                yield from self._steps.examine(self._particles.population)
            if len(table.rows) == known:
                return self._sum_up(lack or doubt)

    def doubt(self, errors: Array, predicted: Array) -> None:
        """Take note of errors in ln L that turned up elsewhere."""
        self._probes.doubt()
        self._retune = bool(len(errors))
        self._gained = self._follower.has_crests or bool((errors > 2 * _GAIN).any())
        self._record.add(errors[np.isfinite(errors)], predicted[np.isfinite(errors)])

    def missed(self, samples: Samples, lenience: float) -> bool:
        """Whether a sampler has found mass that is poorly learned. The next points go there.

        That mass must be able to move a number by `lenience` times the accuracy.
        """
        follower = self._follower
        if not follower.following:
            return False
        follower.look_at(samples)
        shift = lenience * self._learning.accuracy
        return bool(len(follower.unconfirmed) or len(follower.hazards(shift)))

    def cut_short(self) -> bool:
        """Whether a ridge goes on beyond the samples that `missed` was last given."""
        return self._follower.following and self._follower.cut_short()

    def _sum_up(self, lack: str) -> Findings:
        spent = self._context.calls_left <= 0
        trouble = Trouble("budget" if spent else "rough", lack) if lack else None
        particles = self._particles if self._follower.following else None
        abrupt = bool(particles and self._steps.abrupt(particles.population))
        return sum_up(
            self._emulated, particles, self._record, trouble, gained=self._gained, abrupt=abrupt
        )

    def _begin_at(self, peaks: list[Peak]) -> None:
        self._hazards = Hazards(self._learning.accuracy)
        self._follower = Follower(self._context, self._hazards)
        self._particles = self._follower.particles
        self._peaks: list[Peak] = []
        self._looks: list[int] = []
        self._gained, self._tails_seen, self._fitted = True, False, 0
        self._add(peaks)

    def _add(self, peaks: list[Peak]) -> None:
        for peak in peaks:
            self._follower.add(peak)
            self._peaks.append(peak)
            self._looks.append(_LOOKS)
            self._record.start_over()
            self._retune = True

    def _fit(self) -> None:
        """The emulator is tuned again only when it has grown, or has been caught out."""
        particles, table, following = self._particles, self._table, self._follower.following
        modes = particles.modes() if following else [peak.draws for peak in self._peaks]
        tune = self._retune or self._surrogate.due_for_tuning or not following
        self._scores.relate(modes, first=0 if tune else self._fitted)
        self._emulated.refit(tune=tune)
        self._fitted, self._retune = len(table), False
        if table.failures:
            near = table.inputs[self._scores.depths() <= 1]
            own = particles.population.points if following else self._peaks[0].draws[:0]
            self._surrogate.classify(np.vstack([near, own[:, self._slow]]))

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

    def _next(self, size: int, *, more: bool) -> tuple[Array, str]:
        """The next batch, and why it is needed: nothing if it is not."""
        follower = self._follower
        # While the emulator is poor, the far ends of its posterior mean nothing.
        if follower.follow(roughly=not self._record.knows_shape):
            points, lack = self._choose(size, more=more)
            if lack or not follower.sweep_due:
                return points, lack
            if follower.follow(roughly=False, sweep=True):
                return self._choose(size, more=more)
        if len(points := follower.confirm(self._context.workers)):
            self._retune = True
            return points, "the emulator's peak is not confirmed"
        draws = self._rng.permutation(self._peaks[0].draws)
        return draws[:size], "the emulator cannot predict near a peak"

    def _choose(self, size: int, *, more: bool) -> tuple[Array, str]:
        """The same, from the particles."""
        context, surrogate, record = self._context, self._surrogate, self._record
        particles = self._particles
        points, weights = particles.population.points, particles.population.weights
        tolerance = surrogate.tolerance if surrogate.gated else None
        errors, learned = self._emulated.errors(points), len(surrogate.rows)
        lack = record.judge(points, weights, errors, learned, tolerance, context.calls_left)
        accurate = not lack

        batch = tail_particles(context, particles, _LENIENCE if self._tails_seen else 1)
        self._tails_seen = accurate
        if not accurate:
            batch = batch[: max(1, min(size // 2, record.trials_due or size))]
        if accurate and len(hazards := self._follower.hazards(_CLEARED * self._learning.accuracy)):
            even, count = np.full(len(hazards), 1 / len(hazards)), max(2, size // 3)
            batch = np.vstack([batch, acquire(context, hazards, even, batch[:, self._slow], count)])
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

    def _evaluate(self, asked: Array) -> Plan[None]:
        """Predict each point first: those errors are honest. Climb on if a peak was not one."""
        context, best = self._context, np.max(self._scores.values)
        points = self._table.rounding(asked)
        predicted, errors = context.height(points), self._emulated.errors(points)
        values = yield from context.evaluate(points, patient=False)
        self._probes.score(points, predicted)
        with np.errstate(invalid="ignore"):
            self._hazards.score(asked, values - predicted)
        if self._follower.following:
            level = self._particles.population.level(0.01)
            self._gained |= bool((values > np.maximum(level, predicted + _GAIN)).any())
        sound = np.isfinite(values) & (predicted > best - 50)
        self._record.add(values[sound] - predicted[sound], errors[sound])
        if (values > best + 10 + 2 * points.shape[1]).any():
            start = points[np.nanargmax(values)]
            climber = Climber(context, start, np.nanmax(values), first_steps(context, start), 1.0)
            self._begin_at([(yield from climber.climb())])
