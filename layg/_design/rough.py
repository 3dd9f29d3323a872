"""A climb's steps on a quick fit of the outputs nearby, which end a little below a peak."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from layg._core.records import Array
from layg._core.saving import saved
from layg._design.climbs import Climb, Peak, Step, offsets
from layg._design.known import Known, unforeseen
from layg._design.local_fit import LocalFit
from layg._design.maximize import Optimum
from layg._design.moves import ascend, best_fast, first_steps, stepped
from layg._exact.trial import Forecast, Wanted, traced
from layg._surrogate.scores import heights

# In radii: how close the points must be that vouch for the fit's slopes, and where more are put.
# Long differences serve most climbs. They blur a faint slope, so a crawling one takes short ones.
_LONG, _SHORT = (3.0, 0.4), (0.5, 0.1)
_CRAWL = 5  # steps
_VANISHED = 1e-10  # a radius within which rounding hides any slope
_SLOPE_STEP = 0.2  # of a step: the differences beside it are short enough to give its own slopes
_SERVES = 0.3  # of a step's promise: what a new call would often fail to gain
_STORED = 32  # the highest stored points, which are scored again with a step's fast values
_PURPOSE = "climb"


@saved
@dataclass(frozen=True, eq=False, kw_only=True)
class RoughClimb(Climb):
    source: str
    """Any that is to have a turn with its peak."""
    start: Array
    rounds: int = 0
    blind: int = 0
    """The directions that were unmeasured when its latest step was chosen."""
    peak: Peak | None = None
    """Where it has ended, unless that is at a rival."""
    joined: float = np.nan
    """That rival's value."""
    cut_short: bool = False
    """Whether it has ended for want of calls."""


def begin(
    known: Known,
    source: str,
    point: Array,
    radius: float,
    rng: np.random.Generator,
    *,
    guided: bool = True,
) -> RoughClimb:
    """From an exact point. The `radius` is in first steps along each slow parameter."""
    model, value = known.model, float(known.heights(point[None])[0])
    scales, radius = first_steps(model, point, guided=guided), radius * math.sqrt(len(model.slow))
    point, value = best_fast(model, known.output(point), point, value, rng)
    return RoughClimb(
        source=source,
        start=point,
        point=point,
        value=value,
        scales=scales,
        radius=radius,
    )


