"""Obtains exact results: from memory, the store or other processes, or by calling the theory."""

import contextlib
from collections.abc import Container, Iterable, Iterator, Sequence

import numpy as np

from layg._core.errors import ModelError
from layg._core.protocols import Team
from layg._core.records import Array, Evaluation, Notify, key
from layg._core.settings import Learning, store_alone
from layg._exact import crosstalk
from layg._exact.caller import Caller
from layg._exact.clerk import Clerk
from layg._exact.crosstalk import Crosstalk
from layg._exact.liaison import Liaison
from layg._exact.pooling import Pooling
from layg._exact.queue import Queue
from layg._exact.recent import Recent
from layg._exact.table import UNKNOWN, Table
from layg._model.faults import describe
from layg._model.model import Model
from layg._model.program import formats
from layg._model.rehearsal import Rehearsal
from layg._model.rounding import Rounding
from layg._model.structure import Node
from layg._parallel.team import broadcast, choose_sharing, stream
from layg._store.archive import Archive
from layg._store.matching import Call
from layg._store.needs import needs_of
from layg._store.origins import Checked

_REHEARSED = 4  # stored results: the rest of a rehearsal is kept for after this job's own calls


class Evaluator:
    """Every exact call goes through here, so that none is repeated, lost or left uncounted.

    Without `learning`, only the latest results are kept in memory, as such a run makes very many.
    Every rank must create one.

    A point is rounded as the theory would see it before anything else is done with it. So the store
    and the table's rows hold only written points, and `Table.find` leads to them from those asked.
    """

    def __init__(
        self,
        caller: Caller,
        team: Team,
        learning: Learning | None,
        notify: Notify,
        archive: Archive | None = None,
        model: Model | None = None,
        *,
        displayed: bool = True,
    ) -> None:
        self._caller, self._theory, theory = caller, caller.theory, caller.theory
        self.team, self.counts = team, caller.counts
        rounding = Rounding(model.parameters, formats(model.theory)) if model else None
        self.table = Table(len(theory.names or ()), rounding)
        self.workers = team.size * caller.workers
        """How many calls can run at once."""
        self._notify, self.archive, self._model = notify, archive, model
        self._written = self.table.rounding.slow
        self._sharing = sharing = choose_sharing(learning, team)
        self._remember, self._open = learning is not None, True
        self._store_alone = store_alone(learning)
        self._rehearsal = Rehearsal(model) if model else None
        self._crosstalk = Crosstalk(suspect=self._remember and caller.shares_state)
        self.liaison = Liaison(team, caller, displayed=displayed)
        self._recent = Recent()
        self._ahead: dict[bytes, Evaluation] = {}
        """Results that were computed before they were asked for."""
        self._queue = Queue(caller, self._call_and_save)
        self._own_spent = self._pooled_spent = self._own_pooled_spent = 0
        self._structure_shared, self._unread = False, list[Evaluation]()
        self.clerk = Clerk(self.table, model, keep_originals=self._remember)
        self.add, self.results = self.clerk.add, self.clerk.results
        self._pooling = Pooling(team, self.table, self.clerk)
        self.closing = contextlib.ExitStack()
        """For what is to be closed with it."""
        sharing.open(team, archive.folder if archive else None)

    def open_store(self, call: Call | None, checked: Checked | None = None) -> None:
        """Check it by this `call`, as far as it has not been `checked`. Every rank calls it."""
        theory, archive = self._theory, self.archive
        if not archive:
            return
        call = None if self._store_alone else call
        negligible = self._model.negligible if self._model else None
        archive.needs = needs_of(self._model.likelihood) if self._model else None
        archive.open(self.team, theory.names, call, negligible, lambda: theory.structure, checked)
        self._share_structure()
        if archive.shape:
            theory.expect(archive.shape[1])

    def load(self, first: Iterator[Evaluation] | None = None, skip: Container[bytes] = ()) -> None:
        """Enter the store's results, but for the points to `skip`. Every rank calls it.

        A run that goes on gives, on rank 0, what it had `first`. It knows its own failures.
        """
        if first is not None:
            self._enter_stored(stream(self.team, first))
        stored = self.archive.load(learn=self._remember) if self.archive else ()
        wanted = (e for e in stored if first is None or e.output is not None)
        self._enter_stored(e for e in wanted if key(e.point) not in skip)
        self._pooling.rows = len(self.table.rows)

    def take(self, evaluation: Evaluation, form: Node | None, *, elsewhere: bool) -> None:
        """Enter a trial's result. One that was computed `elsewhere` has not yet been tried out.

        It may also be the first to have a `form`, if the store was empty when it was opened.
        """
        if evaluation.output is not None:
            self.table.forget_failure(evaluation.point)
        if elsewhere:
            self._theory.check_size(evaluation)
            self._enter_stored([evaluation], form)
        self.add([evaluation])

    @property
    def spent(self) -> int:
        """The calls of all ranks that were fetched: true after `pool`, and an estimate in between.

        A replayed run counts what it paid the first time, so that it takes the same decisions.
        """
        return self._pooled_spent + self.team.size * (self._own_spent - self._own_pooled_spent)

    def fetch(self, point: Array) -> Array | None:
        """The exact output at a point, or None where the theory fails. Do not alter it."""
        asked, point = point, self._written(point)
        if key(point) in self.table.rows:
            self.counts.repeated += 1
        elif not self._remember:
            return self._fetch_in_passing(point)
        else:
            self.table.check_room()
            self._own_spent += 1
            evaluation = self._obtain(point)
            self.add([evaluation])
            if self._open:
                self._receive(self._sharing.exchange([evaluation]))
        self.table.alias(asked, point)
        return self.table.output(point)

    def prefetch(self, points: Array) -> None:
        """Have the workers, if any, compute these points (q, n), which are about to be fetched."""
        if self._caller.parallel:
            self._queue.submit([own for own in self._written(points) if self._is_unknown(own)])
            self._ahead.update((key(e.point), e) for e in self._collect(patient=True))

    def compute(self, points: Array, *, patient: bool = True) -> list[Evaluation]:
        """Call at these written points (q, n), sharing them out. Every rank gives the same.

        The results are stored, but not entered in the table. Unless `patient`, it does not keep
        workers idle for a call that takes unusually long, and returns that one another time.
        """
        self.synchronize()
        shared = broadcast(self.team, lambda: self.table.find(points) != UNKNOWN)
        known = broadcast(self.team, lambda: list(map(self._as_known, points[shared])))
        new = list(points[~shared])
        if self._caller.parallel:
            stored = [p for p in new if self.archive and self.archive.recall(p)]
            self._queue.submit([p for p in new if not any(p is own for own in stored)])
            return [*known, *map(self._obtain, stored), *self._collect(patient=patient)]
        own = new[self.team.rank :: self.team.size]
        shares = self.team.allgather([self._obtain(point) for point in own])
        done = [shares[i % len(shares)][i // len(shares)] for i in range(len(new))]
        self._share_structure()
        if self.team.size > 1:
            self._check_crosstalk(done)
        return known + done

    def check(self, point: Array) -> Evaluation:
        """A call whose result is not kept."""
        self.liaison.keep_in_touch()
        evaluation = self._caller(point)
        self._notify("call", None)
        return evaluation

    def recover(self, point: Array) -> Evaluation | None:
        """Find out, in another process, whether this point is what ended an earlier run."""
        if not self.archive or self.peek(point) is not None or key(point) in self.table.rows:
            return None
        if evaluation := self._caller.isolate(point, self.archive.longest):
            self.archive.save(evaluation)
            self._ahead[key(point)] = evaluation
        return evaluation

    def inherit(self, earlier: Sequence[Evaluation]) -> None:
        """Enter earlier results, if the theory still gives the last. Every rank calls it."""
        if not earlier or len(self.table):
            return
        again = broadcast(self.team, lambda: self.check(earlier[-1].point).output)
        self._share_structure()
        if again is not None and earlier[-1].output is not None:
            same = again.shape == earlier[-1].output.shape
            self.add(earlier if same and np.allclose(again, earlier[-1].output, 1e-8, 0) else ())

    def peek(self, point: Array) -> Array | None:
        """The output at a point if it can be had without a call. Nothing is counted."""
        point = self._written(point)
        if key(point) in self.table.rows:
            return self.table.output(point)
        stored = self.archive.recall(point) if self.archive else None
        return self.clerk.compressed(stored) if stored else self._recent.get(point)

    def latest(self, count: int) -> Array:
        """Up to this many points (q, n) at which `peek` has an output."""
        return np.vstack([self.table.inputs[-count:], *self._recent.successes()[-count:]])

    def poll(self) -> bool:
        """Take in what other processes have sent, without waiting. True if anything is new."""
        before = len(self.table.rows)
        self.liaison.check()
        if self._open:
            self._receive(self._sharing.exchange([]))
        return len(self.table.rows) > before

    def synchronize(self) -> None:
        """Deliver all that the sharing strategy holds. Every rank must call it."""
        if self._open:
            self.liaison.keep_in_touch()
            self._share_structure()
            self._receive(self._sharing.synchronize())

    def pool(self) -> None:
        """Give every rank every result, whatever the strategy. Every rank must call it."""
        self.synchronize()
        self._pooling.pool()
        self._pooled_spent = sum(self.team.allgather(self._own_spent))
        self._own_pooled_spent = self._own_spent

    def close(self) -> None:
        """Stop sharing, and flush the store. It never waits for another process."""
        self._caller.close()
        self.closing.close()
        if self._open:
            self._open = False
            self.liaison.close()
            self._sharing.close()
        if self.archive:
            self.archive.close()

    def no_start(self, model: Model, point: Array) -> ModelError:
        """The error for a run with nowhere to begin, caused by the user's own if there was one."""
        cause, failures = self._caller.last_error or model.last_error, self.table.failures
        reason = failures.get(key(point[model.slow])) or cause or "it is not finite"
        error = ModelError(
            f"The posterior is zero, or the model fails, at every start that was tried, such as "
            f"{describe(point, model.names)}: {reason}. "
            "Check the model there, or give each parameter a start where it works."
        )
        error.__cause__ = cause
        return error

    def _is_unknown(self, point: Array) -> bool:
        """Whether a written point has neither an output nor a failure."""
        return self.peek(point) is None and not (
            key(point) in self.table.rows or point in self._recent
        )

    def _as_known(self, point: Array) -> Evaluation:
        """Another job has computed it meanwhile."""
        return Evaluation(point, self.table.output(point), self.table.failures.get(key(point), ""))

    def _enter_stored(self, evaluations: Iterable[Evaluation], form: Node | None = None) -> None:
        """If no call has been made, these show the form of the output and try the likelihood."""
        for evaluation in evaluations:
            unseen = self._model and self._remember and not self._theory.structure
            if unseen and self._rehearsal and self.archive and evaluation.output is not None:
                if not self._theory.expected:
                    root = self.archive.checked.structure or form
                    self._theory.expect_form(root, evaluation.output)
                if len(self.table) < _REHEARSED:
                    self._rehearsal(evaluation.point, evaluation.output)
            self.add([evaluation])

    def _fetch_in_passing(self, point: Array) -> Array | None:
        if point in self._recent:
            self.counts.repeated += 1
            output = self._recent.get(point)
        else:
            self._own_spent += 1
            output = self.clerk.compressed(self._obtain(point))
        self._recent.put(point, output)
        return output

    def _obtain(self, point: Array) -> Evaluation:
        if ahead := self._ahead.pop(key(point), None):
            return ahead
        if self.archive and (stored := self.archive.recall(point)):
            self.counts.repeated += 1
            return stored
        self.liaison.keep_in_touch()
        return self._note(self._call_and_save(point))

    def _call_and_save(self, point: Array) -> Evaluation:
        """The only part that the workers' threads run, so that a result is on disk at once."""
        evaluation = self._caller(point)
        if self.archive:
            self.archive.save(evaluation)
        return evaluation

    def _note(self, evaluation: Evaluation) -> Evaluation:
        self.liaison.allow_for(evaluation.seconds)
        self._notify("call", None)
        if self._rehearsal and evaluation.output is not None:
            self._rehearsal(evaluation.point, evaluation.output)
        return evaluation

    def _collect(self, *, patient: bool) -> list[Evaluation]:
        done = [self._note(evaluation) for evaluation in self._queue.collect(patient=patient)]
        self._check_crosstalk(done)
        return done

    def _check_crosstalk(self, together: list[Evaluation]) -> None:
        if broadcast(self.team, lambda: self._crosstalk.found(together, self.check)):
            self._caller.close()
            if self.archive:
                self.archive.set_aside()
            self.team.allgather(None)
            raise ModelError(crosstalk.MESSAGE)

    def _share_structure(self) -> None:
        """Every rank must call it."""
        if not self._structure_shared:
            for structure in self.team.allgather(self._theory.structure):
                self._theory.adopt(structure)
            self._structure_shared = bool(self._theory.structure)

    def _receive(self, arrivals: list[Evaluation]) -> None:
        # Others' results cannot be read before the form of the output is known.
        arrivals, self._unread = self._unread + arrivals, []
        if self._model and not (self._theory.structure or self._theory.expected):
            arrivals, self._unread = [], arrivals
        if self.archive and arrivals:
            self.archive.verify()
            arrivals = self.archive.as_own(arrivals)
        for evaluation in arrivals:
            self._theory.check_size(evaluation)
        self.add(arrivals)
