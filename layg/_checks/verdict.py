"""Says in plain words why a result cannot be trusted, and what to try."""

from dataclasses import dataclass, field

from layg._checks.audit import Audit
from layg._checks.replicas import Replicas
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted
from layg._core.records import Samples

_ROUGH = (
    "If the model has steps or numerical noise, make it smoother or more precise, raise the "
    "tolerance above the noise, or sample exactly, with "
    'layg.create("sampler", "metropolis", exact=True, ess=1000).'
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a run found. It is the same on every rank."""

    final: Reweighted
    problems: list[str]
    """Why the result cannot be trusted, and what to try. Empty if it can."""
    audits: list[Audit] = field(default_factory=list)
    """In order. The last, if there is any, judges these samples."""
    replicas: Replicas | None = None
    """Draws of the emulator's error at these samples, if any was emulated and it is known."""


def sampling_problems(samples: Samples) -> list[str]:
    return [] if samples.converged else [samples.reason or "The sampler did not converge."]


def emulation_problems(
    final: Reweighted,
    audit: Audit | None,
    trouble: str,
    waived: int,
    calls: int,
    budget: int | None,
) -> list[str]:
    """`trouble` is what the warm-up could not put right. The gate refused `waived` in vain."""
    faults = []
    if audit and not audit.passed:
        faults.append(f"The audit failed: {audit.complaint}.")
    if trouble:
        faults.append(f"The warm-up did not finish: {trouble}.")
    elif waived:
        faults.append(f"{waived} points were emulated although their error may be too large.")
    if final.efficiency < LEAST_EFFICIENCY:
        faults.append("The emulator changed too much during sampling for the samples to follow it.")
    if faults:
        spent = f"The run made {calls} exact calls"
        advice = (
            f"{spent} of a budget of {budget}. To go further, raise Learning(max_exact_calls=...) "
            "and run again with --force: every exact call in the store is reused."
            if budget
            else f"{spent}."
        )
        faults.append(f"{advice} {_ROUGH}")
    return faults
