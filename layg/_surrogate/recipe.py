"""A fitted emulator as plain data, from which any process can make the very same one."""

from dataclasses import dataclass, replace

import numpy as np

from layg._core.records import Array, Mask, Notify
from layg._core.saving import saved
from layg._core.settings import Learning
from layg._exact.table import Table
from layg._model.model import Model
from layg._surrogate.classifier import FailureClassifier
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.eta import Eta
from layg._surrogate.fitted import Measure
from layg._surrogate.gate import Gate
from layg._surrogate.penalties import penalised
from layg._surrogate.scores import Scores
from layg._surrogate.surrogate import LiveSurrogate
from layg._surrogate.trend import Trend
from layg._surrogate.trust import WILD, TrustRegion

_SETTLED, _MOST_PATIENCE = 80, 5  # each so many points, tuning waits for one `growth` more
_REFUTING = 8  # the depth from which a point lies well outside the posterior


@saved
@dataclass(frozen=True, eq=False)
class Recipe:
    """It says what a plugin was taught and in what order, so no plugin need save itself."""

    lessons: tuple[Scores, ...]
    """The emulator is tuned on the first, and only extended to each of the others."""
    failed: Array
    """Shape (F, n): where the theory fails."""
    extent: Array
    """Shape (k, n): points in the posterior, on whose scale the edge of the failures is learned."""
    confined: bool = True
    """Whether the posterior is held down where the emulator knows nothing."""
    tolerance: float | None = None
    """One that was set during the run."""
    gate: tuple[float, float] | None = None
    """The `Gate`'s peak and shape, once the warm-up has found them."""
    caution: float = 1.0
    trend: Trend | None = None
    """What the emulator is to correct, if there is a coarse model."""
    without: tuple[int, ...] = ()
    """Rows of the first lesson that it must not see."""

    @property
    def mark(self) -> object:
        return self.trend and self.trend.mark

    def due_for_tuning(self, count: int, growth: float) -> bool:
        """Whether so many points have outgrown its choices. A larger set keeps them longer."""
        tuned = len(self.lessons[0])
        return count >= tuned * (1 + growth * min(1 + tuned / _SETTLED, _MOST_PATIENCE))


