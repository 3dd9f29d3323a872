"""Opens a session: it goes on from the folder's place if it can, and else begins a new plan."""

import contextlib
import copy
import secrets
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.protocols import Sampler
from layg._core.records import Array, Evaluation, key
from layg._core.settings import Learning, store_alone
from layg._core.writing import plain
from layg._exact.trial import CHECK
from layg._exact.trials import Plan, Trials
from layg._model.model import Model
from layg._model.split import has_theory
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.result import Result
from layg._results.resuming.start import Start, choose_start, finished_result
from layg._results.summary.options import setting
from layg._results.summary.provenance import provenance
from layg._results.summary.summary import describe_run
from layg._run import checkpoint
from layg._run.checkpoint import Checkpoint, Keeper
from layg._run.opening import Site, store_of
from layg._run.parts import Parts
from layg._run.planner import Place, Planner
from layg._run.recheck import Recheck
from layg._run.session import Session
from layg._steps import courses
from layg._steps.state import SAMPLE, State
from layg._store.archive import Archive
from layg._store.index import Index
from layg._store.log import Log
from layg._store.origins import Checked
from layg._surrogate.scores import Scores


@dataclass(frozen=True)
class Request:
    """What is asked of a folder."""

    model: Model
    sampler: Sampler
    learning: Learning | None
    config: dict[str, str] | None
    seed: int | None
    resume: bool
    force: bool
    once: bool = False
    """Whether the sampler is the user's own, which cannot be run again."""

    @property
    def keeps_place(self) -> bool:
        """A sampler that pays for its whole path finds it again by its seed, and needs no log."""
        learns = self.learning and self.learning.warm_up
        return bool(learns and not (self.once or getattr(self.sampler, "exact", False)))

    @property
    def marks(self) -> tuple[str, str]:
        """`Checkpoint.sampler` and `Checkpoint.config`."""
        defined = self.config and has_theory(self.model.likelihood)
        config = checkpoint.digest(self.config["text"]) if self.config and defined else ""
        return checkpoint.digest(setting(self.sampler)), config

    @property
    def planned(self) -> Learning | None:
        """The way of learning as the steps are to follow it."""
        if (
            self.learning
            and self.learning.warm_up
            and getattr(self.sampler, "explores_prior", False)
        ):
            return replace(self.learning, explore=True)
        return self.learning


