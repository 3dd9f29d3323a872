"""The course of a run: warm up, sample, audit, and if the audit fails, learn and go on."""

from functools import partial

import numpy as np

from layg._checks.audit import Audit
from layg._checks.auditor import Auditor, correct_evidence
from layg._checks.free import cutting_failures, unvisited
from layg._checks.replicate import replicate
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted, reweight
from layg._checks.verdict import Outcome, emulation_problems, sampling_problems
from layg._core.protocols import Sampler
from layg._core.records import Samples, key
from layg._parallel.team import broadcast
from layg._run.parts import Parts
from layg._run.posterior import Posterior
from layg._run.warm_up import WarmUp
from layg._surrogate.emulated import EmulatedPosterior

_ROUNDS = 8  # of sampling: a run that needs more is not getting better
_SHORT_AUDIT = 40  # points: always cheaper than another round of learning and sampling
_DISTRUST = (1.25, 3)  # the least and most by which a failed audit scales the stated errors
_LONG, _SLOW = 3000, 4  # steps in all, and for each effective sample
_GROSS = 10  # times the accuracy: short chains that linger in a tail often suggest less by chance


class _Astray(BaseException):
    """Ends a round of sampling early. No sampler may take it for a failure of the model."""


class Course:
    """Creating it warms up. Every rank does so, with its own `rng`, and calls each method."""

    def __init__(self, parts: Parts, rng: np.random.Generator, *, explore: bool) -> None:
        self._parts, self._rng, self._team = parts, rng, parts.team
        self._evaluator, self._target, self._model = parts.evaluator, parts.target, parts.model
        self._audits: list[Audit] = []
        # The warm-up has a stream of its own, so that its length does not change the sampler's.
        self._warm_up = WarmUp(parts, rng.spawn(1)[0], explore=explore)
        self._target.learn()
        self._model.forget_failures()  # the warm-up's early fits can be wild
        self._begin_round()

    def sample(self, sampler: Sampler) -> Outcome:
        outcome, rounds = None, 0
        while not outcome:
            rounds += 1
            self._begin_round()
            posterior = Posterior(self._parts, self._watch if rounds < _ROUNDS else None)
            try:
                samples = sampler.sample(posterior, self._rng)
            except _Astray:
                self._warm_up.resume(None)
            else:
                outcome = self.review(samples, last=rounds == _ROUNDS)
        return outcome

    def review(self, samples: Samples, *, last: bool) -> Outcome | None:
        """The verdict on a round of samples, or None if more was learned and it needs another."""
        emulated, warm_up = self._parts.emulated, self._warm_up
        final = self.conclude(samples)
        if not emulated or samples.exact:
            return Outcome(final, sampling_problems(samples), warm_up.near_start, self._audits)

        can_go_on = not last and samples.converged and self._target.may_learn
        failed, surprised = None, len(emulated.table.failures) > self._failures
        if can_go_on and warm_up.wanted:
            surprised = warm_up.missed(final.samples) or surprised
        while True:
            if can_go_on and warm_up.wanted and (failed or surprised):
                if warm_up.resume(failed):
                    return None
                final = self.conclude(samples, changed=True)
            if can_go_on and final.efficiency < LEAST_EFFICIENCY:
                return None

            can_go_on = can_go_on and self._target.may_learn and len(self._audits) < _ROUNDS
            failed = latest = self._audit(emulated, final, can_go_on)
            if not latest:
                return self._judge(emulated, final, None)
            # The flank of a narrow feature moves nothing itself, but it is worth learning once.
            suspicious = latest.shocked and len(self._audits) == 1
            if (latest.passed and not suspicious) or not (can_go_on and self._target.may_learn):
                return self._judge(emulated, correct_evidence(final, latest), latest)
            if not warm_up.wanted:
                excess = np.nan_to_num(2 * latest.sd / emulated.surrogate.tolerance)
                emulated.surrogate.distrust(float(np.clip(excess, *_DISTRUST)))
                return None

    def conclude(self, samples: Samples, *, changed: bool = False) -> Reweighted:
        """Pool all that was computed, and make this round's samples follow the result."""
        emulated, known, count = self._parts.emulated, self._parts.derived, len(samples.points)
        self._evaluator.pool()
        if not emulated:
            for derived in self._team.allgather(known):
                known.update(derived)
            values = [known[key(point)] for point in samples.points] if self._model.derived else []
            columns = np.reshape(values, (count, len(self._model.derived)))
            return Reweighted(samples, columns, np.zeros(count), np.zeros(count, dtype=bool))
        if not samples.exact:
            self._target.learn()
            # Other ranks' fits differ a little from rank 0's, which is the final one.
            changed |= emulated.surrogate.version != self._version or self._team.size > 1
        return broadcast(self._team, partial(reweight, emulated, samples, known, changed=changed))

    def _watch(self, samples: Samples) -> None:
        """Chains that mix badly may be caught on a peak that the emulator has invented."""
        steps, warm_up = samples.weights.sum(), self._warm_up
        slow = samples.chains is not None and _LONG < steps > _SLOW * (samples.ess or steps)
        free = self._team.size == 1 and warm_up.wanted and self._target.may_learn
        if slow and free and not samples.converged and warm_up.missed(samples, _GROSS):
            raise _Astray

    def _begin_round(self) -> None:
        surrogate, table = self._parts.surrogate, self._evaluator.table
        self._version, self._failures = surrogate and surrogate.version, len(table.failures)
        self._parts.derived.clear()
        self._parts.notify("stage", "sampling")

    def _audit(
        self, emulated: EmulatedPosterior, final: Reweighted, can_go_on: bool
    ) -> Audit | None:
        """If one is wanted, and anything was emulated."""
        learning, budget = emulated.surrogate.learning, self._parts.budget
        if not (learning.audit and final.emulated.any()):
            self._audits = []
            return None
        self._parts.notify("stage", "audit")
        team, findings, model = self._team, self._warm_up.findings, self._model
        particles = findings.particles if findings else None
        slow = np.reshape(self._target.suspects, (-1, len(model.slow)))
        best = final.samples.points[np.argmax(final.samples.log_posterior)]
        suspects = model.join(slow, best[model.fast])
        doubts = 2 + len(self._audits) if findings and findings.abrupt else 0
        auditor = Auditor(emulated, final, particles, suspects, self._rng, doubts=doubts)
        # An audit's points are not wasted if it fails, as they are then learned.
        expected = findings.audit_size if findings else 0
        worth = max(_SHORT_AUDIT, len(emulated.surrogate.rows), 3 * expected)
        if not can_go_on and final.samples.converged:
            worth = 2 * budget.left
        workers = self._evaluator.workers
        while len(points := broadcast(team, lambda: auditor.ask(budget.left, worth, workers))):
            self._evaluator.fetch_together(points)
            auditor.tell()
        self._audits.append(broadcast(team, lambda: auditor.result))
        return self._audits[-1]

    def _judge(
        self, emulated: EmulatedPosterior, final: Reweighted, latest: Audit | None
    ) -> Outcome:
        waived, budget = sum(self._team.allgather(self._target.waived)), self._parts.budget
        findings, surrogate = self._warm_up.findings, emulated.surrogate
        cause = "rough" if len(self._audits) > 1 else "again"
        cause, trouble = "budget" if budget.for_learning <= 0 else cause, ""
        if findings and findings.trouble:
            cause, trouble = findings.trouble
        aim = "tolerance" if surrogate.gated else "accuracy"
        facts = {"calls": self._evaluator.spent, "budget": budget.limit, "aim": aim}
        problems = sampling_problems(final.samples)
        problems += emulation_problems(final, latest, trouble, waived, cause, **facts)
        if findings and findings.particles and not problems:
            problems = unvisited(final.samples, findings.particles, self._model.names)
        warnings = broadcast(self._team, partial(cutting_failures, emulated, final.samples))
        replicas = broadcast(self._team, partial(replicate, emulated, final, latest, self._rng))
        return Outcome(final, problems, self._warm_up.near_start, self._audits, replicas, warnings)
