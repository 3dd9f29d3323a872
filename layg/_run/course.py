"""The course of a run: warm up, audit on a few draws, learn more if need be, and then sample."""

from dataclasses import replace
from functools import partial

import numpy as np

from layg._checks.audit import Audit
from layg._checks.evidence import bridge, corrected
from layg._checks.free import cutting_failures, unvisited
from layg._checks.replicate import replicate
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted, reweight
from layg._checks.verdict import Outcome, emulation_problems, sampling_problems, search_problems
from layg._core.protocols import Sampler
from layg._core.records import Samples, key
from layg._core.weights import worth
from layg._parallel.team import broadcast
from layg._run.audits import Audits
from layg._run.parts import Parts
from layg._run.posterior import Posterior
from layg._run.warm_up import WarmUp
from layg._surrogate.emulated import EmulatedPosterior

_ROUNDS = 8  # of sampling, and of audits: a run that needs more is not getting better
_PILOTS = 25  # in a round: each that shows more to learn costs only a few exact calls
_PILOT = 300  # effective samples, for an early audit to choose from
_DISTRUST = (1.25, 3)  # the least and most by which a failed audit scales the stated errors
_LONG, _SLOW = 3000, 4  # steps in all, and for each effective sample
# Times the accuracy: how far poorly learned mass must be able to move a number, to undo an audit
# that has passed, and to stop chains that may only be lingering in a tail. It is a worst case.
_AFTER_AN_AUDIT, _GROSS = 2, 10


class _Astray(BaseException):
    """Ends a round of sampling early. No sampler may take it for a failure of the model."""