def propose(
    climb: RoughClimb, known: Known, rivals: Sequence[Peak], slots: int, rng: np.random.Generator
) -> RoughClimb:
    """With a step, or with points that teach the fit, for so many `slots`. Or else ended."""
    around, n = _Surroundings(climb, known), len(known.model.slow)
    climb = replace(climb, rounds=climb.rounds + 1)

    def learning(points: Array) -> RoughClimb:
        return replace(climb, wanted=unforeseen(points, _PURPOSE), poor=False)

    if climb.rounds == 1:
        return learning(around.axis_steps())
    if rival := next((own for own in rivals if _closing_on(own, climb, around)), None):
        return replace(climb, ended=True, joined=rival.value)
    fit = around.fit() if climb.radius > _VANISHED else None
    spent = known.calls_left <= 0 or climb.rounds > 80 + 40 * n or climb.radius <= _VANISHED
    if spent or _stalled(climb, rivals, 5 + n // 2):
        draws = around.best(fit, rng).draws if fit else around.at(rng.standard_normal((200, n)))
        return replace(_ended(climb, draws), cut_short=known.calls_left <= 0 < known.spent)
    if not fit:
        climb = replace(climb, radius=climb.radius / 4)
        return learning(_Surroundings(climb, known).axis_steps())
    if climb.poor and (climb.blind or around.scalar):
        count = around.unmeasured() if around.crawling else min(climb.blind, 1 + n // 2)
        count = max(count, around.scalar * n // 2)
        return learning(around.least_known(fit, count, slots, rng))

    best, blind = around.best(fit, rng), around.unmeasured()
    gain, length = best.value - climb.value, around.distance(best.point)
    # A short step that the region has cut off may gain little, and still lead far.
    hemmed_in, early = length > 0.8 * climb.radius, climb.radius > 1 and len(climb.history) < 7
    if gain > 1 + n / 4 or (hemmed_in and gain > (1e-3 if early else 0.1)):
        if stored := around.stored_step(best):
            return replace(climb, wanted=unforeseen(stored[0][None], _PURPOSE), step=stored[1])
        points = np.vstack([best.point, around.beside(fit, best, slots - 1, rng)])
        step = Step(gain, length, 0.7 if blind or slots > n else 0.4)
        return replace(climb, wanted=around.foreseen(fit, points), step=step, blind=blind)
    if blind > n // 4:
        return learning(around.least_known(fit, blind, slots, rng))
    return _ended(climb, best.draws)


def _ended(climb: RoughClimb, draws: Array) -> RoughClimb:
    return replace(climb, ended=True, peak=Peak(climb.point, climb.value, draws))


def _closing_on(rival: Peak, climb: RoughClimb, around: "_Surroundings") -> bool:
    """Whether it has come most of the way there, in height and in distance."""
    if not (climb.history and 0 < rival.value - climb.value < (rival.value - climb.history[0]) / 5):
        return False
    at_first = _Surroundings(replace(climb, point=climb.start), around.known)
    return around.distance(rival.point) < at_first.distance(rival.point) / 4


def _stalled(climb: RoughClimb, rivals: Sequence[Peak], steps: int) -> bool:
    """Whether so many steps have gained nothing, or too little ever to catch up with a rival."""
    behind = max((own.value for own in rivals), default=-np.inf) - climb.value
    history = climb.history
    return len(history) >= steps and climb.value - history[-steps] < max(behind / 20, 0.5)


class _Surroundings:
    """The exact results as a climb sees them. Offsets (q, n) are in its scales."""

    def __init__(self, climb: Climb, known: Known) -> None:
        self.known, self._climb, self._model, self._table = known, climb, known.model, known.table
        self._slow, self._radius = known.model.slow, climb.radius
        self.scalar = known.model.is_scalar(known.table.outputs)
        self.crawling = len(climb.history) >= _CRAWL
        self._near, self._probe = _SHORT if self.crawling else _LONG

    def at(self, offsets: Array) -> Array:
        return stepped(self._model, self._climb.point, offsets * self._climb.scales[self._slow])

    def distance(self, point: Array) -> float:
        return float(np.linalg.norm(self._offsets(point[None])))

    def unmeasured(self) -> int:
        """How many directions the points nearby leave unmeasured."""
        lengths = np.linalg.norm(results := self._results(), axis=1)
        near = (lengths > 1e-6) & (lengths < self._near)
        sizes = np.linalg.svd(results[near] / lengths[near, None], compute_uv=False)
        return len(self._slow) - int((sizes > 0.15).sum())

    def axis_steps(self) -> Array:
        """A step along each axis, or two without a vector of outputs, unless known points serve."""
        steps = np.eye(len(self._slow)) * min(1, self._radius / 2)
        if not self.unmeasured():
            return self.at(steps[:0])
        return self.at(np.vstack([steps, -0.9 * steps]) if self.scalar else steps)

    def fit(self) -> LocalFit | None:
        lengths, n = np.linalg.norm(results := self._results(), axis=1), len(self._slow)
        most = (n + 1) * (n + 2) if self.scalar else 6 * n + 6
        rows = np.argsort(lengths, kind="stable")[1 : most + 1]
        rows = rows[(lengths[rows] > 1e-9) & (lengths[rows] < 1e12)]
        centre = self.known.output(self._climb.point)
        if centre is None or len(rows) < n:
            return None
        return LocalFit(centre, results[rows], self._table.outputs[rows])

    def best(self, fit: LocalFit, rng: np.random.Generator, radius: float = 0) -> Optimum:
        """The fit's peak in the trust region, or within another `radius`."""
        climb, slow, radius = self._climb, self._slow, radius or self._radius

        def height(points: Array) -> Array:
            return heights(self._model, fit(self._offsets(points) / self._radius), points)

        scales, reach = climb.scales.copy(), np.full(len(climb.point), np.inf)
        reach[slow] = radius * scales[slow]
        scales[slow] *= radius / math.sqrt(len(slow))
        return ascend(self._model, height, climb.point, scales, reach, rng)

    def stored_step(self, best: Optimum) -> tuple[Array, Step] | None:
        """The highest stored point in the trust region, if it serves as a step to the `best`."""
        known, model, climb = self.known, self._model, self._climb
        (rows,) = (np.linalg.norm(self._results()[: known.stored], axis=1) <= 1).nonzero()
        rows = rows[np.argsort(-known.scores.values[rows])][:_STORED]
        points = model.join(self._table.inputs[rows], best.point[model.fast])
        gains = known.heights(points) - climb.value
        if not gains.max(initial=0) > _SERVES * (best.value - climb.value):
            return None
        return (point := points[gains.argmax()]), Step(float(gains.max()), self.distance(point))

    def beside(self, fit: LocalFit, best: Optimum, count: int, rng: np.random.Generator) -> Array:
        """So many points for the slots that a step to the `best` leaves free.

        They are the next slopes, then steps of other lengths, and then rough samples of the peak.
        """
        if count <= 0:
            return np.empty((0, len(best.point)))
        climb, n, length = self._climb, len(self._slow), self.distance(best.point)
        there = _Surroundings(replace(climb, point=best.point), self.known)
        slopes = there.at(rng.permutation(np.eye(n)) * min(1, _SLOPE_STEP * length + _VANISHED))
        radii = [length / 3, *[2.5 * self._radius] * (length > 0.8 * self._radius)]
        radii = radii[: max(count - n, 1 + (count > 2))]
        steps = [self.best(fit, rng, radius).point for radius in radii if radius > _VANISHED]
        return np.vstack([*steps, slopes, best.draws])[:count]

    def foreseen(self, fit: LocalFit, points: Array) -> tuple[Wanted, ...]:
        with np.errstate(all="ignore"):
            outputs = fit(self._offsets(points) / self._radius)
            values = self._model.log_posterior(outputs, points)
        forecasts = map(Forecast, values, np.full(len(points), np.inf), traced(outputs))
        return tuple(map(Wanted, points, [_PURPOSE] * len(points), forecasts))

    def least_known(self, fit: LocalFit, count: int, slots: int, rng: np.random.Generator) -> Array:
        """So many points in the trust region, or more to fill the slots."""
        n, count = len(self._slow), -(-max(count, 1) // slots) * slots
        steps = np.vstack([np.eye(n), -np.eye(n), rng.standard_normal((2 * n + 2 * count, n))])
        steps /= np.linalg.norm(steps, axis=1, keepdims=True)
        points = self.at(self._probe * self._radius * steps)
        points = points[self._model.log_prior(points) > -np.inf]
        count = min(count, len(points))
        return points[fit.least_known(self._offsets(points) / self._radius, count)]

    def _offsets(self, points: Array) -> Array:
        return offsets(self._model, self._climb, points)[:, self._slow]

    def _results(self) -> Array:
        """The offsets (N, n) of the table's rows, in radii."""
        points = self._model.join(self._table.inputs, self._climb.point[self._model.fast])
        return self._offsets(points) / self._radius
