"""One run, from claiming the folder to writing the result."""

import contextlib
import signal
import threading
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from layg._checks.verdict import Outcome
from layg._core.errors import InputError, TrustWarning
from layg._core.protocols import Likelihood, Sampler, Team
from layg._core.settings import Learning
from layg._core.writing import make_folder
from layg._model.model import Model
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.claim import claim
from layg._results.folder import RunFolder
from layg._results.result import Result
from layg._results.resuming import fingerprint, finished_result, make_plan
from layg._results.summary import Tally, describe_run, list_failures, summarise
from layg._run.course import Course
from layg._run.parts import Parts
from layg._run.progress import display
from layg._store.archive import Archive
from layg._store.store import Store


@dataclass(frozen=True, eq=False)
class Session:
    """A run that has its folder, its store and its parts, and is ready to begin its course."""

    parts: Parts
    rng: np.random.Generator
    folder: RunFolder | None
    description: dict[str, Any]
    identity: str

    def sample(self, sampler: Sampler) -> Result:
        explore = getattr(sampler, "explores_prior", False)
        return self.finish(Course(self.parts, self.rng, explore=explore).sample(sampler))

    def finish(self, outcome: Outcome) -> Result:
        """Sum up, and write the files. Every rank calls it."""
        parts = self.parts
        team, model, journal = parts.team, parts.model, parts.journal
        table = parts.evaluator.table
        marks: dict[str, Any] = {"identity": self.identity}
        if self.folder:
            marks |= {"fingerprint": fingerprint(model, parts.evaluator, outcome.final.samples)}
        counts, failures = parts.evaluator.totals()
        # A likelihood may evaluate itself in its theory too, as a check.
        calls = (counts.exact - counts.failed) * getattr(model.likelihood, "_checks_per_call", 0)
        tally = Tally(
            counts,
            calls + sum(team.allgather(model.calls)),
            failures,
            sum(team.allgather(model.failures), Counter[str]()),
            list_failures(table.failures, model.slow_names),
            journal.log.seconds,
        )
        parts.notify("stage", "finished")
        summary = broadcast(team, lambda: summarise(self.description, outcome, tally))
        result = _result(model, outcome, summary)
        if self.folder:
            journal.save_history()
            self.folder.write_json("run.json", self.description | marks)
            self.folder.finish(result)
        return result


@contextlib.contextmanager
def open_session(
    likelihood: Likelihood,
    sampler: Sampler,
    learning: Learning | None,
    team: Team,
    *,
    workers: Workers | None,
    out: Path | None,
    seed: int | None,
    resume: bool,
    force: bool,
    progress: bool | None,
) -> Iterator[Session | Result]:
    """Every rank calls it. Nothing in the folder changes until all the checks have passed.

    A resumed run that has nothing left to do gives its result.
    """
    with contextlib.ExitStack() as stack:
        if len(set(team.allgather(out and out.resolve()))) > 1:
            raise InputError(
                "The ranks were given different output folders. They make one run together, "
                "so give them the same. For independent jobs, set LAYG_NO_MPI=1."
            )
        if workers and team.size > 1:
            raise InputError("Use either workers or mpirun: the ranks already share the calls.")
        folder = RunFolder(out) if out and team.rank == 0 else None
        if folder:
            make_folder(folder.path)
            stack.enter_context(claim(folder.path))
        plan = broadcast(team, lambda: make_plan(folder, seed, resume, force))
        streams = np.random.SeedSequence(plan.seed, spawn_key=(team.rank,)).spawn(2)
        surrogate_rng, sampler_rng = map(np.random.default_rng, streams)

        store = RunFolder(out).store if out else None
        if learning and learning.store is not None:
            store = Store(learning.store).path
        # A sampler that confirms every point pays for its whole path, so it must find it again.
        replay = bool(plan.earlier and getattr(sampler, "exact", False))
        archive = Archive(store, plan.identity, replay) if store else None
        parts = Parts(
            likelihood,
            learning,
            surrogate_rng,
            team,
            archive,
            workers,
            out if team.size == 1 else None,
        )
        model = parts.model
        evaluator = parts.evaluator
        journal = parts.journal
        threads = parts.caller.threads
        stack.callback(evaluator.close)
        description = describe_run(model, sampler, learning, plan.seed, team.size)
        if done := broadcast(
            team, lambda: folder and finished_result(folder, plan, description, model, evaluator)
        ):
            yield done
            return

        if folder:
            folder.begin(description | {"identity": plan.identity})
            journal.write_to(folder, description["parameters"])
        stack.enter_context(display(progress if team.rank == 0 else False, journal.look))
        stack.enter_context(threads.single())
        stack.enter_context(parts.flight.watching())
        try:
            if resume and (lost := parts.flight.lost) is not None:
                evaluator.recover(lost)
            yield Session(parts, sampler_rng, folder, description, plan.identity)
        except BaseException:
            if journal.log.stage != "finished":
                with contextlib.suppress(InputError):  # a full disk must not hide the first error
                    journal.save_unfinished()
            raise


@contextlib.contextmanager
def orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the run as Ctrl-C does, unless the user has a handler for it."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )

    def stop(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    if ours:
        signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def warn_of(result: Result, team: Team) -> None:
    """To be called by the function that the user called."""
    if team.rank == 0:
        for text in result.summary.get("warnings", ()):
            warnings.warn(text, stacklevel=3)
        if not result.trusted:
            warnings.warn(" ".join(result.summary["problems"]), TrustWarning, stacklevel=3)


def _result(model: Model, outcome: Outcome, summary: dict[str, Any]) -> Result:
    final, samples = outcome.final, outcome.final.samples
    return Result(
        names=list(model.names),
        samples=samples.points,
        weights=samples.weights,
        log_posterior=samples.log_posterior,
        derived={d.name: v for d, v in zip(model.derived, final.derived.T.copy(), strict=True)},
        errors=final.errors,
        chains=samples.chains,
        summary=summary,
        _replicas=outcome.replicas,
    )