class Course:
    """Creating it warms up. Every rank does so, with its own `rng`, and calls each method."""

    def __init__(self, parts: Parts, rng: np.random.Generator, *, explore: bool) -> None:
        self._parts, self._rng, self._team = parts, rng, parts.team
        self._evaluator, self._target, self._model = parts.evaluator, parts.target, parts.model
        if parts.emulated:
            self._audits = Audits(parts, parts.emulated, rng)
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
            if self._parts.emulated and not getattr(sampler, "exact", False):
                self._check_first(self._parts.emulated, posterior)
            try:
                samples = sampler.sample(posterior, self._rng)
            except _Astray:
                self._warm_up.resume(None)
            else:
                outcome = self.review(samples, last=rounds == _ROUNDS)
        return outcome

    def review(self, samples: Samples, *, last: bool) -> Outcome | None:
        """The verdict on a round of samples, or None if more was learned and it needs another."""
        emulated, warm_up, final = self._parts.emulated, self._warm_up, self.conclude(samples)
        if not emulated:
            return Outcome(final, sampling_problems(samples), warm_up.near_start)
        if samples.exact:
            problems = sampling_problems(samples) + search_problems(self._trouble, **self._facts)
            return Outcome(self._with_evidence(emulated, final), problems, warm_up.near_start)

        can_go_on = not last and samples.converged and self._target.may_learn
        failed, surprised = None, len(emulated.table.failures) > self._failures
        if can_go_on and warm_up.wanted:
            surprised |= warm_up.missed(final.samples, self._lenience) or warm_up.cut_short()
        while True:
            if can_go_on and warm_up.wanted and (failed or surprised):
                if warm_up.resume(failed):
                    return None
                final = self.conclude(samples, changed=True)
            if can_go_on and final.efficiency < LEAST_EFFICIENCY:
                return None

            can_go_on = can_go_on and self._may_learn
            failed = latest = self._audits.audit(final, warm_up.findings, can_go_on)
            if not (latest and can_go_on and self._learns_from(latest)):
                return self._judge(emulated, final, latest)
            if not warm_up.wanted:
                excess = np.nan_to_num(2 * latest.sd / emulated.surrogate.tolerance)
                emulated.surrogate.distrust(float(np.clip(excess, *_DISTRUST)))
                return None

    def _check_first(self, emulated: EmulatedPosterior, posterior: Posterior) -> None:
        """Learn until the emulator passes on a few draws, so as to sample at length only once."""
        warm_up = self._warm_up
        for left in reversed(range(_PILOTS)):
            if not (warm_up.findings and (importance := posterior._importance())):
                return
            can_go_on, pilot, missed, audit = bool(left) and self._may_learn, None, False, None
            for pilot in importance.pilot(_PILOT, self._rng):
                if missed := can_go_on and warm_up.missed(pilot):
                    break
            missed = missed or bool(pilot and can_go_on and warm_up.cut_short())
            # Where weights fail, only the sampler can tell where the posterior is.
            # A long audit waits for it too, since whatever it may yet find would undo that.
            short = self._audits.is_short(warm_up.findings)
            if pilot and not missed and worth(pilot.weights) >= _PILOT and short:
                audit = self._audits.audit(self.conclude(pilot), warm_up.findings, can_go_on)
            if not (missed or (audit and can_go_on and self._learns_from(audit))):
                break
            if audit and not audit.points:  # one suspect has failed it, before it began
                self._audits.results.pop()
            warm_up.resume(audit)
            self._begin_round()
        if audit:  # the samples are to follow the very emulator that was audited
            emulated.surrogate.overlook()
            self._failures, self._lenience = len(emulated.table.failures), _AFTER_AN_AUDIT
            self._parts.notify("stage", "sampling")

    @property
    def _may_learn(self) -> bool:
        return self._target.may_learn and len(self._audits.results) < _ROUNDS

    def _learns_from(self, audit: Audit) -> bool:
        return self._target.may_learn and self._audits.calls_for_more(audit)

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
        free = self._team.size == 1 and warm_up.wanted and self._may_learn
        if slow and free and not samples.converged and warm_up.missed(samples, _GROSS):
            raise _Astray

    def _begin_round(self) -> None:
        surrogate, table = self._parts.surrogate, self._evaluator.table
        self._version, self._failures = surrogate and surrogate.version, len(table.failures)
        self._lenience = 1
        self._parts.derived.clear()
        self._parts.notify("stage", "sampling")

    def _with_evidence(self, emulated: EmulatedPosterior, final: Reweighted) -> Reweighted:
        if final.samples.log_evidence or not emulated.surrogate.ready:
            return final
        evidence = broadcast(self._team, partial(bridge, emulated, final.samples, self._rng))
        return replace(final, samples=replace(final.samples, log_evidence=evidence))

    @property
    def _trouble(self) -> tuple[str, str] | None:
        findings = self._warm_up.findings
        return findings.trouble if findings else None

    @property
    def _facts(self) -> dict[str, object]:
        """What fills in a remedy."""
        gated = self._parts.surrogate and self._parts.surrogate.gated
        aim = "tolerance" if gated else "accuracy"
        return {"calls": self._evaluator.spent, "budget": self._parts.budget.limit, "aim": aim}

    def _judge(
        self, emulated: EmulatedPosterior, final: Reweighted, latest: Audit | None
    ) -> Outcome:
        final, audits = self._with_evidence(emulated, final), self._audits.results
        final = corrected(final, latest) if latest else final
        waived, findings = sum(self._team.allgather(self._target.waived)), self._warm_up.findings
        cause = "rough" if len(audits) > 1 else "again"
        cause = "budget" if self._parts.budget.for_learning <= 0 else cause
        cause, trouble = self._trouble or (cause, "")
        problems = sampling_problems(final.samples)
        problems += emulation_problems(final, latest, trouble, waived, cause, **self._facts)
        if findings and findings.population and not problems:
            problems = unvisited(final.samples, findings.population, self._model.names)
        warnings = broadcast(self._team, partial(cutting_failures, emulated, final.samples))
        replicas = broadcast(self._team, partial(replicate, emulated, final, latest, self._rng))
        return Outcome(final, problems, self._warm_up.near_start, audits, replicas, warnings)
