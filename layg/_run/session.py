"""One run, from claiming the folder to writing the result."""

import contextlib
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from layg._checks.verdict import Outcome
from layg._core.errors import InputError, TrustWarning
from layg._core.protocols import Likelihood, Sampler, Team
from layg._core.records import Samples
from layg._core.settings import Learning
from layg._core.writing import plain
from layg._model.model import Model
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.export import draw_rows
from layg._results.fingerprint import Fingerprint
from layg._results.folder import RunFolder
from layg._results.lessons import DRAWS, Known, Lessons
from layg._results.provenance import packages, provenance
from layg._results.result import Result
from layg._results.resuming import (
    MARK,
    Finished,
    finished_result,
    is_replayed,
    make_plan,
    stored_failures,
)
from layg._results.summary import Tally, describe_run, list_failures, summarise
from layg._run.course import Course
from layg._run.opening import Site
from layg._run.parts import Parts
from layg._run.unheeded import unheeded_by_run


@dataclass(eq=False)
class Session:
    """A run that has its folder, its store and its parts, and is ready to begin its course."""

    parts: Parts
    rng: np.random.Generator
    folder: RunFolder | None
    description: dict[str, Any]
    identity: str
    sampler: Sampler
    workers: Workers | None
    warnings: list[str] = field(default_factory=list)
    """Those for the summary that are known before it begins."""
    finished: Finished | None = None
    """On rank 0, once it has finished."""

    def sample(self, sampler: Sampler) -> Result:
        explore = getattr(sampler, "explores_prior", False)
        return self.finish(Course(self.parts, self.rng, explore=explore).sample(sampler))

    def finish(self, outcome: Outcome) -> Result:
        """Sum up, and write the files. Every rank calls it."""
        parts = self.parts
        team, model, journal = parts.team, parts.model, parts.journal
        table = parts.evaluator.table
        fast_failures = model.failures.copy()
        fingerprint = self._fingerprint(outcome.final.samples) if team.rank == 0 else None
        lessons = self._lessons(outcome.final.samples)  # which may call the likelihood
        counts, failures = parts.evaluator.totals()
        # A likelihood may evaluate itself in its theory too, as a check.
        calls = (counts.exact - counts.failed) * getattr(model.likelihood, "_checks_per_call", 0)
        tally = Tally(
            counts,
            calls + sum(team.allgather(model.calls)),
            failures,
            sum(team.allgather(fast_failures), Counter[str]()),
            list_failures(table.failures, model.slow_names),
            journal.log.seconds,
            model.failures - fast_failures,
        )
        parts.notify("stage", "finished")
        self.description["provenance"]["packages"] = packages()  # a theory may import them late
        if not model.structure.plain:
            self.description["structure"] = model.structure.root
        summary = broadcast(team, lambda: self._summarise(outcome, tally))
        result = _result(model, outcome, summary, lessons)
        self.finished = Finished(result, fingerprint) if fingerprint else None
        if self.folder and fingerprint:
            journal.save_history()
            fingerprint.save(self.folder.path)
            marks = {"identity": self.identity, MARK: True}
            self.folder.write_json("run.json", self.description | marks)
            self.folder.finish(result)
        return result

    def _fingerprint(self, samples: Samples) -> Fingerprint:
        parts, failures = self.parts, self.parts.evaluator.table.failed_inputs
        if self.folder and is_replayed(self.description):
            failures = stored_failures(self.folder, self.description)
        return Fingerprint.take(parts.model, parts.evaluator, samples, failures)

    def _summarise(self, outcome: Outcome, tally: Tally) -> dict[str, Any]:
        emulated = self.parts.emulated
        height = (
            partial(emulated, confined=False) if emulated and emulated.surrogate.ready else None
        )
        coarse = self.parts.evaluator.table.rounding.problems(outcome.final.samples, height)
        outcome = replace(outcome, problems=coarse + outcome.problems)
        summary = summarise(self.description, outcome, tally)
        summary["warnings"] += self.warnings
        summary["warnings"] += unheeded_by_run(self.parts, self.sampler, self.workers, summary)
        return summary

    def _lessons(self, samples: Samples) -> Lessons | Path | None:
        """Without learning, only the folder's store has the theory's outputs."""
        parts, model = self.parts, self.parts.model
        if not (parts.emulated and (results := parts.evaluator.results())):
            return self.folder.path if self.folder else None
        draws = samples.points[draw_rows(samples.weights, DRAWS)][:, model.slow]
        table, surrogate = parts.evaluator.table, parts.emulated.surrogate
        rows = table.find(np.array([result.point for result in results]))
        depths = parts.emulated.scores.training_depths()[rows]
        known = Known(results, table.failed_inputs, model.structure, depths)
        lessons = Lessons.choose(model.slow_names, parts.emulated.coordinates, known, draws)
        present = getattr(model.likelihood, "_present", None)
        lessons = lessons.presented(present) if present else lessons
        return lessons.tuned(surrogate, same_outputs=not (present or parts.evaluator.originals))


@contextlib.contextmanager
def open_session(
    site: Site,
    likelihood: Likelihood,
    sampler: Sampler,
    learning: Learning | None,
    *,
    workers: Workers | None,
    config: dict[str, str] | None,
    seed: int | None,
    resume: bool,
    force: bool,
    progress: bool | None,
) -> Iterator[Session | Result]:
    """Every rank calls it. Nothing in the folder changes until all the checks have passed.

    A resumed run that has nothing left to do gives its result.
    """
    team, folder = site.team, site.folder
    plan = broadcast(team, lambda: make_plan(folder, seed, resume, force))
    model = Model(site.as_recorded(likelihood))
    # A sampler that confirms every point pays for its whole path, so it must find it again.
    replay = bool(plan.earlier and getattr(sampler, "exact", False))
    parts, rng = site.open_parts(model, learning, workers, plan.seed, plan.identity, replay)
    evaluator, journal = parts.evaluator, parts.journal
    description = describe_run(model, sampler, learning, plan.seed, team.size)
    description["provenance"] = plain(provenance(model, config))
    if done := broadcast(
        team,
        lambda: (
            folder and finished_result(folder, plan, description, model, evaluator, parts.emulated)
        ),
    ):
        yield done
        return
    if folder:
        folder.begin(description | {"identity": plan.identity})
        journal.write_to(folder, description["parameters"])
    site.begin(parts, progress)
    try:
        if resume and (lost := parts.flight.lost) is not None:
            evaluator.recover(lost)
        yield Session(parts, rng, folder, description, plan.identity, sampler, workers)
    except BaseException:
        if journal.log.stage != "finished":
            with contextlib.suppress(InputError):  # a full disk must not hide the first error
                journal.save_unfinished()
        raise


def warn_of(result: Result, team: Team) -> None:
    """To be called by the function that the user called."""
    if team.rank == 0:
        for text in result.summary.get("warnings", ()):
            warnings.warn(text, stacklevel=3)
        if not result.trusted:
            warnings.warn(" ".join(result.summary["problems"]), TrustWarning, stacklevel=3)


def _result(
    model: Model, outcome: Outcome, summary: dict[str, Any], lessons: Lessons | Path | None
) -> Result:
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
        _lessons=lessons,
    )
