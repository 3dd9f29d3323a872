"""What a run found, and in plain words what to try if it cannot be trusted."""

from dataclasses import dataclass, field

from layg._checks.audit import Audit
from layg._checks.replicas import Replicas
from layg._checks.reweight import Reweighted
from layg._core.records import Samples

_REMEDIES = {
    "budget": (
        "The run made {calls} exact calls of a budget of {budget}{need}. To go further, raise "
        "Learning(max_exact_calls=...) or --max-exact-calls, and run again with --force: every "
        "exact call in the store is reused."
    ),
    "store": (
        "The fit has only the stored calls{need}. Where the theory can be called, run it with a "
        "budget in place of max_exact_calls=0: it pays only for what is lacking."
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
    """It is the same on every rank."""

    final: Reweighted
    criteria: dict[str, str]
    """Each that bears on this run, with its complaint, or nothing if it is met."""
    advice: list[str] = field(default_factory=list)
    audits: list[Audit] = field(default_factory=list)
    """In order. The last, if there is any, judges these samples."""
    replicas: Replicas | None = None
    """Draws of the emulator's error at these samples, if any was emulated and it is known."""
    warnings: list[str] = field(default_factory=list)
    """What may be a mistake, though the result can be trusted for the model as it is."""
    accuracy: float | None = None
    """In σ: how far emulation may have moved a mean, a width or a limit, if that is known."""
    calls_needed: int | None = 0
    """About how many more exact calls the emulator needs, likewise."""

    @property
    def problems(self) -> list[str]:
        """Why the result cannot be trusted, and what to try. Empty if it can."""
        return [*filter(None, self.criteria.values()), *self.advice]


def convergence(samples: Samples) -> dict[str, str]:
    """The one criterion that bears on every run."""
    reason = samples.reason or "The sampler did not converge."
    return {"convergence": "" if samples.converged else reason}


def remedy(cause: str, needed: int | None = None, **facts: object) -> str:
    """For a run that stopped learning for this cause. The `facts` fill it in."""
    need = f", and needs about {float(f'{needed:.2g}'):,.0f} more" if needed else ""
    return _REMEDIES[cause].format(need=need, **facts)
