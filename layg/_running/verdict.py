"""Says in plain words why a result cannot be trusted, and what to try."""

from layg._running.audit import Audit
from layg._running.settle import Settled
from layg._running.surface import Surface

_ROUGH = (
    "If the model has steps or numerical noise, make it smoother or more precise, raise the "
    "tolerance above the noise, or sample exactly, with "
    'layg.create("sampler", "metropolis", exact=True, ess=1000).'
)


def problems(
    surface: Surface, settled: Settled, audit: Audit | None, trouble: str, least_efficiency: float
) -> list[str]:
    """Every rank calls it. `trouble` is what the warm-up could not put right."""
    samples, learner, ledger = settled.samples, surface.learner, surface.ledger
    found = [] if samples.converged else [samples.reason or "The sampler did not converge."]
    if not learner or samples.exact:
        return found

    faults = []
    if audit and not audit.passed:
        faults.append(f"The audit failed: {audit.complaint}.")
    if trouble:
        faults.append(f"The warm-up did not finish: {trouble}.")
    elif waived := sum(ledger.team.allgather(surface.waived)):
        faults.append(f"{waived} points were emulated although their error may be too large.")
    if settled.efficiency < least_efficiency:
        faults.append("The emulator changed too much during sampling for the samples to follow it.")
    if faults:
        budget = learner.learning.max_exact_calls
        spent = f"The run made {ledger.spent} exact calls"
        advice = (
            f"{spent} of a budget of {budget}. To go further, raise Learning(max_exact_calls=...) "
            "and run again with --force: every exact call in the store is reused."
            if budget
            else f"{spent}."
        )
        faults.append(f"{advice} {_ROUGH}")
    return found + faults
