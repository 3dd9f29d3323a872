"""Decides what a run does with the folder that it is given."""

import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from layg._errors import InputError
from layg._files.folder import RunFolder
from layg._records import Array
from layg._running.result import Result
from layg._running.summary import plain
from layg._running.surface import Surface

_PROBES = 8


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


def fingerprint(surface: Surface, result: Result) -> dict[str, Any]:
    """The posterior at a few stored points. It changes with the data, priors or derived values."""
    slow = surface.ledger.latest(_PROBES)
    rows = np.linspace(0, len(result.samples) - 1, len(slow)).astype(int)
    points = surface.model.join(slow, result.samples[rows][:, surface.model.fast])
    record: dict[str, Any] = plain({"points": points, "values": _probe(surface, points)})
    return record


def finished_result(
    folder: RunFolder, plan: Plan, description: dict[str, Any], surface: Surface
) -> Result | None:
    """The folder's result, if it can be trusted and answers the very question that is asked."""
    earlier = plan.earlier
    if "fingerprint" not in earlier or any(
        earlier[part] != description[part] for part in ("parameters", "seed", "settings")
    ):
        return None
    points, values = (np.array(earlier["fingerprint"][k], float) for k in ("points", "values"))
    now = _probe(surface, points)
    if not np.isfinite(now).any() or not np.allclose(now, values, 1e-9, 0, equal_nan=True):
        return None
    result = folder.read_result()
    return result if result and result.trusted else None


def _probe(surface: Surface, points: Array) -> Array:
    """Shape (q, 1 + k): ln(posterior) and the derived values, or NaN where they are not known."""
    model = surface.model
    values = np.full((len(points), 1 + len(model.derived)), np.nan)
    for row, point in enumerate(points[:, None]):
        output = surface.ledger.peek(point[0, model.slow])
        if output is not None and np.isfinite(prior := model.log_prior(point)[0]):
            values[row, 0] = prior + model.score(output[None], point)[0]
            if np.isfinite(values[row, 0]):
                values[row, 1:] = model.derive(output[None], point)[0]
    return np.where(np.isfinite(values), values, np.nan)
