"""A run's outcome in plain data, as `summary.json` holds it."""

import platform
from collections import Counter
from dataclasses import fields
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from layg._checks.audit import Audit
from layg._checks.free import cutting_fast_failures
from layg._checks.running import RunningAudit
from layg._checks.verdict import Outcome
from layg._core.protocols import Sampler
from layg._core.settings import Learning, given
from layg._core.writing import plain
from layg._design.guide import Guide
from layg._exact.calls import Counts
from layg._model.coarse import coarse_of
from layg._model.model import Model
from layg._results.folder import FORMAT
from layg._results.limits import limits
from layg._results.summary.coarse import describe_coarse
from layg._results.summary.moments import moment_errors, moments
from layg._results.summary.options import class_name, setting
from layg._surrogate.influence import STATISTICS

_REASONS = 20  # kinds of failure that are listed, as each message may differ
_POINTS_PER_REASON = 3  # enough to repeat the failure: the store has them all
_LIBRARIES = ("layg-inference", "numpy", "scipy", "numba")


class Tally(NamedTuple):
    """What a run has cost, over all its ranks."""

    counts: Counts
    likelihood_calls: int
    failures: Counter[str]
    fast_failures: Counter[str]
    failed_points: list[dict[str, Any]]
    seconds: float
    probe_failures: Counter[str]
    """Of the fast part at the fingerprint's probes, which say nothing of the posterior."""
    rounds: int
    """The batches of exact calls that had to be waited for, one after another."""
    guide: Guide | None = None


def describe_run(
    model: Model, sampler: Sampler, learning: Learning | None, seed: int, ranks: int
) -> dict[str, Any]:
    """What is known before a run starts."""
    parameters: dict[str, Any] = {
        p.name: {"label": p.label, "derived": False, "fast": p.fast, "range": p.bounds}
        for p in model.parameters
    }
    for name in (p.name for p in model.parameters if p.periodic):
        parameters[name]["periodic"] = True
    for derived in model.derived:
        parameters[derived.name] = {"label": derived.label, "derived": True}
    versions = {name: metadata.version(name) for name in _LIBRARIES}
    coarse = {"coarse": True} if coarse_of(model.likelihood) else {}
    description: dict[str, Any] = plain(
        {
            "format": FORMAT,
            "parameters": parameters,
            "seed": seed,
            "ranks": ranks,
            "settings": {
                "likelihood": {"class": class_name(model.likelihood), **coarse},
                "sampler": setting(sampler),
                "learning": learning
                and {
                    f.name: setting(getattr(learning, f.name), learns=True)
                    for f in fields(learning)
                },
            },
            "given": given(learning) if learning else [],
            "versions": {"python": platform.python_version(), **versions},
        }
    )
    return description


def summarise(
    description: dict[str, Any], outcome: Outcome, tally: Tally, near_start: list[str]
) -> dict[str, Any]:
    """The description with the results added. Some parameters were searched only `near_start`."""
    final, samples = outcome.final, outcome.final.samples
    weights = samples.weights
    columns = np.hstack([samples.points, final.derived])
    errors = moment_errors(samples, final.derived, final.errors, outcome.replicas)
    described = description["parameters"].items()
    counts, kinds = tally.counts, ("total", "repeated", "emulated", "exact", "failed")
    calls = {kind: getattr(counts, kind) for kind in kinds}
    calls["coarse"] = tally.guide.use.calls if tally.guide else 0
    results: dict[str, Any] = {
        "parameters": {
            name: moments(values, weights) | limits(values, weights, facts) | own | facts
            for (name, facts), values, own in zip(described, columns.T, errors, strict=True)
        },
        "trusted": not outcome.problems,
        "accuracy": outcome.accuracy,
        "criteria": {name: not complaint for name, complaint in outcome.criteria.items()},
        "calls_needed": outcome.calls_needed,
        "problems": outcome.problems,
        "warnings": outcome.warnings + cutting_fast_failures(tally.fast_failures, counts.total),
        "searched_near_start": near_start,
        "converged": samples.converged,
        "r_hat": samples.r_hat,
        "ess": samples.ess,
        "samples": len(samples.points),
        "chains": None if samples.chains is None else len(np.unique(samples.chains)),
        "calls": calls | {"likelihood": tally.likelihood_calls, "rounds": tally.rounds},
        "failures": _commonest(tally.failures),
        "failed_points": tally.failed_points,
        "fast_failures": _commonest(tally.fast_failures + tally.probe_failures),
        "audit": _audit(outcome.audits[-1]) if outcome.audits else None,
        "earlier_audits": [_audit(audit) for audit in outcome.audits[:-1]],
        "log_evidence": samples.log_evidence and samples.log_evidence._asdict(),
        "seconds": {"total": tally.seconds, "exact": counts.exact_seconds},
    }
    if tally.guide:
        results |= describe_coarse(tally.guide, results)
    rest = {name: value for name, value in description.items() if name not in results}
    summary: dict[str, Any] = plain({"format": FORMAT, **results, **rest})
    return summary


def list_failures(failures: dict[bytes, str], names: list[str]) -> list[dict[str, Any]]:
    """The first few points that failed in each way."""
    seen, listed = Counter[str](), list[dict[str, Any]]()
    for point, reason in failures.items():
        seen[reason] += 1
        if seen[reason] <= _POINTS_PER_REASON and len(listed) < _REASONS * _POINTS_PER_REASON:
            listed.append(
                {"point": dict(zip(names, np.frombuffer(point), strict=True)), "reason": reason}
            )
    return listed


def _commonest(failures: Counter[str]) -> dict[str, int]:
    listed = dict(failures.most_common(_REASONS))
    rest = failures.total() - sum(listed.values())
    return listed | {"other reasons": rest} if rest else listed


def _audit(audit: Audit) -> dict[str, Any]:
    names = "points sd passed complaint offset tolerance derived_error differences predicted"
    shifts = {
        name: {
            statistic: {"shift": shift, "error": error}
            for statistic, shift, error in zip(STATISTICS, *rows, strict=True)
        }
        for name, *rows in zip(audit.names, audit.shifts, audit.errors, strict=True)
    }
    names += " weights accuracy missable pareto_k noise"
    return {name: getattr(audit, name) for name in names.split()} | {
        "shifts": shifts,
        "pointwise": audit.pointwise,
        "running": isinstance(audit, RunningAudit),
    }
