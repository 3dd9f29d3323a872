"""Digests of what makes a theory the same theory, and a likelihood's data the same data."""

import contextlib
import hashlib
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.model import Model

from layg_likelihoods.cobaya._assembly import Assembly, Split

# These say how a component is found, run or connected to the others, and not what it computes.
_NO_BEARING = {"speed", "stop_at_error", "python_path", "packages_path", "version", "type"}
_NO_BEARING |= {"aliases", "params", "input_params", "output_params", "provides"}


def theory_settings(assembly: Assembly, split: Split) -> dict[str, str]:
    """One for each slow component's options, and for each input that is fixed or has a formula."""
    model, info = assembly.model, assembly.info
    blocks = {**(info.get("theory") or {}), **info["likelihood"]}
    found = {name: _digest(_options(blocks[name], model)) for name in split.slow if name in blocks}
    names = set().union(*map(assembly.takes, split.slow))
    names &= {*model.parameterization.input_params()}
    for name in sorted(names):
        names |= {*model.parameterization.input_dependencies.get(name, ())}
    for name in sorted(names):
        own = info["params"][name]
        found[name] = _digest(own.get("value") if isinstance(own, Mapping) else own)
    return found


def data_sets(assembly: Assembly) -> dict[str, str]:
    return {
        name: _digest([type(own), _options(assembly.info["likelihood"][name], assembly.model)])
        for name, own in assembly.model.likelihood.items()
        if not isinstance(own, AbsorbUnusedParamsLikelihood)
    }


def _options(block: Mapping[str, Any], model: Model) -> dict[str, Any]:
    options = {name: own for name, own in block.items() if name not in _NO_BEARING}
    packages = model.info().get("packages_path")
    if packages and isinstance(path := options.get("path"), str):
        options["path"] = path.removeprefix(packages)
    return {name: own for name, own in options.items() if own is not None}


def _digest(item: Any) -> str:
    return hashlib.sha256(repr(_plain(item)).encode()).hexdigest()[:16]


def _plain(item: Any) -> Any:
    """The same in any process, on any machine. A file counts by its contents."""
    if isinstance(item, Mapping):
        return sorted((str(key), repr(_plain(value))) for key, value in item.items())
    if isinstance(item, np.ndarray | np.generic):
        return _plain(item.tolist())
    if isinstance(item, list | tuple):
        return list(map(_plain, item))
    if isinstance(item, str | os.PathLike):
        with contextlib.suppress(OSError, ValueError):
            if Path(item).is_file():
                with Path(item).open("rb") as file:
                    return hashlib.file_digest(file, "sha256").hexdigest()
        return str(item)
    if isinstance(item, int | float):
        return float(item)
    if inspect.isfunction(item):
        # Its other variables may be counters and the like, which say nothing of the data.
        seen = inspect.getclosurevars(item)
        data = {**seen.globals, **seen.nonlocals}
        data = {name: own for name, own in data.items() if isinstance(own, np.ndarray | float)}
        constants = [own for own in item.__code__.co_consts if isinstance(own, int | float)]
        return item.__name__, _plain([data, constants, item.__defaults__])
    return item if item is None else (item if isinstance(item, type) else type(item)).__name__
