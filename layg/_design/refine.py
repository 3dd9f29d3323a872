"""Adds exact points over the posterior until the emulator is accurate there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from layg._core.records import Array, Samples
from layg._design.climb import Climber, Peak, valley_between
from layg._design.context import Context, Plan
from layg._design.modes import other_peaks
from layg._design.particles import Particles
from layg._design.picks import acquire, unseen_tails
from layg._design.probes import BoundaryProbes
from layg._design.track_record import TrackRecord
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.gate import Gate

_PILOT_SIZE = 400
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Findings:
    """What sampling needs from the warm-up."""

    pilot: list[Array]
    gate: Gate | None
    classifier: FailureClassifier | None
    caution: float
    trouble: str
    """Why the emulator did not become accurate, or nothing if it did."""


class Refiner:
    """Repeats: fit; move the particles; evaluate those that would teach the most."""

    def __init__(self, context: Context, peak: Peak) -> None:
        self._context, self._surrogate, self._rng = context, context.surrogate, context.rng
        self._learning, self._prior = self._surrogate.learning, context.prior
        self._offered: tuple[Array, Array] | None = None
        self._modes = [Particles(context, peak)]
        self._probes = BoundaryProbes(context)
        self._record = TrackRecord(len(context.slow), self._learning)

    def begin(self, *, explore: bool) -> Plan[Findings]:
        """Learn the first peak roughly, look for others, and then learn them all."""
        yield from self.refine(roughly=True)
        context = self._context
        if self._live:
            peaks = yield from other_peaks(context, self._live[0], explore=explore)
            self._modes += [Particles(context, peak) for peak in peaks]
            if peaks:
                self._record.start_over()
        cut_short = context.calls_left <= 0
        findings = yield from self.refine()
        if cut_short and not findings.trouble:
            return replace(findings, trouble="the budget ran out in the search for other peaks")
        return findings

    def refine(self, at_least: int = 0, *, roughly: bool = False) -> Plan[Findings]:
        """Go on until the emulator is accurate, or knows the peak's shape if asked `roughly`."""
        context, table = self._context, self._context.table
        goal = max(len(table) + at_least, self._learning.min_points)
        while True:
            known = len(table.rows)
            size = context.batch_size(max(3, math.ceil(0.12 * len(table))))
            if self._follow():
                points, trouble = self._choose(size, more=len(table) < goal)
            else:
                points, trouble = self._blind(size), "the emulator cannot predict near the peak"
            done = not trouble or (roughly and self._record.knows_shape)
            if done or context.calls_left <= 0 or self._record.hopeless:
                self._offered = None
                return self._findings(trouble)
            yield from self._evaluate(points)
            if len(table.rows) == known:
                return self._findings(trouble)

    def more(self, pending: Array, count: int) -> Array:
        """Slow points that add to a batch of particles while it is pending."""
        if not self._offered:
            return pending[:0]
        return acquire(self._context, *self._offered, pending, count).take(self._context.slow, 1)

    def doubt(self, errors: Array, predicted: Array) -> None:
        """Take note of errors in ln L that turned up elsewhere."""
        self._probes.doubt()
        self._record.add(errors[np.isfinite(errors)], predicted[np.isfinite(errors)])

    def widen(self, samples: Samples) -> bool:
        """Add a mode if a sampler has found mass outside all of them, and say if it has."""
        modes = [mode for mode in self._modes if len(mode.points)]
        outside = ~np.any([mode.contains(samples.points) for mode in modes], axis=0)
        if not modes or np.average(outside, weights=samples.weights) < 0.01:
            return False
        top = np.where(outside, samples.log_posterior, -np.inf).argmax()
        peak = Peak(samples.points[top], samples.log_posterior[top], modes[0].points.std(axis=0))
        self._modes.append(Particles(self._context, peak))
        return True

    def _follow(self) -> bool:
        """Fit afresh, and bring the boundary and the modes up to date."""
        context, table = self._context, self._context.table
        context.scores.relate([mode.draw(_PILOT_SIZE) for mode in self._live])
        self._surrogate.update(afresh=True)
        if table.failures:
            near = table.inputs[context.scores.depths() <= 1]
            region = np.vstack([near, *(c.points[:, context.slow] for c in self._live)])
            self._surrogate.classify(region)
        for mode in self._modes[:0:-1]:
            earlier = self._modes[: self._modes.index(mode)]
            if not all(valley_between(context, mode.peak.point, c.peak.point) for c in earlier):
                self._modes.remove(mode)
        peaks = [mode.peak for mode in self._modes]
        for mode, peak in zip(self._modes, peaks, strict=True):
            mode.follow([other for other in peaks if other is not peak])
        return bool(self._live)

    @property
    def _live(self) -> list[Particles]:
        return [mode for mode in self._modes if len(mode.points)]

    def _shares(self) -> Array:
        """Each live mode's share of the posterior."""
        log_masses = np.array([mode.log_mass for mode in self._live])
        masses = np.exp(log_masses - log_masses.max())
        return np.asarray(masses / masses.sum())

    def _choose(self, size: int, *, more: bool) -> tuple[Array, str]:
        """The next batch, and why it is needed: nothing if it is not."""
        context, surrogate, slow = self._context, self._surrogate, self._context.slow
        shares = self._shares()
        if speculative := [mode.draw(1) for mode in self._live if mode.speculative]:
            spare = self._live[0].draw(context.batch_size(len(speculative)) - len(speculative))
            return np.vstack([*speculative, spare]), "the emulator's peak is not confirmed"
        # A share may be wrong, so a minor mode gets more than its own, unless it holds nothing.
        efforts = np.maximum(shares, np.minimum(_LEAST_SHARE, 1e4 * shares))
        pairs = list(zip(self._live, efforts, strict=True))
        points = np.vstack([mode.points for mode, _ in pairs])
        weights = np.concatenate([share * mode.weights for mode, share in pairs])
        weights /= weights.sum()
        self._offered = points, weights
        errors = surrogate.errors(surrogate.query(points.take(slow, 1)))
        trouble = self._record.judge(errors, weights, len(context.table), surrogate.tolerance)

        tails = [
            self._tails(c) for c, share in zip(self._live, shares, strict=True) if share > 0.01
        ]
        batch = np.vstack([points[:0], *tails])[: max(1, size // 2) if trouble else None]
        if len(batch) or more:
            trouble = trouble or "too few exact points lie in the posterior and its tails"
        if self._surrogate.classifier:
            probes = self._probes.choose(
                self._surrogate.classifier, points, weights, max(4, size // 2)
            )
            if len(probes):
                batch = np.vstack([batch, probes])
                trouble = trouble or "the edge of the region where the model fails is uncertain"
        if self._record.checks_due > 0 and not trouble:
            checks = self._spot_checks(points, shares, size)
            return checks, "the model has shown a sudden change, which the emulator may misplace"
        if self._record.satisfied and not more:
            size = 0
        wanted = context.batch_size(max(size, len(batch))) - len(batch)
        return np.vstack(
            [batch, acquire(context, points, weights, points[:0, slow], wanted)]
        ), trouble

    def _tails(self, mode: Particles) -> Array:
        context, slow = self._context, self._context.slow
        scores, table = context.scores, context.table
        near = mode.owns(scores.points) & (scores.values > mode.peak.value - 5 * (len(slow) + 3))
        seen = table.inputs[near]
        return mode.points[unseen_tails(mode.points[:, slow], mode.weights, seen)]

    def _spot_checks(self, points: Array, shares: Array, size: int) -> Array:
        """Some of the modes' `points`, at random. Unweighted, many of them lie in the tails."""
        sizes = [len(mode.points) for mode in self._live]
        count = min(self._context.batch_size(min(size, self._record.checks_due)), min(sizes))
        self._record.checked(count)
        return self._rng.choice(points, count, replace=False, p=np.repeat(shares / sizes, sizes))

    def _blind(self, size: int) -> Array:
        peak = self._modes[0].peak
        steps = self._rng.standard_normal((size, len(peak.point))) * peak.scales
        return self._prior.reflect(peak.point + steps)

    def _evaluate(self, points: Array) -> Plan[None]:
        """Predict each point first: those errors are honest. Climb on if a peak was not one."""
        context, surrogate = self._context, self._surrogate
        predicted = context.emulated(points)
        query = surrogate.query(points.take(context.slow, 1))
        errors = surrogate.errors(query)
        values = yield from context.evaluate(points)
        self._offered = None
        self._probes.score(points, predicted)
        sound = np.isfinite(values) & np.isfinite(predicted)
        self._record.add(values[sound] - predicted[sound], errors[sound])
        for place, mode in enumerate(self._modes):
            owned = mode.owns(points)
            mode.review(predicted[owned & sound], values[owned & sound])
            own = np.where(owned & np.isfinite(values), values, -np.inf)
            if own.max() > mode.peak.value + 10 + 2 * len(mode.peak.point):
                start = Peak(points[own.argmax()], own.max(), mode.peak.scales)
                peak = yield from Climber(context, start).climb()
                self._modes[place] = Particles(context, peak or start)

    def _findings(self, trouble: str) -> Findings:
        if not self._live:
            return Findings([], None, self._surrogate.classifier, 1.0, trouble)
        shares = self._shares()
        modes = [mode for mode, share in zip(self._live, shares, strict=True) if share > 1e-7]
        # A low, broad mode can hold as much mass as a high one, so depth counts from the lowest.
        weighty = [mode for mode, share in zip(self._live, shares, strict=True) if share > 1e-3]
        lowest = min(weighty, key=lambda mode: mode.weights @ mode.values)
        half_d = len(lowest.peak.point) / 2
        mean = float(lowest.weights @ lowest.values)
        shape = max(half_d, float(lowest.weights @ (lowest.values - mean) ** 2))
        gate = Gate(min(mean + shape, max(lowest.values.max(), lowest.peak.value)), shape)
        pilot = [mode.draw(_PILOT_SIZE) for mode in modes]
        return Findings(
            pilot, gate, self._surrogate.classifier, min(self._record.understatement, 3), trouble
        )
