"""The stage at which the loop pauses for the coarse model: to survey it, or to pair new points."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from layg._core.errors import InputError, ModelError
from layg._core.records import Array, key
from layg._core.registry import create
from layg._core.settings import Learning, heeds_tolerance
from layg._design.guide import Guide, Offset, Survey
from layg._exact.budget import Budget
from layg._exact.trials import Trials
from layg._model.chain import chain_of
from layg._model.coarse import Steered
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.summary.coarse import means_and_widths
from layg._run.coarse_calls import CoarseCalls
from layg._run.parts import Parts
from layg._run.planner import Place, Planner, stream
from layg._run.runner import drive
from layg._run.sampling import adopt, sample_round
from layg._run.shortcut import Shortcut
from layg._steps import surveying
from layg._steps.guided import MOST_ERROR, dropping, with_guide
from layg._steps.state import SAMPLE, State
from layg._surrogate.recipe import RunSurrogate
from layg._surrogate.scores import Scores
from layg._surrogate.trend import Trend

_QUICK = 0.1  # seconds: so many calls as a survey needs then take a minute or so
# Of the time of an exact call: a coarse one that takes more is worth sparing, and is of no use.
_DEAR, _USELESS = 0.05, 0.5
_AIMS = 0.8 * MOST_ERROR, MOST_ERROR  # of the accuracy, for a survey: if it is cheap, or is dear
_ROUGH = 0.4  # in σ: enough for a survey that only finds the next peak
_ESS = 1000  # gives each mean to 0.03σ
_NEAR = 3  # the depth to which an exact point bears on the correction in the posterior


class Coarse:
    """For the run that has these parts and this planner. Every rank calls each method."""

    def __init__(
        self, parts: Parts, planner: Planner, workers: Workers | None, identity: str
    ) -> None:
        self._fine, self._planner, self._workers, self._identity = parts, planner, workers, identity
        self._calls: CoarseCalls | None = None

    def consult(self, state: State) -> State:
        """The state with what its guide has asked for, at the step that is to follow."""
        assert state.guide
        adopt(self._fine, state)
        try:
            guide = self._consult(state.guide, state)
        except (InputError, ModelError) as error:
            error.args = (f"The coarse model: {error}",)
            raise
        except Exception as error:
            error.add_note("The coarse model was standing in for the theory.")
            raise
        if self._calls:
            guide = replace(guide, use=self._calls.counted(guide.use))
        if guide.dropped:
            return dropping(replace(state, guide=guide), guide.dropped)
        return with_guide(replace(state, guide=guide)).to(guide.then)

    def calls(self, guide: Guide) -> CoarseCalls | None:
        """Those that this guide's trend rests on."""
        self._opened(guide)
        return self._calls

    def _consult(self, guide: Guide, state: State) -> Guide:
        if guide.chained and len(guide.starts):
            guide = self._rebased(guide, state)
        guide = self._opened(guide)
        if not (calls := self._calls):
            return guide.without("the first stage's results at the exact points are missing")
        if not (guide.surveys or len(guide.compared)):
            guide = self._tried(guide, calls)
        if guide.compared_at is not None:
            guide = replace(guide, compared_at=None, compared=self._at(guide.compared_at, calls))
        elif len(guide.starts) and not guide.dropped:
            guide = self._surveyed(guide, state, calls)
        elif guide.trend:
            guide = replace(guide, trend=self._paired(guide.trend, state, calls))
        calls.check_form()
        return guide

    def _at(self, points: Array, calls: CoarseCalls) -> Array:
        """Its outputs (k, m) at these points (k, d), with NaN where it fails."""
        missing = np.full(self._fine.evaluator.table.outputs.shape[1], np.nan)
        outputs = calls.outputs(points.take(self._fine.model.slow, 1))[1]
        return np.array([missing if own is None else own for own in outputs])

    def _rebased(self, guide: Guide, state: State) -> Guide:
        """A chain's first stage is emulated afresh from all the exact results."""
        if self._calls:
            self._calls.parts.evaluator.close()
        self._calls, use = None, guide.use
        use = use._replace(points=use.points[:0], folder="", basis=state.scores.depths)
        return replace(guide, use=use)

    def _opened(self, guide: Guide) -> Guide:
        """If the coarse model has changed, nothing can be paired with its earlier emulator."""
        fine, basis, shortcut = self._fine, guide.use.basis, None
        if self._calls or (basis is not None and not chain_of(fine.model.likelihood)):
            return guide
        if basis is not None and not (shortcut := Shortcut(fine, basis)).sound:
            return guide
        self._calls = CoarseCalls(fine, self._workers, self._identity, shortcut)
        use = self._calls.open(guide.use)
        changed = guide.use.folder not in ("", use.folder)
        trend = guide.trend.unvouched() if guide.trend and changed else guide.trend
        return replace(guide, use=use, trend=trend)

    def _tried(self, guide: Guide, calls: CoarseCalls) -> Guide:
        """Compare the two at one point: the forms of their outputs, and their times."""
        fine, model = self._fine, self._fine.model
        point = model.prior.start[model.slow]
        try:
            calls.outputs(point[None])
        finally:  # the likelihood may have failed on it, for this reason
            calls.check_form()
        usual = _usual_seconds(fine)
        most = max(_QUICK, _USELESS * usual) if usual and not guide.chained else np.inf
        # The first call may have had to set itself up.
        if _usual_seconds(calls.parts) > most and (seconds := calls.seconds(point)) > most:
            return guide.without(f"a call takes {seconds:.2g} s, and an exact one {usual:.2g} s")
        return guide

    def _surveyed(self, guide: Guide, state: State, calls: CoarseCalls) -> Guide:
        """After a run of the ordinary steps on the coarse model, with a sampler of its own."""
        fine = self._fine
        if not guide.chained:  # they must be paired anyway, and so teach it for nothing
            calls.outputs(self._exact_points())
        parts, planner = self._planned(guide, state, calls)
        sampler = create("sampler", "metropolis", ess=_ESS)
        while (ended := drive(planner, parts)).stage == SAMPLE:
            sample_round(parts, planner, sampler, ended)
        if flaw := surveying.flaw(ended):
            return guide.without(flaw)
        adopt(parts, ended)

        def sum_up() -> tuple[Trend, Survey]:
            known = planner.known(ended, 1)
            survey, sound = surveying.summed_up(ended, known, stream(planner.seed, 0, 1))
            fitted = known.emulator.surrogate
            assert fitted.coordinates and fine.learning
            seen = survey.draws.take(parts.model.slow, 1)
            trend = Trend.of(fitted.emulator, fitted.coordinates, fitted.training, seen)
            # A gate needs each point's whole error, and the correction's is only a part.
            vouched = sound and not heeds_tolerance(fine.learning)
            return replace(trend, error=survey.accuracy if vouched else None), survey

        trend, survey = broadcast(fine.team, sum_up)
        trend = self._paired(trend, state, calls)
        if not (guide.surveys or guide.chained):
            assert ended.outcome
            alone, rivals = means_and_widths(ended.outcome.final), surveying.rivals(ended, survey)
            guide = replace(guide, alone=alone, rivals=rivals)
        survey = replace(survey, seen=len(trend.paired))
        return replace(guide, trend=trend, survey=survey, surveys=guide.surveys + 1)

    def _planned(self, guide: Guide, state: State, calls: CoarseCalls) -> tuple[Parts, Planner]:
        """On all the coarse results so far. Only the first survey searches."""
        fine, parts, first = self._fine, copy.copy(calls.parts), not guide.surveys
        assert fine.learning
        dear = guide.use.seconds > guide.use.calls * max(_QUICK, _DEAR * _usual_seconds(fine))
        accuracy = fine.learning.accuracy * (1 if first else _AIMS[dear])
        accuracy = max(accuracy, _ROUGH) if guide.chained and guide.then == "anchor" else accuracy
        parts.learning = learning = Learning(
            accuracy=accuracy, explore=first and self._planner.explores
        )
        if not (first or guide.chained):
            parts.model = Steered(parts.model, self._correction(guide, state))
        model, table = parts.model, parts.evaluator.table
        parts.surrogate = RunSurrogate(model, table, learning, parts.journal.hear)
        parts.budget = Budget(parts.evaluator, learning, model.unstarted)
        begun = surveying.begin(Scores.empty(model), learning, None if first else guide.starts)
        # No rank has the number of the team's size, so this stream is no other's.
        seed = int(stream(self._planner.seed, guide.surveys, fine.team.size).integers(2**32))
        return parts, Planner(surveying.STEPS, Place(begun), parts, learning, Trials(), seed)

    def _correction(self, guide: Guide, state: State) -> Callable[[Array], Array]:
        """As far as it is known."""
        fine = self._fine
        if state.recipe and fine.surrogate:
            return fine.surrogate.fitted.correction
        return broadcast(fine.team, lambda: Offset(self._planner.known(state, 1), guide.anchors))

    def _paired(self, trend: Trend, state: State, calls: CoarseCalls) -> Trend:
        """Where the coarse model fails, the correction would mean another thing than elsewhere."""
        if not len(points := trend.lacks(self._exact_points())):
            return trend
        written, outputs = calls.pairs(points)
        failed = np.array([output is None for output in outputs])
        if broadcast(self._fine.team, lambda: self._any_near(state, points[failed])):
            return trend.unvouched()
        found = trend(written)  # which leaves no miss where it has failed
        for row in np.flatnonzero(~failed):
            found[row] = outputs[row]
        return trend.with_pairs(points, written, found)

    def _exact_points(self) -> Array:
        """Shape (k, n): those that have a result, or are out."""

        def find() -> Array:
            table, trials = self._fine.evaluator.table, self._planner.trials
            due = [own.slow for own in trials.own if trials.status(own) in ("out", "done")]
            points = {key(point): point for point in [*table.inputs, *due]}
            return np.reshape([*points.values()], (-1, table.inputs.shape[1]))

        return broadcast(self._fine.team, find)

    def _any_near(self, state: State, points: Array) -> bool:
        """Whether any of these exact points may lie in the posterior."""
        rows, depths = self._fine.evaluator.table.find(points), state.scores.depths
        return any(not 0 <= row < len(depths) or depths[row] <= _NEAR for row in rows)


def _usual_seconds(parts: Parts) -> float:
    """Those of a call. Zero if they are unknown, as they are for results that were told."""
    counts = parts.evaluator.liaison.totals()[0]
    return counts.exact_seconds / max(counts.exact, 1)
