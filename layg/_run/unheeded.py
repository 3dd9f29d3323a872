"""Says which of the user's settings a run has not heeded, and why."""

from dataclasses import fields, replace
from typing import Any

from layg._core.protocols import Sampler
from layg._core.settings import Learning, given, store_alone
from layg._model.coarse import coarse_of
from layg._parallel.workers import Workers
from layg._run.parts import Parts

# What a best fit takes from a way of learning that has no warm-up.
_KEPT_BY_A_FIT = ("acquisition", "sharing", "store", "max_exact_calls")
_NO_WARM_UP = "only the warm-up uses it, and there was none"


def unheeded_by_run(
    parts: Parts, sampler: Sampler, workers: Workers | None, summary: dict[str, Any]
) -> list[str]:
    """Warnings for a finished run."""
    notes, learning = [], parts.learning
    chains = getattr(sampler, "chains", None)
    chosen = isinstance(chains, int) and chains != getattr(type(sampler), "chains", chains)
    if chosen and summary["ranks"] > 1 and summary["chains"] not in (None, chains):
        notes.append(_note(f"chains={chains}", f"the ranks ran {summary['chains']} between them"))
    if learning:
        notes += _of_audit(learning, parts, summary)
        notes += _of_size(learning, parts, exact=bool(getattr(sampler, "exact", False)))
    if coarse_of(parts.model.likelihood) and not (learning and learning.warm_up):
        notes.append(_note("coarse", _NO_WARM_UP))
    if learning and store_alone(learning):
        notes += _of_store_alone(learning, parts)
    if learning and not learning.warm_up:
        if learning.acquisition != Learning.acquisition:
            notes.append(_note("acquisition", _NO_WARM_UP))
        if workers and workers.count > 1 and not getattr(sampler, "exact", False):
            why = "without a warm-up, each point is learned before the next is computed"
            notes.append(_note(f"workers={workers.count}", f"{why}, so only the audit used them"))
    return notes


def unheeded_by_lending(learning: Learning | None, sampler: Sampler, explore: bool) -> list[str]:
    """Warnings for `Run.posterior`, which runs none of the `Run`'s own sampler."""
    notes = []
    if explore and not (learning and learning.warm_up):
        notes.append(_note("explore=True", "the warm-up makes the search, and there was none"))
    if getattr(sampler, "exact", False) and learning:
        why = "your own sampler took the place of the Run's, and was given the emulated posterior"
        notes.append(_note("exact=True", why))
    return notes


def learning_for_fit(learning: Learning | None) -> Learning:
    """A search needs the default method, and sets no calls aside for an audit."""
    if learning and learning.warm_up:
        return replace(learning, audit=False)
    kept = {name: getattr(learning, name) for name in _KEPT_BY_A_FIT} if learning else {}
    return Learning(audit=False, **kept)


def unheeded_by_fit(learning: Learning | None, parts: Parts) -> list[str]:
    """Warnings for a best fit or a profile, which was asked to follow this `learning`."""
    why = "a search for a maximum calls the theory alone, from any posterior that has been sampled"
    notes = [_note("coarse", why)] if coarse_of(parts.model.likelihood) else []
    if not learning:
        why = "an emulator guides every search for a maximum, whose values are exact all the same"
        return [*notes, _note("learning=None", why)]
    aims = [name for name in given(learning) if name != "max_exact_calls"]
    aims += ["audit"] * (learning.audit > 1)
    if aims:
        why = "the theory confirms a maximum to 0.01 in ln L, or 0.05 in a profile, with no audit"
        notes.append(_note(_listed(learning, aims), why))
    if learning.warm_up:
        return notes + _of_size(learning, parts, exact=False)
    dropped = [
        field.name
        for field in fields(learning)
        if getattr(learning, field.name) != getattr(parts.learning, field.name)
        and field.name not in ("accuracy", "tolerance", "audit")
    ]
    why = "a search for a maximum needs the default method"
    return [*notes, _note(_listed(learning, dropped), why)]


def _of_store_alone(learning: Learning, parts: Parts) -> list[str]:
    notes, archive = [], parts.evaluator.archive
    if learning.explore or parts.model.unstarted:
        notes.append(
            "With max_exact_calls=0 the priors were not searched. If the new data or priors have "
            "a mode that the stored calls do not show, the result lacks it."
        )
    if archive and (count := len(archive.checked.accepted)) > 1:
        notes.append(
            f"The store has results from {count} sources that no call has compared, and with "
            "max_exact_calls=0 none can. Make sure that they are all of one theory."
        )
    return notes


def _of_audit(learning: Learning, parts: Parts, summary: dict[str, Any]) -> list[str]:
    notes, audit = [], summary["audit"]
    if learning.audit > 1 and not audit:
        notes.append(
            _note(f"audit={learning.audit}", "no sample was emulated, so none was audited")
        )
    elif audit and learning.audit > max(audit["points"], 1):
        why = f"the audit had only {audit['points']} points"
        if parts.budget.left <= 0:
            why += f", as the budget of {parts.budget.limit} was spent. Raise max_exact_calls"
        notes.append(_note(f"audit={learning.audit}", why))
    if "accuracy" in given(learning) and not learning.audit and summary["accuracy"] is None:
        why = "with audit=False, nothing checks that it was reached"
        notes.append(_note(f"accuracy={learning.accuracy:g}", why))
    return notes


def _of_size(learning: Learning, parts: Parts, *, exact: bool) -> list[str]:
    """Of the least number of exact points, and the most."""
    notes, evaluator, budget = [], parts.evaluator, parts.budget
    if (
        parts.surrogate
        and parts.surrogate.fitted.ready
        and len(evaluator.table) < learning.min_points
    ):
        why = f"the emulator was used with only {len(evaluator.table)} exact points"
        notes.append(_note(f"min_points={learning.min_points}", why))
    if "max_exact_calls" in given(learning) and budget.left < 0:
        why = (
            "it limits only the warm-up when exact=True"
            if exact
            else "too little was learned within it"
        )
        why += f", and the run made {budget.spent} exact calls"
        notes.append(_note(f"max_exact_calls={budget.limit}", why))
    return notes


def _listed(learning: Learning, names: list[str]) -> str:
    return ", ".join(f"{name}={getattr(learning, name)!r:.40}" for name in names)


def _note(setting: str, why: str) -> str:
    return f"Not heeded: {setting}. {why[0].upper()}{why[1:]}."
