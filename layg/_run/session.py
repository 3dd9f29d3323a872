"""One job's part in a run: it samples when the planner asks, and writes the result."""

import math
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from layg._checks.verdict import Outcome
from layg._core.errors import TrustWarning
from layg._core.protocols import Sampler, Team
from layg._core.records import Samples
from layg._core.settings import store_alone
from layg._design.starts import searched
from layg._exact.trial import CHECK
from layg._model.model import Model
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.folder import RunFolder
from layg._results.lessons import Lessons
from layg._results.result import Result
from layg._results.resuming.fingerprint import Fingerprint
from layg._results.resuming.start import MARK, Finished, is_replayed, stored_failures
from layg._results.summary.constraints import unconstrained
from layg._results.summary.goodness import describe_fit, misfit, negative_means
from layg._results.summary.provenance import packages
from layg._results.summary.summary import Tally, list_failures, summarise
from layg._run import checkpoint
from layg._run.coarse import Coarse
from layg._run.parts import Parts
from layg._run.planner import Planner
from layg._run.runner import drive
from layg._run.sampling import adopt, sample_round
from layg._run.teaching import lessons_of
from layg._run.unheeded import unheeded_by_run
from layg._steps.state import COARSE, SAMPLE, State


@dataclass(eq=False)
class Session:
    """A run that has its folder, its store and its planner. Every rank calls each method."""

    parts: Parts
    planner: Planner
    folder: RunFolder | None
    description: dict[str, Any]
    identity: str
    sampler: Sampler
    workers: Workers | None
    warnings: list[str] = field(default_factory=list)
    """Those for the summary that are known before it ends."""
    finished: Finished | None = None
    """On rank 0, once it has finished."""

    def __post_init__(self) -> None:
        self._coarse = Coarse(self.parts, self.planner, self.workers, self.identity)

    def sample(self) -> Result:
        while (state := self.learn()).stage == SAMPLE:
            self.resolve(state)
        return self.finish(state)

    def learn(self) -> State:
        """Until there is only sampling to do, or nothing."""
        while (state := drive(self.planner, self.parts)).stage == COARSE:
            self.resolve(state)
        return state

    def resolve(self, state: State) -> None:
        """Run the sampler or the coarse model, whichever the planner has paused for."""
        if state.stage == SAMPLE:
            sample_round(self.parts, self.planner, self.sampler, state)
        else:
            self.planner.go_on(self._coarse.consult(state))

    def finish(self, state: State) -> Result:
        """Sum up, and write the files."""
        outcome = state.outcome
        assert outcome
        parts = self.parts
        team, model, journal = parts.team, parts.model, parts.journal
        adopt(parts, state)
        fast_failures = model.failures.copy()
        fingerprint = self._fingerprint(outcome.final.samples) if team.rank == 0 else None
        lessons = self._lessons(state, outcome.final.samples)  # which may call the likelihood
        fit = broadcast(team, lambda: self._fit(outcome.final.samples))
        self.planner.intake.count()
        journal.counts.emulated += state.checks.emulated * (team.rank == 0)
        counts, failures = parts.evaluator.liaison.totals()
        # A likelihood may evaluate itself in its theory too, as a check.
        calls = (counts.exact - counts.failed) * getattr(model.likelihood, "_checks_per_call", 0)
        others = max(counts.exact - sum(own.purpose != CHECK for own in self.planner.trials.own), 0)
        tally = Tally(
            counts,
            calls + sum(team.allgather(model.calls)),
            failures,
            sum(team.allgather(fast_failures), Counter[str]()),
            list_failures(parts.evaluator.table.failures, model.slow_names),
            journal.log.seconds,
            model.failures - fast_failures,
            self.planner.place.waits + math.ceil(others / team.size),
            state.guide,
        )
        journal.hear("stage", "finished")
        self.description["provenance"]["packages"] = packages()  # a theory may import them late
        if not model.structure.plain:
            self.description["structure"] = model.structure.root
        summary = broadcast(team, lambda: self._summarise(outcome, tally, fit))
        result = _result(model, outcome, summary, lessons)
        self.finished = Finished(result, fingerprint) if fingerprint else None
        if self.folder and fingerprint:
            journal.save_history()
            fingerprint.save(self.folder.path)
            marks = {"identity": self.identity, MARK: True}
            self.folder.write_json("run.json", self.description | marks)
            self.folder.finish(result)
            self.planner.trials.end()
            (self.folder.path / checkpoint.FILE).unlink(missing_ok=True)
        return result

    def _fingerprint(self, samples: Samples) -> Fingerprint:
        parts, failures = self.parts, self.parts.evaluator.table.failed_inputs
        if self.folder and is_replayed(self.description):
            failures = stored_failures(self.folder, self.description)
        return Fingerprint.take(parts.model, parts.evaluator, samples, failures)

    def _fit(self, samples: Samples) -> dict[str, Any]:
        parts, surrogate = self.parts, self.parts.surrogate
        emulated = surrogate.emulated if surrogate and surrogate.fitted.ready else None
        fit = describe_fit(parts.model, samples, emulated, parts.evaluator)
        return {"fit": fit, "unconstrained": unconstrained(parts.model, samples)}

    def _summarise(self, outcome: Outcome, tally: Tally, fit: dict[str, Any]) -> dict[str, Any]:
        surrogate, height = self.parts.surrogate, None
        if surrogate and surrogate.fitted.ready:
            height = partial(surrogate.emulated, confined=False)
        coarse = self.parts.evaluator.table.rounding.problems(outcome.final.samples, height)
        outcome = replace(outcome, criteria={"digits": " ".join(coarse)} | outcome.criteria)
        summary = summarise(fit | self.description, outcome, tally, self._near_start())
        summary["warnings"] += misfit(summary["fit"]) + self.warnings
        summary["warnings"] += negative_means(self.parts.model, self.parts.evaluator, fit["fit"])
        summary["warnings"] += unheeded_by_run(self.parts, self.sampler, self.workers, summary)
        return summary

    def _near_start(self) -> list[str]:
        """The parameters along which only the start's surroundings were searched for modes."""
        model, learning = self.parts.model, self.parts.learning
        if not (learning and learning.warm_up):
            explore = getattr(self.sampler, "explores_prior", False)
            return [p.name for p in model.parameters if p.start is not None and not explore]
        whole = searched(model, explore=learning.explore) & (not store_alone(learning))
        return [
            p.name for p, own in zip(model.parameters, whole, strict=True) if not (own or p.fast)
        ]

    def _lessons(self, state: State, samples: Samples) -> Lessons | Path | None:
        """Without learning, only the folder's store has the theory's outputs."""
        guide = state.guide
        coarse = self._coarse.calls(guide) if guide and guide.trend else None
        folder = self.folder.path if self.folder else None
        return lessons_of(self.parts, samples, coarse) or folder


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
        _data=model.observed(),
    )
