"""The one loop: take in what has come back, take steps until one wants trials, hand those out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, key
from layg._core.saving import pack, saved, unpack
from layg._core.settings import Learning
from layg._design.known import Known, points_of
from layg._design.starts import NoStart
from layg._exact.trial import CHECK, Entry, Wanted
from layg._exact.trials import Trials
from layg._model.peak import PeakModel
from layg._run.intake import Intake
from layg._run.parts import Parts
from layg._run.recheck import Recheck, Unanswered, hand_out_checks
from layg._steps.courses import PHASES, begin_again, describe
from layg._steps.state import FINISHED, Move, State, Step
from layg._surrogate.emulated import EmulatedPosterior

# That a budget is spread over: while it learns, and in a search, where a step gains little from
# the calls beside it.
_FEWEST_ROUNDS = (8, 24)


@saved
class Place(NamedTuple):
    """How far a run has come."""

    state: State
    turn: int = 0
    """The steps that it has taken, each of which has random numbers of its own."""
    round: int = 0
    batch: tuple[Wanted, ...] = ()
    """The trials of that round, whether or not they have been handed out."""
    hasty: bool = False
    waits: int = 0
    """The rounds so far, where a batch that is larger than the slots counts as several."""


class Planner:
    """It never calls the theory. Only rank 0 uses it."""

    def __init__(
        self,
        steps: Mapping[str, Step],
        place: Place,
        parts: Parts,
        learning: Learning | None,
        trials: Trials,
        seed: int,
    ) -> None:
        self._steps, self._parts, self._learning, self.seed = steps, parts, learning, seed
        self.place, self.trials, self.intake = place, trials, Intake(parts, trials)
        self.keep: Callable[[Place], None] = lambda _: None
        """It is given each place from which the run could go on."""
        self.recheck: Recheck | None = None
        """Only if other jobs have computed some of the results."""

    @property
    def state(self) -> State:
        return self.place.state

    @property
    def explores(self) -> bool:
        return bool(self._learning and self._learning.explore)

    def ask(self, count: int | None, slots: int, *, here: bool) -> list[Entry]:
        """Up to `count` new trials, when so many `slots` are to be kept busy.

        It gives none if it must wait for those that are out, or has come to a stage with no step.
        """
        try:
            while not self._unsent() and self._may_go_on():
                if self.recheck and self.recheck.before_step(self.intake.arrivals(), self.state):
                    assert self._learning
                    again = begin_again(self.state, self._learning)
                    self._commit(self._idle(again, self.place.turn))
                    self.trials.settle_checks(agreed=True)
                self._plan(slots)
        except Unanswered as needed:
            checks = needed.points[:count]
            return hand_out_checks(self.trials, self._parts.model, checks, self.place.round, here)
        wanted = self._unsent()[:count]
        slow = self._slow(points_of(wanted)) if wanted else np.empty(0)
        return self.trials.add(wanted, slow, self.place.round, here=here)

    def go_on(self, state: State) -> None:
        """From this state, once a sampler or the coarse model has run."""
        self.place = self._idle(state, self.place.turn + 1)

    def known(self, state: State, slots: int) -> Known:
        parts, model, budget = self._parts, self._parts.model, self._parts.budget
        assert self._learning
        budget.trials = self.trials.spent
        if isinstance(model, PeakModel):
            model = model.flattened(state.maxima.ridge if state.maxima else None)

        def fit() -> EmulatedPosterior:
            assert parts.surrogate
            recipe, surrogate = state.recipe, parts.surrogate
            return replace(surrogate.follow(recipe) if recipe else surrogate.emulated, model=model)

        if budget.limit:  # what is learned in one round must be able to guide the next
            slots = min(slots, max(1, budget.limit // _FEWEST_ROUNDS[state.stage == "search"]))
        budget.reserve_audit(wanted=state.checks.fresh)
        facts = self.trials, parts.evaluator.table, state.scores, slots
        calls = budget.spent, budget.limit, budget.reserve
        trend = state.guide.trend if state.guide else None
        return Known(model, self._learning, *facts, *calls, fit, trend, state.stored)

    def _plan(self, slots: int) -> None:
        """Take steps until one has to wait for trials or for a sampler, and keep that place."""
        state, turn = self.state, self.place.turn
        state = _scored(state, self.known(state, slots), self.intake.take())
        while True:
            known = self.known(state, slots)
            move = self._step(state, known, stream(self.seed, turn))
            if self.recheck and self.recheck.before_verdict(move.state):
                self._commit(self._idle(state, turn))
                return
            batch, turn = self._new(move, known), turn + 1
            state = _scored(move.state, known, points_of(move.wanted))
            if batch or (move.wait and self.trials.out) or state.stage not in self._steps:
                break
        round_, waits = self.place.round + bool(batch), self.place.waits - (-len(batch) // slots)
        self._commit(Place(state, turn, round_, batch, move.hasty, waits))

    def _idle(self, state: State, turn: int) -> Place:
        """The place of this state, with no batch to wait for."""
        return Place(state, turn, self.place.round, waits=self.place.waits)

    def _step(self, state: State, known: Known, rng: np.random.Generator) -> Move:
        model = self._parts.model
        if not state.maxima and state.stage in PHASES:
            self._parts.journal.hear("stage", PHASES[state.stage])
        try:
            move = self._steps[state.stage](state, known, rng)
        except NoStart:
            self.trials.end()
            if known.store_alone:
                why = f": {model.last_error}" if model.last_error else ""
                text = f"The posterior is zero at all {len(known.table)} stored results{why}."
                raise InputError(text) from model.last_error
            error = self._parts.evaluator.no_start(model, model.prior.start)
            raise error from error.__cause__
        if state.recipe and not state.findings:  # the warm-up's early fits can be wild
            model.forget_failures()
        return move

    def _commit(self, place: Place) -> None:
        """Go on from a copy like that which another process would read, to the last bit."""
        if place.state.stage != FINISHED:
            place = unpack(*pack(place))
            self.keep(place)
            facts = {"round": place.round, "budget": self._parts.budget.limit}
            self.trials.note_round(facts | describe(place.state, self._parts.model.names))
        self.place = place

    def _new(self, move: Move, known: Known) -> tuple[Wanted, ...]:
        """The trials that it wants at points that have had none, as far as the budget goes."""
        if not move.wanted:
            return ()
        points, first = points_of(move.wanted), dict[bytes, Wanted]()
        for own, slow, new in zip(
            move.wanted, self._slow(points), known.are_new(points), strict=True
        ):
            if new:
                first.setdefault(key(slow), own)
        allowed = known.calls_left + known.reserve * (move.state.stage == "audit")
        return tuple(first.values())[: int(np.clip(allowed, 0, len(first)))]

    def _unsent(self) -> list[Wanted]:
        if not (batch := self.place.batch):
            return []
        sent = self.trials.asked_for(self._slow(points_of(batch)))
        return [own for own, gone in zip(batch, sent, strict=True) if not gone]

    def _may_go_on(self) -> bool:
        place, out = self.place, self.trials.out
        if place.state.stage not in self._steps or any(own.purpose == CHECK for own in out):
            return False
        if not (place.hasty and place.batch and out):
            return not out
        # An `ask` that is only repeated, as after a kill, must not plan on less than it would have.
        latest = sum(entry.round == place.round for entry in out)
        return latest <= len(place.batch) // 2 and self.trials.answered

    def _slow(self, points: Array) -> Array:
        rounding, columns = self._parts.evaluator.table.rounding, self._parts.model.slow
        return rounding.slow(points.take(columns, 1))


def stream(seed: int, turn: int, rank: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(rank, turn)))


def _scored(state: State, known: Known, points: Array) -> State:
    """With the table's new rows, and with the fast values of those of these points that it has."""
    model, table = known.model, known.table
    scores, rows = state.scores, known.rows(points) if len(points) else np.arange(0)
    if len(points := points[rows >= 0]):
        rows, fast = rows[rows >= 0], points[:, model.fast]
        scores = scores.noticed(points, known.heights(points)).caught_up(model, table)
        if len(model.fast):
            scores = scores.offered(model, table, rows, fast).varied(model, table, rows, fast)
    return replace(state, scores=scores.caught_up(model, table))