class RunSurrogate(LiveSurrogate):
    """A run's surrogate. It follows a recipe, and learns by itself only while a sampler runs."""

    def __init__(self, model: Model, table: Table, learning: Learning, notify: Notify) -> None:
        super().__init__(learning, table, self._measure_table, notify, model.slow_coordinates)
        self._model, self._scores, self._blank = model, Scores.empty(model), self.fitted
        self._bent = bool(model.coordinates.table[:, 1].any())
        self._exact: dict[bytes, float] = {}
        self._taught: list[object] = []
        """What the plugins hold, for as long as the `version` is `_followed`."""
        self._followed, self._limits = -1, b""
        self._emulated = EmulatedPosterior(model, table, self.fitted)

    @property
    def emulated(self) -> EmulatedPosterior:
        if self._emulated.surrogate is not self.fitted:
            self._emulated = EmulatedPosterior(self._model, self._table, self.fitted)
        return self._emulated

    @property
    def scores(self) -> Scores:
        self._scores = self._scores.caught_up(self._model, self._table)
        return self._scores

    @property
    def depths(self) -> Array:
        """`TrainingSet.depths`, for the whole table."""
        return self._measure_table().depths

    def notice(self, points: Array, values: Array) -> None:
        """Keep the fast values of the highest point that a sampler has seen."""
        volumes = self._model.coordinates.log_volume(points)
        self._scores = self._scores.noticed(points, values + volumes)

    def notice_one(self, point: Array, value: float) -> None:
        """The same for one point (d,), which is seldom the highest."""
        if self._bent or value > self._scores.height:
            self.notice(point[None], np.array([value]))

    def hold(self, scores: Scores) -> None:
        """Leave the results so far out of the fit, until there are more."""
        self._scores, self._seen = scores, len(self._table.rows)

    def follow(self, recipe: Recipe) -> EmulatedPosterior:
        """The emulator of this recipe. Only what the plugins do not hold already is fitted."""
        wanted: list[object] = [(recipe.tolerance, recipe.mark, recipe.without)]
        wanted += [scores.digest for scores in recipe.lessons]
        intact = self.fitted.ready and self.version == self._followed
        if not (intact and wanted[: len(self._taught)] == self._taught):
            self._begin(recipe)
            self._taught = wanted[:2]
        self.fitted = replace(self.fitted, trend=recipe.trend)
        for scores in recipe.lessons[len(self._taught) - 1 :]:
            self._extend(scores)
        limits = recipe.failed.tobytes() + recipe.extent.tobytes() + bytes([recipe.confined])
        if (wanted, limits) != (self._taught, self._limits) or self.version != self._followed:
            self._limit(recipe)
            self._changed()
        self._taught, self._limits, self._followed = wanted, limits, self.version
        gate = recipe.gate and Gate(*recipe.gate, self._model.slow_coordinates.log_volume)
        self.fitted = replace(self.fitted, gate=gate, caution=recipe.caution)
        return self.emulated

    def _begin(self, recipe: Recipe) -> None:
        self._take_plugins()
        self.fitted, self._followed = replace(self._blank, trend=recipe.trend), -1
        if recipe.tolerance:
            self.set_tolerance(recipe.tolerance)
        measure = self._measure_of(recipe.lessons[0])
        measure.depths[list(recipe.without)] = np.inf
        self.fitted = self.fitted.afresh(self._table, measure)
        self._tuned = self._learned = len(recipe.lessons[0])
        self._calibrate(self._learned)

    def _extend(self, scores: Scores) -> None:
        measure, self._followed = self._measure_of(scores), -1
        rows = self.fitted.worth_fitting(self._table, measure.depths)
        if len(new := rows[rows >= self._learned]):
            self.fitted = self.fitted.extended(self._table, measure, new)
            self._calibrate(len(scores))
        self._learned = len(scores)

    def _limit(self, recipe: Recipe) -> None:
        scores, classifier = recipe.lessons[-1], None
        inputs, cut = self._table.inputs[: len(scores)], penalised(self._table, scores)
        if len(failed := np.vstack([recipe.failed, inputs[cut]])):
            classifier = FailureClassifier(inputs[~cut], failed, recipe.extent)
        self.fitted = replace(self.fitted, classifier=classifier, region=None)
        # A trend holds the posterior in place while one point alone can state no error.
        limits = self.fitted.limits
        if recipe.confined and not (
            limits and limits.constant is not None and limits.error == np.inf
        ):
            self.fitted = replace(self.fitted, region=_trust_region(self.emulated, scores, cut))

    def _measure_table(self) -> Measure:
        return self._measure_of(self.scores)

    def _measure_of(self, scores: Scores) -> Measure:
        eta = Eta(self._model, self._table, scores, self._exact)
        return Measure(eta, eta.depths, eta.derive if self._model.derived else None)


def _trust_region(emulated: EmulatedPosterior, scores: Scores, cut: Mask) -> TrustRegion:
    """Round what the fit can hold. The rows that are `cut` as penalties are no part of that."""
    model, fitted, points, depths = emulated.model, emulated.surrogate, scores.points, scores.depths
    inputs, volumes = points.take(model.slow, 1), model.coordinates.log_volume(points)
    relevant = depths <= max(2, np.sort(depths)[: 2 * len(model.slow) + 2][-1])
    relevant &= ~cut
    # While the fit is poor everywhere, the particles must still have room to move.
    held = np.flatnonzero(relevant[fitted.rows])
    wild = max(WILD, 3 * float(np.median(fitted.errors(fitted.emulator.leave_out(held)))))
    # A deep point counts for little in the fit, which may then put a peak on it.
    deep = np.flatnonzero(~relevant & (depths > _REFUTING) & ~cut)
    if len(deep):
        high = emulated(points[deep]) + volumes[deep] > scores.values[relevant].min()
        deep = deep[high & (emulated.errors(points[deep]) < wild)]
    peak = float((scores.values - volumes).max())
    return TrustRegion(model.slow_coordinates, inputs[relevant], inputs[deep], peak, wild)
