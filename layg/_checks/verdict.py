"""Says in plain words why a result cannot be trusted, and what to try."""

from dataclasses import dataclass, field

from layg._checks.audit import Audit
from layg._checks.replicas import Replicas
from layg._checks.reweight import LEAST_EFFICIENCY, Reweighted
from layg._core.records import Samples

_REMEDIES = {
    "budget": (
        "The run made {calls} exact calls of a budget of {budget}. To go further, raise "
        "Learning(max_exact_calls=...) and run again with --force: every exact call in the store "
        "is reused."
    ),
    "rough": (
        "More points have stopped helping, as happens with steps or much numerical noise. Make the "
        "theory smoother or more precise, ask for less with Learning({aim}=...), or sample "
        'exactly, with layg.create("sampler", "metropolis", exact=True, ess=1000).'
    ),
    "search": (
        "Give each parameter a start if you know where the posterior is, or narrow the priors, or "
        "raise Learning(max_exact_calls=...) from {budget} for more climbs."
    ),
    "again": "Run again with --force: the store now holds the points that showed this.",
}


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
    warnings: list[str] = field(default_factory=list)
    """What may be a mistake, though the result can be trusted for the model as it is."""


def sampling_problems(samples: Samples) -> list[str]:
    return [] if samples.converged else [samples.reason or "The sampler did not converge."]


def search_problems(trouble: tuple[str, str] | None, **facts: object) -> list[str]:
    """For exact samples, which no error of the emulator's can harm, but a missed mode can."""
    if not (trouble and trouble[0] == "search"):
        return []
    return [f"The warm-up did not finish: {trouble[1]}.", _REMEDIES["search"].format(**facts)]


def emulation_problems(
    final: Reweighted, audit: Audit | None, trouble: str, waived: int, cause: str, **facts: object
) -> list[str]:
    """`trouble` is what the warm-up could not put right. The gate refused `waived` in vain.

    `cause` is why the run stopped learning, and the `facts` fill in its remedy.
    """
    faults = []
    if audit and not audit.passed:
        faults.append(f"The audit failed: {audit.complaint}.")
    if trouble:
        faults.append(f"The warm-up did not finish: {trouble}.")
    elif waived:
        faults.append(f"{waived} points were emulated although their error may be too large.")
    if final.efficiency < LEAST_EFFICIENCY:
        faults.append("The emulator changed too much during sampling for the samples to follow it.")
    return [*faults, _REMEDIES[cause].format(**facts)] if faults else []
