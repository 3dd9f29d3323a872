"""The plans for a best fit, and for a profile along one parameter."""

import numpy as np

from layg._core.records import Array
from layg._design.climb import ascend, first_steps
from layg._design.context import Context, Plan
from layg._design.search import Search
from layg._design.summit import Summit, confirm
from layg._design.track_record import TrackRecord
from layg._model.peak import PeakModel

# In ln L. The doubt is only an estimate, so each is well under what is promised: 0.01 and 0.05.
_BEST_FIT, _PROFILE = 0.004, 0.02
_RIVAL = 3.0  # a climb may end this far under its peak
_STRIDE = 6.0  # in σ: a value further than this from any that is known waits for those between


class Optimiser:
    """`start` (d,) is the best sample of an earlier run, which makes a search needless."""

    def __init__(self, context: Context, start: Array | None, *, explore: bool) -> None:
        self._context, self._start, self._explore = context, start, explore
        self._record = TrackRecord(
            len(context.slow), context.surrogate.learning, context.calls_left
        )
        self._all = np.ones(len(context.model.names), dtype=bool)

    def best_fit(self, tolerance: float = _BEST_FIT) -> Plan[Summit]:
        context = self._context
        if self._start is not None and np.isfinite(context.scores.values).any():
            context.scores.offer(np.arange(len(context.table)), self._fast_rows(self._start))
            context.emulated.surrogate.update(afresh=True)
            starts = [(self._start, self._curvature(self._start))]
        else:
            peaks = yield from Search(context, explore=self._explore).run()
            rivals = [peak for peak in peaks if peak.value > peaks[0].value - _RIVAL]
            starts = []
            for peak in rivals:
                if not any((abs(peak.point - p) < 2 * draws.std(0)).all() for p, draws in starts):
                    starts.append((peak.point, peak.draws))
        summits = [Summit(context, p, self._scales(d), self._all, tolerance) for p, d in starts]
        while (yield from confirm(context, summits, self._record)):
            pass
        return max(summits, key=lambda summit: summit.value)

    def profile(self, column: int, values: Array) -> Plan[tuple[Summit, list[Summit]]]:
        """The best fit, and a maximum at each of these distinct values."""
        context, best = self._context, (yield from self.best_fit(_PROFILE))
        draws, free = self._curvature(best.point), np.arange(len(self._all)) != column
        offsets = draws - draws.mean(axis=0)
        slopes = offsets[:, column] @ offsets / (offsets[:, column] @ offsets[:, column] + 1e-300)
        stride, summits = _STRIDE * offsets[:, column].std(), dict[float, Summit]()
        while True:
            known = [best, *(own for own in summits.values() if own.value > -np.inf)]
            places = np.array([own.point[column] for own in known])
            gaps = {v: abs(places - v).min() for v in values.tolist() if v not in summits}
            for value in (v for v, gap in gaps.items() if gap <= max(stride, min(gaps.values()))):
                start = self._continue(known, column, value, slopes)
                summits[value] = Summit(context, start, self._scales(draws), free, _PROFILE)
            self._flatten(column, known)
            busy = yield from confirm(context, list(summits.values()), self._record)
            if not busy and len(summits) == len(values):
                return best, [summits[value] for value in values.tolist()]

    def _continue(self, known: list[Summit], column: int, value: float, slopes: Array) -> Array:
        """A start at this value, along the line through the nearest maxima."""
        near, *others = sorted(known, key=lambda own: abs(own.point[column] - value))
        step, prior = value - near.point[column], self._context.prior
        if others and abs((line := near.point - others[0].point)[column]) > abs(step) / 3:
            slopes = line / line[column]
        starts = np.clip(near.point + np.outer([1, 0.5, 0], step * slopes), prior.low, prior.high)
        starts[:, column] = value
        return np.asarray(starts[np.isfinite(self._context.model.log_prior(starts)).argmax()])

    def _flatten(self, column: int, known: list[Summit]) -> None:
        model, heights = self._context.model, np.array([own.value for own in known])
        assert isinstance(model, PeakModel)
        model.flatten(
            column, np.array([own.point[column] for own in known]), heights.max() - heights
        )
        self._context.scores.rescore()

    def _curvature(self, point: Array) -> Array:
        """Rough samples (k, d) round the emulator's peak near this point."""
        context = self._context
        scales = first_steps(context, point)
        return ascend(context, context.height, point, scales, np.full(len(point), np.inf)).draws

    def _scales(self, draws: Array) -> Array:
        coordinates = self._context.coordinates.around(draws)
        floor = 1e-6 * first_steps(self._context, draws[0])
        return np.asarray(np.maximum(coordinates.forward(draws).std(axis=0), floor))

    def _fast_rows(self, point: Array) -> Array:
        return np.tile(point[self._context.model.fast], (len(self._context.table), 1))
