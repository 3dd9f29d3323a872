"""Adds exact points over the posterior until the emulator is accurate there."""

import math
from dataclasses import dataclass, replace

import numpy as np

from layg._learning.learner import Learner
from layg._records import Array, Samples
from layg._running.gate import Gate
from layg._running.surface import Surface
from layg._warmup.boundary import Boundary
from layg._warmup.climb import Climber, Peak, valley_between
from layg._warmup.cloud import Cloud
from layg._warmup.modes import other_peaks
from layg._warmup.picks import most_informative, unseen_tails
from layg._warmup.plan import Plan, batch_size, evaluate
from layg._warmup.probes import BoundaryProbes
from layg._warmup.record import TrackRecord

_PILOT_SIZE = 400
_LEAST_SHARE = 0.02


@dataclass(frozen=True, eq=False)
class Findings:
    """What sampling needs from the warm-up."""

    pilot: list[Array]
    gate: Gate | None
    boundary: Boundary | None
    caution: float
    trouble: str
    """Why the emulator did not become accurate, or nothing if it did."""


class Refiner:
    """Repeats: fit; move the particles; evaluate those that would teach the most."""

    def __init__(
        self, surface: Surface, learner: Learner, peak: Peak, rng: np.random.Generator
    ) -> None:
        self._surface, self._learner, self._rng = surface, learner, rng
        self._clouds = [Cloud(surface, peak, rng)]
        self._boundary: Boundary | None = None
        self.probes = BoundaryProbes(surface, rng)
        self.record = TrackRecord(len(surface.model.slow), learner.learning)

    def begin(self, *, explore: bool) -> Plan[Findings]:
        """Learn the first peak roughly, look for others, and then learn them all."""
        yield from self.refine(roughly=True)
        surface, rng = self._surface, self._rng
        if self._live:
            peaks = yield from other_peaks(
                surface, self._learner, self._live[0], rng, explore=explore
            )
            self._clouds += [Cloud(surface, peak, rng) for peak in peaks]
            if peaks:
                self.record.start_over()
        cut_short = surface.calls_left <= 0
        findings = yield from self.refine()
        if cut_short and not findings.trouble:
            return replace(findings, trouble="the budget ran out in the search for other peaks")
        return findings

    def refine(self, at_least: int = 0, *, roughly: bool = False) -> Plan[Findings]:
        """Go on until the emulator is accurate, or knows the peak's shape if asked `roughly`."""
        surface, table = self._surface, self._surface.ledger.table
        goal = max(len(table) + at_least, self._learner.learning.min_points)
        while True:
            known = len(table.rows)
            size = batch_size(surface, max(3, math.ceil(0.12 * len(table))))
            if self._follow():
                points, trouble = self._choose(size, more=len(table) < goal)
            else:
                points, trouble = self._blind(size), "the emulator cannot predict near the peak"
            done = not trouble or (roughly and self.record.knows_shape)
            if done or surface.calls_left <= 0 or self.record.hopeless:
                return self._findings(trouble)
            yield from self._evaluate(points)
            if len(table.rows) == known:
                return self._findings(trouble)

    def widen(self, samples: Samples) -> bool:
        """Add a cloud if a sampler has found mass outside all of them, and say if it has."""
        clouds = [cloud for cloud in self._clouds if len(cloud.points)]
        outside = ~np.any([cloud.contains(samples.points) for cloud in clouds], axis=0)
        if not clouds or np.average(outside, weights=samples.weights) < 0.01:
            return False
        top = np.where(outside, samples.log_posterior, -np.inf).argmax()
        peak = Peak(samples.points[top], samples.log_posterior[top], clouds[0].points.std(axis=0))
        self._clouds.append(Cloud(self._surface, peak, self._rng))
        return True

    def _follow(self) -> bool:
        """Fit afresh, and bring the boundary and the clouds up to date."""
        surface, table = self._surface, self._surface.ledger.table
        surface.heights.relate([cloud.draw(_PILOT_SIZE) for cloud in self._live])
        self._learner.learn(afresh=True)
        if table.failures:
            near = table.inputs[surface.heights.depths() <= 1]
            region = np.vstack([near, *(c.points[:, surface.model.slow] for c in self._live)])
            surface.fails = self._boundary = Boundary(table.inputs, table.failed_inputs, region)
        for cloud in self._clouds[:0:-1]:
            earlier = self._clouds[: self._clouds.index(cloud)]
            if not all(valley_between(surface, cloud.peak.point, c.peak.point) for c in earlier):
                self._clouds.remove(cloud)
        peaks = [cloud.peak for cloud in self._clouds]
        for cloud, peak in zip(self._clouds, peaks, strict=True):
            cloud.follow([other for other in peaks if other is not peak])
        return bool(self._live)

    @property
    def _live(self) -> list[Cloud]:
        return [cloud for cloud in self._clouds if len(cloud.points)]

    def _shares(self) -> Array:
        """Each live cloud's share of the posterior."""
        log_masses = np.array([cloud.log_mass for cloud in self._live])
        masses = np.exp(log_masses - log_masses.max())
        return np.asarray(masses / masses.sum())

    def _choose(self, size: int, *, more: bool) -> tuple[Array, str]:
        """The next batch, and why it is needed: nothing if it is not."""
        surface, learner, slow = self._surface, self._learner, self._surface.model.slow
        shares = self._shares()
        if speculative := [cloud.draw(1) for cloud in self._live if cloud.speculative]:
            spare = self._live[0].draw(batch_size(surface, len(speculative)) - len(speculative))
            return np.vstack([*speculative, spare]), "the emulator's peak is not confirmed"
        # A share may be wrong, so a minor mode gets more than its own, unless it holds nothing.
        efforts = np.maximum(shares, np.minimum(_LEAST_SHARE, 1e4 * shares))
        pairs = list(zip(self._live, efforts, strict=True))
        points = np.vstack([cloud.points for cloud, _ in pairs])
        weights = np.concatenate([share * cloud.weights for cloud, share in pairs])
        weights /= weights.sum()
        query = learner.emulator.query(points.take(slow, 1))
        errors = np.sqrt(learner.error_model.variance(query))
        trouble = self.record.judge(errors, weights, len(surface.ledger.table), learner.tolerance)

        tails = [
            self._tails(c) for c, share in zip(self._live, shares, strict=True) if share > 0.01
        ]
        batch = np.vstack([points[:0], *tails])[: max(1, size // 2) if trouble else None]
        if len(batch) or more:
            trouble = trouble or "too few exact points lie in the posterior and its tails"
        if self._boundary:
            probes = self.probes.choose(self._boundary, points, weights, max(4, size // 2))
            if len(probes):
                batch = np.vstack([batch, probes])
                trouble = trouble or "the edge of the region where the model fails is uncertain"
        if self.record.checks_due > 0 and not trouble:
            checks = self._spot_checks(points, shares, size)
            return checks, "the model has shown a sudden change, which the emulator may misplace"
        if self.record.satisfied and not more:
            size = 0
        if not np.isfinite(errors).all():
            errors = np.nan_to_num(query.sparsity / np.median(query.sparsity), nan=1, posinf=1)
        wanted = batch_size(surface, max(size, len(batch))) - len(batch)
        scaled = np.minimum(errors / (np.median(errors) + np.finfo(float).tiny), 1e3)
        return np.vstack([batch, points[most_informative(query, scaled, weights, wanted)]]), trouble

    def _tails(self, cloud: Cloud) -> Array:
        surface, slow = self._surface, self._surface.model.slow
        heights, table = surface.heights, surface.ledger.table
        near = cloud.owns(heights.points) & (
            heights.values > cloud.peak.value - 5 * (len(slow) + 3)
        )
        seen = table.inputs[near]
        return cloud.points[unseen_tails(cloud.points[:, slow], cloud.weights, seen)]

    def _spot_checks(self, points: Array, shares: Array, size: int) -> Array:
        """Some of the clouds' `points`, at random. Unweighted, many of them lie in the tails."""
        sizes = [len(cloud.points) for cloud in self._live]
        count = min(batch_size(self._surface, min(size, self.record.checks_due)), min(sizes))
        self.record.checks_due -= count
        return self._rng.choice(points, count, replace=False, p=np.repeat(shares / sizes, sizes))

    def _blind(self, size: int) -> Array:
        peak = self._clouds[0].peak
        steps = self._rng.standard_normal((size, len(peak.point))) * peak.scales
        return self._surface.model.prior.reflect(peak.point + steps)

    def _evaluate(self, points: Array) -> Plan[None]:
        """Predict each point first: those errors are honest. Climb on if a peak was not one."""
        surface, learner = self._surface, self._learner
        predicted = surface.emulated_log_posterior(points)
        query = learner.emulator.query(points.take(surface.model.slow, 1))
        errors = np.sqrt(learner.error_model.variance(query))
        values = yield from evaluate(surface, points)
        self.probes.score(points, predicted)
        sound = np.isfinite(values) & np.isfinite(predicted)
        self.record.add(values[sound] - predicted[sound], errors[sound])
        for place, cloud in enumerate(self._clouds):
            owned = cloud.owns(points)
            cloud.review(predicted[owned & sound], values[owned & sound])
            own = np.where(owned & np.isfinite(values), values, -np.inf)
            if own.max() > cloud.peak.value + 10 + 2 * len(cloud.peak.point):
                start = Peak(points[own.argmax()], own.max(), cloud.peak.scales)
                peak = yield from Climber(surface, learner, start, self._rng).climb()
                self._clouds[place] = Cloud(surface, peak or start, self._rng)

    def _findings(self, trouble: str) -> Findings:
        if not self._live:
            return Findings([], None, self._boundary, 1.0, trouble)
        shares = self._shares()
        clouds = [cloud for cloud, share in zip(self._live, shares, strict=True) if share > 1e-7]
        # A low, broad mode can hold as much mass as a high one, so depth counts from the lowest.
        weighty = [cloud for cloud, share in zip(self._live, shares, strict=True) if share > 1e-3]
        lowest = min(weighty, key=lambda cloud: cloud.weights @ cloud.values)
        half_d = len(lowest.peak.point) / 2
        mean = float(lowest.weights @ lowest.values)
        shape = max(half_d, float(lowest.weights @ (lowest.values - mean) ** 2))
        gate = Gate(min(mean + shape, max(lowest.values.max(), lowest.peak.value)), shape)
        pilot = [cloud.draw(_PILOT_SIZE) for cloud in clouds]
        return Findings(pilot, gate, self._boundary, min(self.record.understatement, 3), trouble)
