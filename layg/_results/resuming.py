"""Decides what a run does with the folder that it is given."""

import json
import re
import secrets
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array, Samples
from layg._core.settings import Learning
from layg._core.writing import plain
from layg._exact.evaluator import Evaluator
from layg._model.model import Model
from layg._results.folder import RunFolder
from layg._results.result import Result

_PROBES = 8  # stored points: a change of the data or priors shows at nearly any
_OUR_MODULE = re.compile(r'"class": "(layg(?:_backends|_samplers|_likelihoods)?)\.(?:\w+\.)*')


@dataclass(frozen=True)
class Plan:
    seed: int
    identity: str
    """Marks the run's files in the store. A resumed run keeps it."""
    earlier: dict[str, Any] = field(default_factory=dict)
    """`run.json`, if the run is resumed."""


def make_plan(folder: RunFolder | None, seed: int | None, resume: bool, force: bool) -> Plan:
    if folder and not (resume or force) and folder.has_results():
        raise InputError(
            f"{folder.path} already holds results. Continue them with --resume (resume=True), "
            "replace them with --force (force=True), or choose another folder."
        )
    earlier = (folder.read_json("run.json") if folder and resume else None) or {}
    if folder and resume and not earlier and folder.has_results():
        raise InputError(
            f"{folder.path} holds results, but no run.json to resume from. "
            "Replace them with --force (force=True), or choose another folder."
        )
    if seed is None:
        seed = earlier.get("seed", secrets.randbits(32))
    same = earlier.get("seed") == seed and earlier.get("identity")
    return Plan(seed, same or secrets.token_hex(8), earlier)


def fingerprint(model: Model, evaluator: Evaluator, samples: Samples) -> dict[str, Any]:
    """The posterior at a few stored points. It changes with the data, priors or derived values."""
    slow = evaluator.latest(_PROBES)
    rows = np.linspace(0, len(samples.points) - 1, len(slow)).astype(int)
    points = model.join(slow, samples.points[rows][:, model.fast])
    record: dict[str, Any] = plain({"points": points, "values": _probe(model, evaluator, points)})
    return record


def finished_result(
    folder: RunFolder, plan: Plan, description: dict[str, Any], model: Model, evaluator: Evaluator
) -> Result | None:
    """The folder's result, if it can be trusted and answers the very question that is asked."""
    earlier = plan.earlier
    if "fingerprint" not in earlier or _question(earlier) != _question(description):
        return None
    points, values = (np.array(earlier["fingerprint"][k], float) for k in ("points", "values"))
    now = _probe(model, evaluator, points)
    if not np.isfinite(now).any() or not np.allclose(now, values, 1e-9, 0, equal_nan=True):
        return None
    result = folder.read_result()
    return result if result and result.trusted else None


def _question(description: dict[str, Any]) -> Any:
    """What a run was asked, in a form that does not depend on the release that asked it.

    An option of `Learning` that did not exist yet has its default, and our classes may have moved.
    """
    settings = description["settings"]
    defaults = {option.name: option.default for option in fields(Learning)}
    settings = settings | {"learning": settings["learning"] and defaults | settings["learning"]}
    text = _OUR_MODULE.sub(r'"class": "\1.', json.dumps(settings))
    return description["parameters"], description["seed"], json.loads(text)


def _probe(model: Model, evaluator: Evaluator, points: Array) -> Array:
    """Shape (q, 1 + k): ln(posterior) and the derived values, or NaN where they are not known."""
    values = np.full((len(points), 1 + len(model.derived)), np.nan)
    for row, point in enumerate(points[:, None]):
        output = evaluator.peek(point[0, model.slow])
        if output is not None and np.isfinite(prior := model.log_prior(point)[0]):
            values[row, 0] = prior + model.score(output[None], point)[0]
            if np.isfinite(values[row, 0]):
                values[row, 1:] = model.derive(output[None], point)[0]
    return np.where(np.isfinite(values), values, np.nan)
