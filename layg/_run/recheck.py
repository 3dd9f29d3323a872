"""Makes sure that the theory is still the same, when its results come from several jobs.

A new result that agrees with its prediction shows that for nothing. So a known point is computed
again only on a sign of trouble, or if a job would give a verdict on a theory that it has not seen.
"""

import itertools
import math
import secrets
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from layg._core.errors import InputError, ModelError
from layg._core.records import Array, Evaluation, key
from layg._design.criteria import TESTS
from layg._design.probes import EDGE
from layg._exact.trial import CHECK, Entry, Wanted
from layg._exact.trials import Trials
from layg._model.model import Model
from layg._run.parts import Parts
from layg._steps.state import State
from layg._store.archive import Archive, header
from layg._store.matching import Call, compare, nearest_failure, telling
from layg._store.origins import Checked
from layg._store.records import Writer

# A miss in ln L that a smooth theory all but never gives inside the posterior: over this, and over
# this many stated errors.
_LEAST_MISS, _ERRORS = 0.1, 25
_SPARE = 8  # results, with two for each parameter, before which a stated error is only a guess
_STREAK = 6  # failures in a row, or successes where failures were foreseen
_REFERENCES, _OLDEST = 32, 3  # results that show how the outputs vary, and of which one is repeated


class Unanswered(Exception):
    """The theory must be called at these slow `points` before anything else is done."""

    def __init__(self, points: Sequence[Array]) -> None:
        self.points = list(points)


class Recheck:
    """For the live plan. `own` holds the trials that this job has computed, unless it is a study.

    It checks at once if the file that defines the theory has been `edited`.
    Its methods raise `Unanswered` for a check. They raise an error if one shows another theory.
    """

    def __init__(
        self,
        trials: Trials,
        parts: Parts,
        archive: Archive,
        own: set[int] | None,
        *,
        edited: bool,
    ) -> None:
        self._trials, self._model, self._table = trials, parts.model, parts.evaluator.table
        self._archive, self._limit = archive, parts.budget.limit or math.inf
        self._own, self._due = own, self._oldest() if edited else []

    def before_step(self, arrivals: list[tuple[Entry, Evaluation]], state: State) -> bool:
        """True if the theory now works where it failed. No failure is believed any more."""
        trials, (due, self._due) = self._trials, (self._due, [])
        begun = [own.slow for own in _unsettled(trials)]
        if not (points := begun[:1] or due or self._suspicious(arrivals, state)):
            return False
        if key(points[0]) in self._table.failures:
            return self._retry(points[0])
        if results := self._references():
            stored = next((own for own in results if key(own.point) == key(points[0])), None)
            self._repeat(stored or telling(results[:_OLDEST]), results)
        return False

    def before_verdict(self, state: State) -> bool:
        """Whether this state has one that must wait for a check, which `before_step` asks for."""
        if not state.outcome or (state.outcome.problems and self._trials.spent >= self._limit):
            return False
        trials, own = self._trials, self._own
        unchecked = self._unchecked()
        seen = Counter(trials.status(entry) for entry in trials.own if own and entry.id in own)
        troubled = self._from_elsewhere(unchecked) and (state.outcome.problems or _is_rough(state))
        if troubled or (own is not None and not seen["done"]):
            self._due = self._oldest()
        elif own is not None and state.outcome.warnings and not seen["failed"]:
            self._due = self._nearest_failure()
        return bool(self._due)

    def _suspicious(self, arrivals: list[tuple[Entry, Evaluation]], state: State) -> list[Array]:
        """The point to compute again, if anything suggests that the theory has changed."""
        trials, table = self._trials, self._table
        unchecked = self._unchecked()
        if not self._from_elsewhere(unchecked):
            return []
        checked = len(trials.own) - len(unchecked)
        streak = [entry for entry in failure_streak(trials) if entry.id > trials.plan.agreed]
        too_long = len(streak) >= max(_STREAK, math.sqrt(_STREAK * checked))
        if too_long and self._from_elsewhere(streak):
            return self._oldest()
        doomed = [e for e in unchecked if e.purpose == EDGE and e.forecast.log_posterior == -np.inf]
        failed = max((e.id for e in unchecked if trials.status(e) == "failed"), default=0)
        lucky = sum(entry.id > failed and trials.status(entry) == "done" for entry in doomed)
        if lucky >= 2 * _STREAK and table.failures:
            return self._nearest_failure()
        # A theory that is merely hard would otherwise pay for a check in every round.
        due = len(unchecked) >= checked and trials.spent < self._limit
        contradicted = any(
            self._contradicts(*own, state) for own in arrivals if own[0] in unchecked
        )
        return self._oldest() if due and (contradicted or _is_rough(state)) else []

    def _unchecked(self) -> list[Entry]:
        return [entry for entry in self._trials.own if entry.id > self._trials.plan.agreed]

    def _nearest_failure(self) -> list[Array]:
        return [nearest_failure(self._table.failed_inputs, self._table.inputs[-_REFERENCES:])]

    def _from_elsewhere(self, entries: list[Entry]) -> bool:
        """Whether any of these may have another theory than this job's, or than the first had."""
        return any(self._own is None or entry.id not in self._own for entry in entries)

    def _contradicts(self, entry: Entry, result: Evaluation, state: State) -> bool:
        (predicted, error, _), model = entry.forecast, self._model
        depth = state.scores.height - predicted - model.coordinates.log_volume(entry.point[None])[0]
        known = error < np.inf and len(state.scores) > 2 * len(model.slow) + _SPARE
        if result.output is None or not (depth < len(model.names) + 6 and known):
            return False
        output = model.compress(result.output)[None]
        miss = abs(model.log_posterior(output, entry.point[None])[0] - predicted)
        return bool(miss > max(_LEAST_MISS, _ERRORS * error))

    def _references(self) -> list[Evaluation]:
        """The oldest results, as they are stored."""
        index = self._trials.index
        assert index
        points = itertools.chain(self._table.inputs, (entry.slow for entry in self._trials.own))
        found = filter(None, map(index.success, {key(p): p for p in points}.values()))
        return list(itertools.islice(found, _REFERENCES))

    def _oldest(self) -> list[Array]:
        results = self._references()
        return [telling(results[:_OLDEST]).point] if results else []

    def _repeat(self, stored: Evaluation, others: list[Evaluation]) -> None:
        trials, model, archive = self._trials, self._model, self._archive
        assert trials.index
        rounded = self._own is None or trials.index.was_told(stored.point)
        with logged_calls(trials) as call:
            if (again := call(stored.point)).output is None:
                trials.settle_checks(agreed=False)
                trials.void(failure_streak(trials))
                raise ModelError(
                    "The theory now fails even at a point where it worked before: "
                    f"{again.failure}. Put that right, and go on: the latest failures will not be "
                    "believed."
                )
        with logged_calls(trials) as call:
            lenient = model.negligible if rounded else None
            difference = compare(stored, others, model.slow_names, call, lenient)[0]
        trials.settle_checks(agreed=not difference)
        if difference:
            trials.end()
            archive.set_aside()
            # With this copy under a new origin, no later run takes the store for one theory's.
            stranger = Checked(secrets.token_hex(8), {}, {}, True, None)
            facts = header(model.slow_names, stranger, model.structure, archive.needs)
            Writer(archive.folder, facts).write_all([stored])
            raise InputError(
                f"The theory has changed during this run: {difference}. So the store "
                f"{archive.folder} may mix two theories. For the new one, use another folder. For "
                "the old one, put it back, move the store's files since the change elsewhere, and "
                "go on."
            )

    def _retry(self, point: Array) -> bool:
        trials = self._trials
        with logged_calls(trials) as call:
            works = call(point).output is not None
        if works and trials.plan.checked:
            trials.void(entry for entry in trials.own if trials.status(entry) == "failed")
            trials.note_check(trials.plan.checked._replace(failures=False))
            for failed in self._table.failed_inputs:
                self._table.forget_failure(failed)
        else:
            trials.settle_checks(agreed=True)
        return works


