"""The stage at which the loop pauses for the coarse model: to survey it, or to pair new points."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from layg._core.errors import InputError, ModelError
from layg._core.records import Array, key
from layg._core.registry import create
from layg._core.settings import Learning, heeds_tolerance
from layg._design.guide import Offset, Survey
from layg._exact.budget import Budget
from layg._exact.trials import Trials
from layg._model.coarse import Steered
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.coarse import means_and_widths
from layg._run.coarse_calls import CoarseCalls
from layg._run.parts import Parts
from layg._run.planner import Place, Planner, stream
from layg._run.runner import drive
from layg._run.sampling import adopt, sample_round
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
_ESS = 1000  # gives each mean to 0.03σ


class Coarse:
    """For the run that has these parts and this planner. Every rank calls `consult`."""

    def __init__(
        self, parts: Parts, planner: Planner, workers: Workers | None, identity: str
    ) -> None:
        self._fine, self._planner, self._seed = parts, planner, planner.seed
        self._open = partial(CoarseCalls, parts, workers, identity)
        self._calls: CoarseCalls | None = None

    def consult(self, state: State) -> State:
        """The state with what its guide has asked for."""
        try:
            calls, state = self.opened(state)
            assert state.guide
            if not state.guide.surveys:
                state = self._tried(state, calls)
            assert state.guide
            if not state.guide.dropped:
                state = self._surveyed(state, calls) if len(state.guide.starts) else state
            assert state.guide
            if state.guide.trend:
                state = self._paired(state, calls).to(state.guide.then)
            calls.check_form()
        except (InputError, ModelError) as error:
            raise type(error)(f"The coarse model: {error}") from error.__cause__
        assert state.guide
        return with_guide(state, use=calls.counted(state.guide.use))

    def opened(self, state: State) -> tuple[CoarseCalls, State]:
        """If the coarse model has changed, nothing can be paired with its earlier emulator."""
        assert state.guide
        if self._calls:
            return self._calls, state
        self._calls = self._open()
        use, trend = self._calls.open(state.guide.use), state.guide.trend
        if trend and use.folder != state.guide.use.folder:
            trend = trend.unvouched()
        return self._calls, with_guide(state, use=use, trend=trend)

    def _tried(self, state: State, calls: CoarseCalls) -> State:
        """Compare the two at one point: the forms of their outputs, and their times."""
        assert state.guide
        fine, model = self._fine, self._fine.model
        inputs = fine.evaluator.table.inputs
        point = broadcast(fine.team, lambda: [*inputs, model.prior.start[model.slow]][0])
        seconds = calls.seconds(point)
        calls.check_form()
        if seconds > _QUICK:  # the first call may have had to set itself up
            seconds = min(seconds, calls.seconds(point))
        exact = fine.evaluator.totals()[0]
        usual = exact.exact_seconds / max(exact.exact, 1) or np.inf  # a study's are not timed
        if seconds > max(_QUICK, _USELESS * usual):
            return dropping(state, f"a call takes {seconds:.2g} s, and an exact one {usual:.2g} s")
        dear = seconds > max(_QUICK, _DEAR * usual if usual < np.inf else 0)
        return with_guide(state, use=state.guide.use._replace(dear=bool(dear)))

    def _surveyed(self, state: State, calls: CoarseCalls) -> State:
        guide, fine = state.guide, self._fine
        assert guide and fine.learning
        first, rng = not guide.surveys, stream(self._seed, guide.surveys, fine.team.size)
        self._paired_outputs(calls)
        parts, planner = self._planned(state, calls)
        sampler = create("sampler", "metropolis", ess=_ESS)
        while (ended := drive(planner, parts)).stage == SAMPLE:
            sample_round(parts, planner, sampler, ended)
        if flaw := surveying.flaw(ended):
            return dropping(state, flaw)
        adopt(parts, ended)

        def sum_up() -> tuple[Trend, Survey]:
            known = planner.known(ended, 1)
            survey, sound = surveying.summed_up(ended, known, rng)
            fitted = known.emulator.surrogate
            assert fitted.coordinates and fine.learning
            trend = Trend.of(fitted.emulator, fitted.coordinates, fitted.training)
            # A gate needs each point's whole error, and the correction's is only a part.
            vouched = sound and not heeds_tolerance(fine.learning)
            return replace(trend, error=survey.accuracy if vouched else None), survey

        trend, survey = broadcast(fine.team, sum_up)
        state = self._paired(with_guide(state, trend=trend, surveys=guide.surveys + 1), calls)
        assert state.guide and state.guide.trend
        state = with_guide(state, survey=replace(survey, seen=len(state.guide.trend.paired)))
        if not first:
            return state
        assert ended.outcome
        alone = means_and_widths(ended.outcome.final)
        return with_guide(state, alone=alone, rivals=surveying.rivals(ended, survey))

    def _planned(self, state: State, calls: CoarseCalls) -> tuple[Parts, Planner]:
        """A run of its own, on all the coarse results so far. Only the first one searches."""
        guide, fine, parts = state.guide, self._fine, copy.copy(calls.parts)
        assert guide and fine.learning
        accuracy = fine.learning.accuracy * (_AIMS[guide.use.dear] if guide.surveys else 1)
        explore = broadcast(fine.team, lambda: self._planner.explores) and not guide.surveys
        parts.learning = learning = Learning(accuracy=accuracy, explore=explore)
        if guide.surveys:
            parts.model = Steered(parts.model, self._correction(state))
        model, table = parts.model, parts.evaluator.table
        parts.surrogate = RunSurrogate(model, table, learning, parts.journal.hear)
        parts.budget = Budget(parts.evaluator, learning, model.unstarted)
        begun = surveying.begin(
            Scores.empty(model), learning, guide.starts if guide.surveys else None
        )
        seed = int(stream(self._seed, guide.surveys, fine.team.size + 1).integers(2**32))
        return parts, Planner(surveying.STEPS, Place(begun), parts, learning, Trials(), seed)

    def _correction(self, state: State) -> Callable[[Array], Array]:
        """As far as it is known."""
        fine = self._fine
        assert state.guide and fine.surrogate
        if state.recipe:
            adopt(fine, state)
            return fine.surrogate.fitted.correction
        anchors = state.guide.anchors
        return broadcast(fine.team, lambda: Offset(self._planner.known(state, 1), anchors))

    def _paired(self, state: State, calls: CoarseCalls) -> State:
        """Where the coarse model fails, the correction would mean another thing than elsewhere."""
        assert state.guide and state.guide.trend
        if not (trend := state.guide.trend).vouched:
            return state
        points = trend.lacks(self._exact_points())
        written, outputs = calls.outputs(points)
        failed = np.array([output is None for output in outputs], dtype=bool)
        if len(points):
            found = trend(written)  # which leaves no miss where it has failed
            found[~failed] = np.reshape(
                [own for own in outputs if own is not None], (-1, found.shape[1])
            )
            trend = trend.with_pairs(points, written, found)
        near = broadcast(self._fine.team, lambda: self._any_near(state, points[failed]))
        trend = trend.unvouched() if near else trend
        return with_guide(state, trend=trend)

    def _paired_outputs(self, calls: CoarseCalls) -> None:
        calls.outputs(self._exact_points())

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
        return bool(any(not 0 <= row < len(depths) or depths[row] <= 3 for row in rows))
