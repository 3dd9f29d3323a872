"""The plans for a best fit, and for a profile along one parameter."""

from typing import NamedTuple

import numpy as np

from layg._core.records import Array, Mask
from layg._design.ascent import top_of
from layg._design.climb import Peak, first_steps
from layg._design.context import Context, Plan
from layg._design.rivals import apart, emulated_peaks, fast_starts, remote_starts
from layg._design.search import Search
from layg._design.summit import Summit, confirm, scales_of
from layg._design.track_record import TrackRecord
from layg._model.peak import PeakModel

# In ln L. The doubt is only an estimate, so each is well under what is promised: 0.01 and 0.05.
_BEST_FIT, _PROFILE = 0.004, 0.02
_RIVAL = 3.0  # a climb may end this far under its peak, and further with many parameters
_STRIDE = 6.0  # in σ: a value further than this from any that is known waits for those between
_CHALLENGES = 4  # rounds, each of which must have found a higher peak for there to be another
_KNOWN = 3.0  # in ln L: an emulated peak with a larger error is most likely invented
_TRIES = 2000  # starts, where a joint prior forbids the one on the ridge


class Found(NamedTuple):
    """The highest maximum at one place, and why there may be a higher. Empty if there is none."""

    summit: Summit
    doubt: str


class Optimiser:
    """`samples` (k, d) are of today's posterior, the best first. They make a search needless."""

    def __init__(self, context: Context, samples: Array | None, *, explore: bool) -> None:
        assert isinstance(context.model, PeakModel)
        self._context, self._model, self._samples = context, context.model, samples
        self._explore = explore
        self._record = TrackRecord(
            len(context.slow), context.surrogate.learning, context.calls_left
        )
        self._all = np.ones(len(context.model.names), dtype=bool)
        self._margin = max(_RIVAL, 2 + len(context.slow) / 2)
        self._lesser: list[Peak] = []
        """The peaks that were found, and not yet pinned down."""
        self._summits: list[Summit] = []
        self.unsettled = ""
        """Why the search may have missed a peak."""

    def best_fit(self, tolerance: float = _BEST_FIT) -> Plan[Found]:
        self._lesser = yield from self._find_peaks()
        yield from self._pin_down(self._lesser[0].value, tolerance)
        yield from self._challenge([self._summits], self._all, tolerance)
        return _judge(self._summits)

    def profile(self, column: int, values: Array) -> Plan[tuple[Found, list[Found]]]:
        """The best fit, and a maximum at each of these distinct values."""
        best, free = (
            (yield from self.best_fit(_PROFILE)).summit,
            np.arange(len(self._all)) != column,
        )
        rivals: dict[float, list[Summit]] = {value: [] for value in values.tolist()}
        if best.value > -np.inf:
            yield from self._trace(best, column, rivals)
            lowest = min(_highest(own).value for own in rivals.values())
            yield from self._pin_down(lowest, _PROFILE)
            traced = [best]
            for summit in sorted(self._summits, key=lambda own: -own.value):
                if all(self._apart(summit.point, own) for own in traced):
                    traced.append(summit)
                    yield from self._trace(summit, column, rivals)
            self._flatten(column, [best, *map(_highest, rivals.values())])
            yield from self._challenge(list(rivals.values()), free, _PROFILE)
            self._flatten(column, [best])
            # A maximum at one value can be higher than the one that the search found first.
            top = _highest([summit for own in rivals.values() for summit in own])
            if top.value > _highest(self._summits).value + _PROFILE:
                self._summits.append(self._summit(top.point, top.scales, self._all, _PROFILE))
                yield from self._confirm(self._summits)
        return _judge(self._summits), [_judge(own) for own in rivals.values() if own]

    def _find_peaks(self) -> Plan[list[Peak]]:
        """The highest first."""
        context, samples = self._context, self._samples
        if samples is not None:
            fast = np.tile(samples[0, context.model.fast], (len(context.table), 1))
            context.scores.offer(np.arange(len(context.table)), fast)
            context.surrogate.update(afresh=True)
            peak = self._peak_near(samples[0])
            scales = scales_of(context, peak.draws)
            starts = remote_starts(context, samples, peak.point, scales)
            others = emulated_peaks(context, starts, peak.point, scales, self._all)
            peaks = [peak, *(own for own in others if self._error(own.point) < _KNOWN)]
        else:
            search = Search(context, explore=self._explore, from_start=True)
            yield from search.run()
            peaks, self.unsettled = search.peaks, search.unsettled
        return sorted(peaks, key=lambda peak: -peak.value)

    def _pin_down(self, level: float, tolerance: float) -> Plan[None]:
        """Confirm each peak that may reach this level."""
        for peak in self._lesser:
            new = all(self._apart(peak.point, own) for own in self._summits)
            if new and peak.value >= level - self._margin:
                scales = scales_of(self._context, peak.draws)
                self._summits.append(self._summit(peak.point, scales, self._all, tolerance))
        self._lesser = [peak for peak in self._lesser if peak.value < level - self._margin]
        yield from self._confirm(self._summits)

    def _trace(self, peak: Summit, column: int, rivals: dict[float, list[Summit]]) -> Plan[None]:
        """Follow the ridge from a peak, to each value where it may be the highest."""
        context, free = self._context, np.arange(len(self._all)) != column
        draws = self._peak_near(peak.point).draws
        offsets, scales = draws - draws.mean(axis=0), scales_of(context, draws)
        slopes = offsets[:, column] @ offsets / (offsets[:, column] @ offsets[:, column] + 1e-300)
        stride, ridge = _STRIDE * offsets[:, column].std(), dict[float, Summit]()
        levels = {value: _highest(own).value if own else -np.inf for value, own in rivals.items()}
        while True:
            known = [peak, *(own for own in ridge.values() if own.value > -np.inf)]
            places, gaps = np.array([own.point[column] for own in known]), {}
            for value in (value for value in rivals if value not in ridge):
                near = known[np.abs(places - value).argmin()]
                if near.value + (self._margin if near.doubt > 1 else 1) >= levels[value]:
                    gaps[value] = abs(near.point[column] - value)
            for value in (v for v, gap in gaps.items() if gap <= max(stride, min(gaps.values()))):
                start = self._continue(known, column, value, slopes, scales)
                ridge[value] = self._summit(start, scales, free, _PROFILE)
                rivals[value].append(ridge[value])
            self._flatten(column, known)
            busy = yield from confirm(context, list(ridge.values()), self._record)
            if not (busy or gaps):
                self._flatten(column, [peak])
                return

    def _challenge(self, places: list[list[Summit]], free: Mask, tolerance: float) -> Plan[None]:
        """Add to the summits of each place any other peak that may be higher than they are."""
        for _ in range(_CHALLENGES):
            leaders, fresh = [_highest(own) for own in places], []
            for summits in places:
                if peak := self._challenger(summits, leaders, free, tolerance):
                    scales = scales_of(self._context, peak.draws)
                    scales = np.where(free, scales, summits[0].scales)
                    fresh.append(self._summit(peak.point, scales, free, tolerance))
                    summits.append(fresh[-1])
            yield from self._confirm(fresh)
            pairs = zip(places, leaders, strict=True)
            if not any(_highest(own).value > old.value + tolerance for own, old in pairs):
                return
        for summits, old in zip(places, leaders, strict=True):
            if (leader := _highest(summits)).value > old.value + tolerance:
                leader.give_up("each look found another peak, higher than the last")

    def _challenger(
        self, summits: list[Summit], leaders: list[Summit], free: Mask, tolerance: float
    ) -> Peak | None:
        """From other modes of the fast parameters, known points, and the other places' maxima."""
        context, leader = self._context, _highest(summits)
        if leader.value == -np.inf or not free.any():
            return None
        centre, scales = leader.point, leader.scales
        level = leader.value + self._model.lift(centre[None])[0] + tolerance
        known = np.vstack([context.scores.points, *(own.point for own in leaders)])
        remote = remote_starts(context, np.where(free, known, centre), centre, scales)
        starts = np.vstack([fast_starts(context, centre, scales, free), remote])
        for peak in emulated_peaks(context, starts, centre, scales, free):
            error = self._error(peak.point)
            # At the leader's own slow parameters, the emulator is as good as exact.
            there = self._model.join(centre[None, context.slow], peak.point[None, self._model.fast])
            other_fast = apart(context, there, centre, scales)[0]
            near = other_fast and context.height(there)[0] > level - 4 * self._margin
            hopeful = (error < _KNOWN or near) and peak.value + 2 * error > level
            if hopeful and all(self._apart(peak.point, own) for own in summits):
                return peak
        return None

    def _confirm(self, summits: list[Summit]) -> Plan[None]:
        while not all(own.ended for own in summits):
            if not (yield from confirm(self._context, summits, self._record)):
                return

    def _continue(
        self, known: list[Summit], column: int, value: float, slopes: Array, scales: Array
    ) -> Array:
        """A start at this value, along the line through the nearest maxima, or else near it."""
        near, *others = sorted(known, key=lambda own: abs(own.point[column] - value))
        context, step, prior = self._context, value - near.point[column], self._context.prior
        if others and abs((line := near.point - others[0].point)[column]) > abs(step) / 3:
            slopes = line / line[column]
        starts = np.clip(near.point + np.outer([1, 0.5, 0], step * slopes), prior.low, prior.high)
        starts[:, column] = value
        if not (allowed := np.isfinite(context.height(starts))).any():
            lengths = np.geomspace(0.1, 1000, _TRIES)[:, None] * scales
            offsets = lengths * context.rng.standard_normal(lengths.shape)
            around = context.coordinates.inside(context.coordinates.forward(starts[:1]) + offsets)
            starts = np.vstack(
                [starts[:1], around, prior.transform(context.rng.random(lengths.shape))]
            )
            starts[:, column] = value
            allowed = np.isfinite(context.height(starts))
        return np.asarray(starts[allowed.argmax()])

    def _flatten(self, column: int, known: list[Summit]) -> None:
        """With one summit, nothing is lifted."""
        places, heights = np.transpose(
            [(own.point[column], own.value) for own in known if own.value > -np.inf]
        )
        self._model.flatten(column, places, heights.max() - heights)
        self._context.scores.rescore()

    def _peak_near(self, point: Array) -> Peak:
        """This point, with the height of the emulator's peak near it, and rough samples of that."""
        context, reach = self._context, np.full(len(point), np.inf)
        top = top_of(context, context.height, point, first_steps(context, point), reach)
        return Peak(point, top.value, top.draws)

    def _summit(self, point: Array, scales: Array, free: Mask, tolerance: float) -> Summit:
        return Summit(self._context, point, scales, free, tolerance)

    def _apart(self, point: Array, summit: Summit) -> bool:
        return bool(apart(self._context, point[None], summit.point, summit.scales)[0])

    def _error(self, point: Array) -> float:
        """Of the emulator's ln L."""
        return float(np.nan_to_num(self._context.emulated.outputs(point[None])[1][0], nan=np.inf))


def _highest(summits: list[Summit]) -> Summit:
    return max(summits, key=lambda summit: summit.value)


def _judge(summits: list[Summit]) -> Found:
    best = _highest(summits)
    if not best.confirmed:
        return Found(best, best.trouble)
    for rival in summits:
        # A doubt is only an estimate, and a start that was never computed has no value yet.
        beaten = rival.is_void or rival.value + 2 * rival.doubt < best.value
        if not (rival.confirmed or beaten):
            return Found(best, f"another peak may be higher, and there {rival.trouble}")
    return Found(best, "")
