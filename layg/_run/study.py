"""A run whose exact calls are made by the user, at any time and anywhere."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

from layg._core.errors import InputError, ModelError, check_count
from layg._core.records import Array, Evaluation, key
from layg._core.settings import heeds_tolerance
from layg._core.writing import make_folder
from layg._exact.trial import Entry
from layg._exact.trials import Trials
from layg._model.chain import keep_stages
from layg._model.model import Model
from layg._parallel.team import Solo
from layg._parallel.workers import Workers
from layg._results.result import Result
from layg._results.resuming.claim import claim
from layg._run import checkpoint
from layg._run.beginning import Beginning, Request
from layg._run.desk import Desk, Told, describe_strays
from layg._run.opening import Site, take_paid
from layg._run.parts import Parts
from layg._run.recheck import Unanswered, hand_out_checks, logged_calls
from layg._run.session import Session, warn_of
from layg._steps.state import COARSE, FINISHED, SAMPLE
from layg._store.index import Index

MOST_OUTINGS = 5  # a trial that is lost so often most likely ends whatever computes it
_NOTHING: Any = object()


@dataclass(frozen=True)
class Trial:
    """One call of the theory that a study wants."""

    id: int
    point: dict[str, float] = field(compare=False)
    """The slow parameters, by name."""
    slow: Array = field(compare=False, repr=False)
    """The same as the array that the theory takes."""


class Study:
    """Asks for exact calls, and is told their results. Get one from `Run.study`.

    All that it knows is in its folder, so any process may open it again and go on. Many may tell
    at once, and those that ask take turns.
    """

    def __init__(
        self,
        site: Site,
        request: Request,
        publish: Callable[[Result], None],
        workers: Workers | None = None,
    ) -> None:
        _check_method(request)
        assert site.folder
        self._site, self._folder, self._request, self._publish = site, site.folder, request, publish
        self._desk = Desk(site.folder.path, request.model)
        self._workers = workers
        """For a coarse model."""
        self._session: Session | None = None
        self._place: object = None
        """The stamp of the checkpoint that the session is at."""
        self._final: tuple[object, Result | None] = None, None
        """The stamp of the summary, with its result if that answers this study's question."""

    def ask(self, count: int = 1, *, again: bool = False) -> list[Trial]:
        """Up to `count` new trials, which are chosen to be computed at the same time.

        There are none if it has finished, or must wait for those that are `pending`. With `again`,
        those are taken to be lost, and come first. The last call samples, and writes the result.
        """
        count = check_count("count", count)
        make_folder(self._folder.path)
        with claim(self._folder.path, brief=True):
            if self.finished:
                return []
            try:
                return self._as_trials(self._ask(count, again))
            except BaseException:
                self._close()
                raise

    def tell(self, id: int, output: Any = _NOTHING, *, failure: str | None = None) -> None:
        """The theory's output for this trial, or else why it failed. It is stored at once.

        A failure says that the model cannot work at that point, and cuts it from the posterior. For
        a job that was only lost, use `give_up`, or compute the trial again.
        """
        if (output is _NOTHING or output is None) == (failure is None):
            raise InputError("Give either the trial's output, or failure='why it failed'.")
        desk = self._desk
        desk.refresh()
        entry = desk.entry(id)
        try:
            told = Told(entry, Evaluation(entry.slow, None, str(failure) or "no reason was given"))
            told = desk.read(entry, output) if failure is None else told
            if not desk.is_new(told):
                return
            desk.check_size([told])
        except InputError as error:
            raise InputError(f"The result of trial {id} was not stored. {error}") from None
        if found := desk.out_of_step([told]):
            warnings.warn(describe_strays(found), stacklevel=2)
        desk.store([told])

    def give_up(self, id: int) -> None:
        """Stop waiting for this trial. That cuts nothing, and a late result is still used."""
        self._desk.refresh()
        self._desk.trials.give_up([self._desk.entry(id)])

    @property
    def pending(self) -> list[Trial]:
        """The trials that are out."""
        self._desk.refresh()
        return self._as_trials(self._desk.trials.out)

    @property
    def finished(self) -> bool:
        """Whether the folder has the result, trusted or not, for this very model."""
        return self._finished_result() is not None

    def result(self) -> Result:
        """The final result, or else the best so far, which is not trusted and is not written."""
        result = self._finished_result() or self._result_so_far()
        warn_of(result, Solo())
        return result

    def __repr__(self) -> str:
        return f"<layg.Study in {self._folder.path}, with {len(self.pending)} trials out>"

    def _ask(self, count: int, again: bool) -> list[Entry]:
        """All of a study's loop, but for the user's part."""
        trials = self._open_plan()
        lost = [entry for entry in trials.out if _is_lost(trials, entry, again)][:count]
        trials.hand_out_again(lost, here=False)
        if not (count := count - len(lost)):
            return lost
        try:
            session = self._session or self._open_session()
        except Unanswered as needed:
            checks = needed.points[:count]
            return lost + hand_out_checks(trials, self._request.model, checks, 0, here=False)
        planner = session.planner
        with session.parts.caller.threads.single():
            while not (entries := planner.ask(count, count, here=False)):
                if planner.state.stage in (SAMPLE, COARSE):
                    session.resolve(planner.state)
                    continue
                if planner.state.stage == FINISHED:
                    self._finish(session)
                break
        if self._session and self._place != (stamp := _stamp(self._folder.path / checkpoint.FILE)):
            self._place = stamp
            session.parts.journal.save_unfinished()
        return lost + entries

    def _open_plan(self) -> Trials:
        """Those of the open session, unless another process has taken the study further."""
        if session := self._session:
            trials, name = session.planner.trials, session.planner.trials.plan.name
            trials.refresh()
            same = trials.plan.name == name and not trials.plan.ended
            if same and self._place == _stamp(self._folder.path / checkpoint.FILE):
                return trials
            self._close()
        self._beginning = beginning = self._read_folder(self._request)
        earlier = beginning.trials.plan
        if earlier.number and not (beginning.goes_on or earlier.ended or self._request.force):
            warnings.warn(
                f"The study in {self._folder.path} was begun with another model, seed or settings, "
                "or its store has lost results. It begins again from those that are there.",
                stacklevel=4,
            )
        beginning.begin_plan()
        self._request = replace(self._request, resume=True, force=False)
        assert beginning.store
        beginning.trials.index = beginning.trials.index or Index(beginning.store)
        beginning.trials.refresh()
        return beginning.trials

    def _open_session(self) -> Session:
        beginning, trials = self._beginning, self._beginning.trials
        parts, index = self._parts(beginning), trials.index
        assert index and parts.evaluator.archive

        def as_stored(point: Array) -> Evaluation:
            return index.success(point) or Evaluation(point, None)

        parts.evaluator.archive.told_form = trials.own_form
        try:
            with logged_calls(trials, as_stored) as call:
                parts.evaluator.open_store(call, beginning.checked)
        except InputError:
            trials.end()
            raise
        archive = parts.evaluator.archive
        if not (before := trials.plan.checked) or before.accepted != archive.checked.accepted:
            trials.settle_checks(agreed=True)
        archive.checked = archive.checked._replace(
            structure=trials.form or archive.checked.structure
        )
        if any(key(entry.slow) in index.disputed for entry in trials.own):
            warnings.warn(
                "A trial was told twice at once, with two results. One is used.", stacklevel=4
            )
        beginning.load(parts)
        self._session = beginning.begin(parts, self._workers, told=True)
        self._place = _stamp(self._folder.path / checkpoint.FILE)
        take_paid(parts)
        return self._session

    def _finish(self, session: Session) -> None:
        result = session.finish(session.planner.state)
        self._final = _stamp(self._folder.path / "summary.json"), result
        self._close()
        self._publish(result)

    def _finished_result(self) -> Result | None:
        self._desk.refresh()
        plan, stamp = self._desk.trials.plan, _stamp(self._folder.path / "summary.json")
        if self._request.force or (plan.number and not plan.ended) or not stamp:
            return None
        if stamp != self._final[0]:
            with self._reading(self._read_folder(self._request)) as (beginning, parts):
                self._final = stamp, beginning.finished(parts, untrusted=True)
        return self._final[1]

    def _result_so_far(self) -> Result:
        """What the steps make of the results so far, if they may ask for no more."""
        beginning = self._read_folder(replace(self._request, resume=True, force=False))
        trials = beginning.trials
        if not (beginning.goes_on and trials.plan.checked and trials.index and trials.index.size):
            raise InputError(f"The study in {self._folder.path} has no result yet: tell it some.")
        trials.detach()
        trials.give_up(trials.out)
        with self._reading(beginning) as (_, parts):
            planner, parts.budget.limit = beginning.planner(parts), 0
            planner.go_on(planner.state)
            sampler, description = self._request.sampler, beginning.description
            session = Session(
                parts, planner, None, description, beginning.start.identity, sampler, None
            )
            try:
                result = session.sample()
            except ModelError as error:
                raise InputError(f"The study has no result yet. {error}") from None
        done = trials.tally()["done"]
        problem = f"The study has not finished: this rests on {done} results so far."
        result.summary.update(trusted=False, problems=[problem], warnings=[])
        result.summary["criteria"]["finished"] = False
        return result

    @contextlib.contextmanager
    def _reading(self, beginning: Beginning) -> Iterator[tuple[Beginning, Parts]]:
        """With the store loaded, but not checked."""
        parts = self._parts(beginning)
        try:
            with parts.caller.threads.single():
                parts.evaluator.open_store(None, beginning.checked or beginning.trials.plan.checked)
                beginning.load(parts)
                yield beginning, parts
        finally:
            parts.evaluator.close()

    def _read_folder(self, request: Request) -> Beginning:
        return Beginning(self._site, replace(request, model=Model(request.model.likelihood)))

    def _parts(self, beginning: Beginning) -> Parts:
        model, learning = beginning.request.model, self._request.planned
        assert beginning.store
        keep_stages(model.likelihood, beginning.store)
        # A likelihood that has called its theory to split itself gives those results at no cost.
        function = model.theory if hasattr(model.likelihood, "_take_paid") else _no_call
        return Parts(model, learning, archive=beginning.archive(), function=function)

    def _close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.parts.evaluator.close()

    def _as_trials(self, entries: list[Entry]) -> list[Trial]:
        names = self._request.model.slow_names
        return [
            Trial(own.id, dict(zip(names, own.slow.tolist(), strict=True)), own.slow.copy())
            for own in entries
        ]


def _is_lost(trials: Trials, entry: Entry, again: bool) -> bool:
    """One that a run was computing itself is lost, as that run no longer has the folder."""
    outings = trials.outings[entry.id]
    return max(outings).here or (again and sum(not own.here for own in outings) < MOST_OUTINGS)


def _stamp(path: Path) -> object:
    """What changes whenever the file is replaced. None if there is none."""
    with contextlib.suppress(OSError):
        found = path.stat()
        return found.st_mtime_ns, found.st_size, found.st_ino
    return None


def _check_method(request: Request) -> None:
    learning = request.learning
    if not learning:
        method = "learning=None"
    elif not learning.warm_up:
        method = "Learning.paper(), or warm_up=False,"
    elif heeds_tolerance(learning):
        method = "A tolerance"
    elif getattr(request.sampler, "exact", False):
        method = "exact=True"
    else:
        return
    raise InputError(
        f"{method} calls the theory from inside the sampler, and a study never calls it. "
        "Use Learning(accuracy=...) with an ordinary sampler, or else Run.sample."
    )


def _no_call(_: Array) -> NoReturn:
    raise InputError("The sampler has asked for an exact call, and a study never calls the theory.")
