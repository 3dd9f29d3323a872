"""Decides what a run does with the folder that it is given."""

import contextlib
import json
import re
import secrets
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, key
from layg._core.settings import Learning
from layg._exact.evaluator import Evaluator
from layg._model.model import Model
from layg._results.folder import RunFolder
from layg._results.result import Result
from layg._results.resuming.fingerprint import Fingerprint
from layg._results.resuming.unmarked import still_holds
from layg._results.summary.provenance import provenance
from layg._store.store import Store
from layg._surrogate.recipe import RunSurrogate

MARK = "has_fingerprint"
"""In `run.json`. Without it, a fingerprint in the folder is left over from another run."""
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")
_OUR_MODULE = re.compile(r'"class": "(layg(?:_backends|_samplers|_likelihoods)?)\.(?:\w+\.)*')


class Finished(NamedTuple):
    result: Result
    fingerprint: Fingerprint


@dataclass(frozen=True)
class Start:
    seed: int
    identity: str
    """Marks the run's files in the store. A resumed run keeps it."""
    earlier: dict[str, Any] = field(default_factory=dict)
    """`run.json`, if the run is resumed."""


def choose_start(folder: RunFolder | None, seed: int | None, resume: bool, force: bool) -> Start:
    if folder and not (resume or force) and folder.has_results():
        raise InputError(
            f"{folder.path} already holds results. Continue them with --resume (resume=True), "
            "replace them with --force (force=True), or choose another folder."
        )
    earlier = (folder.read_json("run.json") if folder and resume else None) or {}
    if folder and resume and not earlier and folder.has_samples():
        raise InputError(
            f"{folder.path} holds results, but no run.json to resume from. "
            "Replace them with --force (force=True), or choose another folder."
        )
    if seed is None:
        seed = earlier.get("seed", secrets.randbits(32))
    same = earlier.get("seed") == seed and earlier.get("identity")
    return Start(seed, same or secrets.token_hex(8), earlier)


def finished_result(
    folder: RunFolder,
    start: Start,
    description: dict[str, Any],
    model: Model,
    evaluator: Evaluator,
    surrogate: RunSurrogate | None,
    *,
    untrusted: bool = False,
) -> Result | None:
    """The folder's result if it answers the very question asked, and is not `untrusted`."""
    result = folder.read_result(Result) if start.earlier else None
    if not (result and (result.trusted or untrusted)):
        return None
    if not _same_question(start.earlier, result.summary, description):
        return None
    if not start.earlier.get(MARK):
        return result if still_holds(start.earlier, result, model, evaluator, surrogate) else None
    fingerprint = Fingerprint.load(folder.path)
    holds = fingerprint and fingerprint.matches(model, evaluator, result, derived=True)
    if holds and fingerprint and len(fingerprint.failures) and is_replayed(description):
        left = set(map(key, stored_failures(folder, description)))
        holds = left.issuperset(map(key, fingerprint.failures))
    return result if holds else None


def is_replayed(description: dict[str, Any]) -> bool:
    """Whether a resumed run reads its results from the store as it goes, and not into its table."""
    settings = description["settings"]
    return not settings["learning"] or bool(settings["sampler"].get("exact"))


def stored_failures(folder: RunFolder, description: dict[str, Any]) -> Array:
    """The points (f, n) where the theory failed, and has not worked since."""
    named = (description["settings"]["learning"] or {}).get("store")
    return np.array([own.point for own in Store(named or folder.store).failures()])


def samples_to_begin_from(
    folder: RunFolder | None,
    latest: Finished | None,
    model: Model,
    surrogate: RunSurrogate | None,
    evaluator: Evaluator,
) -> Result | None:
    """The result in the folder, or else the latest, if it is trusted and is still the posterior."""
    with contextlib.suppress(InputError):
        if folder and (result := folder.read_result(Result)) and result.trusted:
            record = folder.read_json("run.json") or {}
            if not record.get(MARK):
                same = _same_priors(result.summary, {"provenance": provenance(model, None)})
                holds = same and still_holds(record, result, model, evaluator, surrogate)
                return result if holds else None
            fingerprint = Fingerprint.load(folder.path)
            latest = Finished(result, fingerprint) if fingerprint else None
    if not (latest and latest.result.trusted):
        return None
    same = _same_priors(latest.result.summary, {"provenance": provenance(model, None)})
    holds = same and latest.fingerprint.matches(model, evaluator, latest.result, derived=False)
    return latest.result if holds else None


def _same_question(
    record: dict[str, Any], summary: dict[str, Any], description: dict[str, Any]
) -> bool:
    """Whether a run was asked what is asked now, whichever release asked it."""
    then, now = _settings(summary), _settings(description)
    if "given" not in summary:
        now = _as_far_as(then, now)
    return (
        list(record["parameters"].items()) == list(description["parameters"].items())
        and (summary["seed"], then) == (description["seed"], now)
        and _same_aims(summary, description)
        and _same_priors(summary, description)
    )


def _settings(description: dict[str, Any]) -> Any:
    """An option of `Learning` that is newer has its default, and our classes may have moved."""
    settings = description["settings"]
    defaults = {option.name: option.default for option in fields(Learning)}
    settings = settings | {"learning": settings["learning"] and defaults | settings["learning"]}
    return json.loads(_OUR_MODULE.sub(r'"class": "\1.', json.dumps(settings)))


def _as_far_as(then: Any, now: Any) -> Any:
    """Today's settings without the arrays and objects that earlier releases left out."""
    if not (isinstance(then, dict) and isinstance(now, dict)):
        return now
    kept = [
        name
        for name, value in now.items()
        if name in then or not isinstance(value, dict | list | str)
    ]
    return {name: _as_far_as(then.get(name), now[name]) for name in kept}


def _same_aims(summary: dict[str, Any], description: dict[str, Any]) -> bool:
    """Some options count only if they are given. In older folders, the audit shows which were."""
    given, learning = description["given"], description["settings"]["learning"]
    if "given" in summary:
        return bool(summary["given"] == given)
    audit = summary["audit"] or {}
    if not (learning and "pointwise" in audit):
        return not (learning and learning["warm_up"] and "tolerance" in given)
    pointwise = "tolerance" in given or not learning["warm_up"]
    accuracy = "accuracy" in given or not pointwise
    return (audit["pointwise"], bool(audit.get("accuracy", accuracy))) == (pointwise, accuracy)


def _same_priors(summary: dict[str, Any], description: dict[str, Any]) -> bool:
    """With their starts and widths, which decide what mode is found, if the run recorded them."""
    return "provenance" not in summary or described_priors(summary) == described_priors(description)


def described_priors(record: dict[str, Any]) -> tuple[str, bool]:
    made = record["provenance"]
    return _ADDRESS.sub("", json.dumps(made["priors"])), "log_prior" in made["likelihood"]
