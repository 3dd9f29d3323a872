"""The last step of a posterior: every criterion of the verdict, and the accuracy reached."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from layg._checks.audit import Audit
from layg._checks.evidence import bridge, corrected
from layg._checks.free import cutting_failures, cutting_penalty, unvisited
from layg._checks.replicate import replicate
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted
from layg._checks.verdict import Outcome, convergence, remedy
from layg._design.known import Known
from layg._steps.state import FINISHED, Move, State

_LEARNING = ("peak", "tests", "density", "tails", "edge")


def verdict(state: State, known: Known, rng: np.random.Generator) -> Move:
    assert state.sampled and state.sampled.final
    emulator, final, audits = known.emulator, state.sampled.final, list(state.checks.audits)
    if not final.samples.log_evidence and emulator.surrogate.ready:
        evidence = bridge(emulator, final.samples, rng)
        final = replace(final, samples=replace(final.samples, log_evidence=evidence))
    criteria, trouble = convergence(final.samples), state.trouble
    criteria["search"] = f"The search did not finish: {trouble.text}." if trouble else ""
    aim = "tolerance" if emulator.surrogate.gated else "accuracy"
    facts: dict[str, Any] = {"calls": known.spent, "budget": known.limit, "aim": aim}
    if final.samples.exact:  # no error of the emulator's can harm these, but a missed mode can
        if not (trouble and trouble.cause == "search"):
            criteria["search"] = ""
        advice = [remedy("search", **facts)] if criteria["search"] else []
        return Move(state.to(FINISHED, outcome=Outcome(final, criteria, advice, accuracy=0.0)))

    latest = audits[-1] if audits else None
    final = corrected(final, latest) if latest else final
    emulation = _emulation(state, known, final, latest)
    advice, needed = [], _calls_needed(state, known, latest)
    if any(emulation.values()) or trouble:
        advice.append(remedy(_cause(state, known), needed, **facts))
        if lost := known.trials.tally()["given up"]:
            advice.append(f"Of its trials, {lost} were given up, and those count in the budget.")
    population = state.findings and state.findings.population
    whole = not (advice or criteria["convergence"])
    reach = unvisited(final.samples, population, known.model.names) if population and whole else ""
    outcome = Outcome(
        final,
        criteria | emulation | {"reach": reach},
        advice,
        audits if known.learning.audit else [],
        replicate(emulator, final, latest, rng),
        cutting_failures(emulator, final.samples) + cutting_penalty(emulator, known.scores),
        latest.reached if latest else None if final.emulated.any() else 0.0,
        needed if advice else 0,
    )
    return Move(state.to(FINISHED, outcome=outcome))


def _emulation(
    state: State, known: Known, final: Reweighted, audit: Audit | None
) -> dict[str, str]:
    """The criteria that the emulator must meet, each with its complaint or nothing."""
    lacks, waived = dict(state.refinement.lacks) if state.refinement else {}, state.checks.waived
    if (
        audit and not known.emulator.surrogate.gated
    ):  # which has judged the accuracy on far more points
        lacks.pop("accuracy", None)
    if len(known.table) >= known.learning.min_points:
        lacks.pop("size", None)
    failed = f"The audit failed: {audit.complaint}." if audit and not audit.passed else ""
    criteria = {"audit": failed} | dict.fromkeys(_LEARNING if state.refinement else (), "")
    criteria |= {name: f"The learning did not finish: {text}." for name, text in lacks.items()}
    if known.store_alone and state.refinement and state.refinement.abrupt:
        criteria["step"] = "The stored calls show signs of a step, which only new ones can audit."
    if known.emulator.surrogate.gated:
        text = f"{waived} points were emulated although their error may be too large."
        criteria["gate"] = text if waived and not lacks else ""
    changed = "The emulator changed too much during sampling for the samples to follow it."
    return criteria | {"reweighting": changed if final.efficiency < LEAST_EFFICIENCY else ""}


def _cause(state: State, known: Known) -> str:
    """Why the run stopped learning."""
    if known.calls_left <= 0:
        return "store" if known.store_alone else "budget"
    if state.trouble:
        return state.trouble.cause
    gave_up = state.findings and state.findings.gave_up
    return "rough" if gave_up or len(state.checks.audits) > 1 else "again"


def _calls_needed(state: State, known: Known, audit: Audit | None) -> int | None:
    """About how many more would make it trusted, if the learning so far can tell."""
    if not ((refinement := state.refinement) and audit) or known.emulator.surrogate.gated:
        return None
    factor = float(audit.bounds.max()) / known.learning.accuracy
    calls = refinement.record.calls_to_improve(len(known.emulator.surrogate.rows), factor)
    calls = max(calls, refinement.calls_due, 1)
    return math.ceil(calls) if math.isfinite(calls) else None