class Beginning:
    """Reads the folder, and changes nothing until `begin`. Every rank calls each method."""

    def __init__(self, site: Site, request: Request) -> None:
        self._site, self.request, team, folder = site, request, site.team, site.folder
        self.store = store_of(site.out, request.learning)
        self.trials = Trials(Log(folder.path) if folder else None)
        self.trials.refresh()
        earlier = self.trials.plan
        seed = request.seed
        if seed is None and request.resume and earlier.number and not earlier.ended:
            seed = earlier.seed
        self.start: Start = broadcast(
            team, lambda: choose_start(folder, seed, request.resume, request.force)
        )
        model, sampler, learning = request.model, request.sampler, request.learning
        self.description = describe_run(model, sampler, learning, self.start.seed, team.size)
        self.description["provenance"] = plain(provenance(model, request.config))
        self._checkpoint: Checkpoint | None = None
        self.plan, self.goes_on = broadcast(team, self._find_plan)

    def archive(self) -> Archive | None:
        # A sampler that confirms every point pays for its whole path, so it must find it again.
        replay = bool(self.start.earlier and getattr(self.request.sampler, "exact", False))
        plan = self.plan.name if self.request.keeps_place else None
        return Archive(self.store, self.start.identity, replay, plan) if self.store else None

    def load(self, parts: Parts) -> None:
        """The results in the order in which the run had them, leaving its trials to the planner."""
        model, earlier, trials = parts.model, self._checkpoint, self.trials

        def first() -> Iterator[Evaluation]:
            assert earlier and trials.index
            inputs = earlier.place.state.scores.points.take(model.slow, 1)
            yield from checkpoint.results(inputs, trials.index)
            for point, reason in earlier.failures.items():
                yield Evaluation(np.frombuffer(point), None, reason)

        own = {key(e.slow) for e in trials.own if self.goes_on and e.purpose != CHECK}
        placed, skip = broadcast(parts.team, lambda: (bool(earlier), own))
        parts.evaluator.load(first() if placed else None, skip)
        if len(parts.evaluator.table) and self.goes_on:
            parts.caller.worked = parts.evaluator.table.inputs[-1]

    def finished(self, parts: Parts, *, untrusted: bool = False) -> Result | None:
        """The folder's result, if that answers what is asked. Only rank 0 calls it."""
        folder, found = self._site.folder, (parts.model, parts.evaluator, parts.surrogate)
        if self.goes_on or not folder:
            return None
        asked, then = copy.deepcopy(self.description), self.start.earlier.get("settings", {})
        if (
            self.plan.question
            and self.plan.question == self.trials.plan.question
            and then.get("learning")
        ):
            # A plugin that was given as an instance is described otherwise once it has learned.
            plugins = {name: own for name, own in then["learning"].items() if isinstance(own, dict)}
            asked["settings"]["learning"] |= plugins
        return finished_result(folder, self.start, asked, *found, untrusted=untrusted)

    def begin_plan(self) -> None:
        """Make it the folder's live one, if it is not."""
        trials = self.trials
        if not self.request.keeps_place:
            if trials.plan.number and not trials.plan.ended:
                trials.end()
            trials.detach()
        if trials.plan.name != self.plan.name:
            trials.begin(self.plan)

    def begin(self, parts: Parts, workers: Workers | None, *, told: bool) -> Session:
        """Once the store has been checked and loaded. A study is `told` all its results."""
        request = self.request
        trials = self.trials
        earlier = self._checkpoint
        folder = self._site.folder
        if store_alone(request.learning):
            _check_stock(request, parts)
        self.begin_plan()
        archive = None if store_alone(request.learning) else parts.evaluator.archive
        if archive:
            trials.note_check(archive.checked)
        if folder:
            if not earlier or (folder.path / "summary.json").exists():
                folder.begin(self.description | {"identity": self.start.identity})
            parts.journal.write_to(folder, self.description["parameters"])
        planner = self.planner(parts)
        if folder and request.keeps_place:
            planner.keep = Keeper(folder.path, self.plan.name, parts, request.marks, earlier)
        if archive and trials.index:
            own = None if told else planner.intake.own
            configs = {earlier.config, request.marks[1]} - {""} if earlier else set()
            planner.recheck = Recheck(trials, parts, archive, own, edited=len(configs) > 1)
        identity = self.start.identity
        return Session(parts, planner, folder, self.description, identity, request.sampler, workers)

    def planner(self, parts: Parts) -> Planner:
        request, earlier, scores = self.request, self._checkpoint, Scores.empty(parts.model)
        parts.journal.unlogged = parts.journal.counts.exact
        if earlier:
            place = earlier.place
            if place.state.sampled and earlier.sampler != request.marks[0]:
                place = place._replace(state=_to_sample_again(place.state))
            parts.journal.go_on(earlier.counts, earlier.unlogged, earlier.seconds)
            parts.model.calls += earlier.likelihood_calls
            parts.model.failures = earlier.fast_failures
        elif learning := request.planned:
            options = {"pilots": request.keeps_place, "once": request.once}
            state = courses.begin_posterior(scores, learning, **options)
            state = replace(state, stored=len(parts.evaluator.table))
            place = Place(courses.guided_if_possible(state, parts.model, learning))
        else:
            place = Place(State(SAMPLE, scores))
        steps = courses.GUIDED if place.state.guide else courses.POSTERIOR
        planner = Planner(steps, place, parts, request.planned, self.trials, self.start.seed)
        planner.intake.count()
        return planner

    def _find_plan(self) -> tuple[Plan, bool]:
        """The folder's live one if it asks the same of the same model, or else a new one."""
        request, trials, folder, store = self.request, self.trials, self._site.folder, self.store
        learning, live = request.planned, trials.plan
        question = checkpoint.question(self.description, learning) if learning else ""
        elsewhere = str(store) if learning and learning.store is not None else None
        names = request.model.slow_names
        plan = Plan(secrets.token_hex(8), 0, question, self.start.seed, names, elsewhere)
        same = (live.question, live.store) == (question, elsewhere) and not live.ended
        if not (folder and store and request.resume and request.keeps_place and same):
            return plan, False
        trials.index = Index(store)
        trials.refresh()
        found = checkpoint.read(folder.path, live.name)
        if found and not checkpoint.holds(found, request.model, trials.index, trials.form):
            trials.index = None
            return plan, False
        self._checkpoint = found
        return live, True

    @property
    def checked(self) -> Checked | None:
        """What the plan's check of the store has shown, with the form that its results have."""
        checked = self.plan.checked if self.goes_on else None
        form: Any = broadcast(self._site.team, lambda: self.trials.form)
        return checked and checked._replace(structure=form)


