"""One run, from claiming the folder to writing the result."""

import contextlib
import signal
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from layg._errors import InputError
from layg._files.claim import claim
from layg._files.folder import RunFolder
from layg._files.store import Store
from layg._files.writing import make_folder
from layg._learning.archive import Archive
from layg._learning.settings import Learning
from layg._learning.team import lead
from layg._protocols import Likelihood, Sampler, Team
from layg._running.inference import Outcome, infer
from layg._running.journal import Journal
from layg._running.posterior import Posterior
from layg._running.progress import display
from layg._running.result import Result
from layg._running.resuming import fingerprint, finished_result, make_plan
from layg._running.summary import describe_run, summarise
from layg._running.surface import Surface
from layg._running.wiring import open_surface


@dataclass(frozen=True, eq=False)
class Session:
    """A run that has its folder, its store and its surface, and is ready to sample."""

    surface: Surface
    rng: np.random.Generator
    journal: Journal
    folder: RunFolder | None
    description: dict[str, Any]
    identity: str

    def infer(self, sampler: Sampler) -> Result:
        posterior = Posterior(self.surface, self.journal.report)
        return self.finish(infer(self.surface, posterior, sampler, self.rng))

    def finish(self, outcome: Outcome) -> Result:
        """Sum up, and write the files. Every rank calls it."""
        ledger = self.surface.ledger
        counts, failures = ledger.totals()
        fast_failures = sum(ledger.team.allgather(self.surface.model.failures), Counter[str]())
        ledger.log.stage = "finished"
        summary = lead(
            ledger.team,
            lambda: summarise(
                self.description, outcome, counts, failures, fast_failures, ledger.log.seconds
            ),
        )
        result = _result(self.surface, outcome, summary)
        if self.folder:
            self.journal.save_history()
            marks = {"identity": self.identity, "fingerprint": fingerprint(self.surface, result)}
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
        folder = RunFolder(out) if out and team.rank == 0 else None
        if folder:
            make_folder(folder.path)
            stack.enter_context(claim(folder.path))
        plan = lead(team, lambda: make_plan(folder, seed, resume, force))
        streams = np.random.SeedSequence(plan.seed, spawn_key=(team.rank,)).spawn(2)
        learner_rng, sampler_rng = map(np.random.default_rng, streams)

        store = RunFolder(out).store if out else None
        if learning and learning.store is not None:
            store = Store(learning.store).path
        # A sampler that confirms every point pays for its whole path, so it must find it again.
        replay = bool(plan.earlier and getattr(sampler, "exact", False))
        archive = Archive(store, plan.identity, replay) if store else None
        surface = open_surface(likelihood, learning, learner_rng, team, archive)
        stack.callback(surface.ledger.close)
        description = describe_run(surface.model, sampler, learning, plan.seed, team.size)
        if done := lead(
            team, lambda: folder and finished_result(folder, plan, description, surface)
        ):
            yield done
            return

        if folder:
            folder.begin(description | {"identity": plan.identity})
        journal = Journal(surface, folder, description["parameters"])
        stack.enter_context(display(progress if team.rank == 0 else False, journal.look))
        stack.enter_context(surface.ledger.theory.threads.single())
        try:
            yield Session(surface, sampler_rng, journal, folder, description, plan.identity)
        except BaseException:
            if surface.ledger.log.stage != "finished":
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


def _result(surface: Surface, outcome: Outcome, summary: dict[str, Any]) -> Result:
    model, settled, samples = surface.model, outcome.settled, outcome.settled.samples
    return Result(
        names=list(model.names),
        samples=samples.points,
        weights=samples.weights,
        log_posterior=samples.log_posterior,
        derived={d.name: v for d, v in zip(model.derived, settled.derived.T.copy(), strict=True)},
        errors=settled.errors,
        chains=samples.chains,
        summary=summary,
        _replicas=outcome.replicas,
    )
