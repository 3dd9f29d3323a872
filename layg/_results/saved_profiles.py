"""The profiles in a run's folder, of this release or an earlier one."""

import dataclasses
import re
from pathlib import Path
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.records import Array
from layg._results.fits import BestFit, Profile
from layg._results.folder import RunFolder
from layg._results.profile_limits import Setting, with_intervals


def profile_stem(name: str) -> str:
    return "profile_" + re.sub(r"[^\w.+-]", "_", name)


def profile_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("profile_*.json"))


def read_profile(path: Path) -> Profile:
    data = RunFolder(path.parent).read_json(path.name) or {}
    try:
        return _profile(data)
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a profile that layg wrote: {error!r}.") from None


def _profile(data: dict[str, Any]) -> Profile:
    best, own = _fields(BestFit, data["best"]), _fields(Profile, data)
    best["derived"] = {name: float(_numbers(value)) for name, value in best["derived"].items()}
    own |= {name: _numbers(own[name], -np.inf) for name in ("log_likelihood", "log_posterior")}
    for kind in ("points", "derived"):
        own[kind] = {name: _numbers(values) for name, values in own.get(kind, {}).items()}
    own["values"] = _numbers(own["values"])
    own["confirmed"] = np.full(len(own["values"]), own.get("confirmed", own["trusted"]))
    own["best"] = BestFit(**best)
    profile = Profile(**own)
    return profile if "pieces" in own else with_intervals(profile, Setting(profile.best_value))


def _fields(kind: type[BestFit | Profile], data: dict[str, Any]) -> dict[str, Any]:
    return {own.name: data[own.name] for own in dataclasses.fields(kind) if own.name in data}


def _numbers(values: Any, null: float = np.nan) -> Array:
    """JSON has null for a number that is not finite."""
    return np.asarray(np.nan_to_num(np.array(values, dtype=float), nan=null))