@contextlib.contextmanager
def open_session(
    site: Site, request: Request, workers: Workers | None, progress: bool | None
) -> Iterator[Session | Result]:
    """For a job that calls the theory itself. Nothing in the folder changes until its checks pass.

    A resumed run that has nothing left to do gives its result.
    """
    beginning = Beginning(site, request)
    parts = site.open_parts(request.model, request.planned, workers, beginning.archive())
    parts.evaluator.open_store(parts.evaluator.check, beginning.checked)
    beginning.load(parts)
    if done := broadcast(site.team, lambda: beginning.finished(parts)):
        yield done
        return
    session = beginning.begin(parts, workers, told=False)
    site.begin(parts, progress)
    try:
        lost = None if store_alone(request.learning) else parts.flight.lost
        if request.resume and lost is not None:
            _recover(session, lost)
        yield session
    except BaseException:
        if parts.journal.log.stage != "finished":
            with contextlib.suppress(InputError):  # a full disk must not hide the first error
                parts.journal.save_unfinished()
        raise


def _check_stock(request: Request, parts: Parts) -> None:
    """Refuse a fit from the store alone that could not be made."""
    model, table, archive = parts.model, parts.evaluator.table, parts.evaluator.archive
    opening = "With max_exact_calls=0 the theory is never called"
    if getattr(request.sampler, "exact", False):
        raise InputError(f"{opening}, but a sampler with exact=True calls it at every step.")
    if not archive:
        raise InputError(
            f"{opening}, so the fit needs a store. Give the folder of an earlier run as `out`, "
            "with force=True, or its store as Learning(store=...)."
        )
    points = model.join(table.inputs, model.prior.start[model.fast])
    usable, least = int((model.prior.log_density(points) > -np.inf).sum()), len(model.slow) + 2
    if usable < least:
        within = f", of which {usable} lie inside the priors" * (usable < len(table))
        raise InputError(
            f"{opening}, and the store {archive.folder} has {len(table)} results{within}. A fit "
            f"needs {least} at least. Name another store with Learning(store=...), or allow calls."
        )


def _recover(session: Session, point: Array) -> None:
    """Compute apart the point at which an earlier job died, in case that is what killed it."""
    evaluator, planner = session.parts.evaluator, session.planner
    entry = next((own for own in planner.trials.out if key(own.slow) == key(point)), None)
    # The job that recovered it may have died too, before it noted another point.
    index = planner.trials.index
    if (entry and entry.purpose == CHECK) or (index and index.has_success(point)):
        return
    if not (result := evaluator.recover(point)):
        return
    if entry:
        planner.intake.tell(entry, result)
    elif session.parts.learning and evaluator.archive and not evaluator.archive.replay:
        evaluator.add([result])


def _to_sample_again(state: State) -> State:
    """With another sampler. An audit that is under way still holds, as does the emulator."""
    checking = state.stage in ("audit", "review", "verdict")
    return state.to(SAMPLE if checking else state.stage, sampled=None)