@contextmanager
def logged_calls(trials: Trials, stand_in: Call | None = None) -> Iterator[Call]:
    """A theory whose answers are those of the unsettled checks. Any that it lacks are asked for.

    With a `stand_in` the block goes on meanwhile, so that all that it needs is asked for at once.
    """
    made, missing = Counter[bytes](), list[Array]()

    def call(point: Array) -> Evaluation:
        own = [entry for entry in _unsettled(trials) if key(entry.slow) == key(point)]
        own = [entry for entry in own if trials.status(entry) != "given up"][made[key(point)] :]
        made[key(point)] += 1
        if own and (result := trials.result(own[0])):
            return result
        missing.append(point[None][: not own])
        if not stand_in:
            raise Unanswered(list(missing[0]))
        return stand_in(point)

    try:
        yield call
    except InputError:
        if not missing:
            raise
    if missing:
        raise Unanswered(list(np.vstack(missing)))


def hand_out_checks(
    trials: Trials, model: Model, points: Sequence[Array], round_: int, here: bool
) -> list[Entry]:
    slow = np.reshape(points, (-1, len(model.slow)))
    wanted = [Wanted(own, CHECK) for own in model.join(slow, model.prior.start[model.fast])]
    return trials.add(wanted, slow, round_, here=here)


def failure_streak(trials: Trials) -> list[Entry]:
    """The failures since the last success."""
    ended = (own for own in reversed(trials.own) if own.purpose != CHECK)
    latest = itertools.takewhile(lambda own: trials.status(own) != "done", ended)
    return [entry for entry in latest if trials.status(entry) == "failed"]


def _unsettled(trials: Trials) -> list[Entry]:
    return [own for own in trials.own if own.purpose == CHECK and own.id > trials.plan.settled]


def _is_rough(state: State) -> bool:
    """Results of two theories look to an emulator like a step, like noise, or like no progress."""
    if not (own := state.refinement):
        return False
    return (len(own.record) >= TESTS and own.record.stumbles) or own.abrupt or state.steps.found
