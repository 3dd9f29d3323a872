"""The widths that a sampler's `covmat` gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model
from cobaya.tools import str_to_list

from layg import Array, InputError
from layg_likelihoods.cobaya._assembly import packages_path


def covmat_widths(info: Mapping[str, Any], model: Model) -> dict[str, float]:
    """For the sampled parameters that it names. The correlations are learned from the model."""
    options = next(iter((info.get("sampler") or {}).values()), None)
    if not isinstance(options, Mapping) or (given := options.get("covmat")) is None:
        return {}
    if isinstance(given, str) and given.lower() == "auto":
        if not (found := model.get_auto_covmat()):
            return {}
        given = str(Path(found["folder"], found["name"]))
    if isinstance(given, str):
        given = given.replace("{packages_path}", packages_path(info) or ".")
        names, matrix = _read(Path(given))
    else:
        names, matrix = options.get("covmat_params") or [], _as_matrix(given)
    place = given if isinstance(given, str) else "covmat (with covmat_params)"
    if matrix.shape != (len(names),) * 2 or not (np.diag(matrix) >= 0).all():
        raise InputError(f"{place} must hold a covariance matrix with a row for each of its names.")
    sds = dict(zip(names, np.sqrt(np.diag(matrix)).tolist(), strict=True))
    widths = {
        name: sds[known]
        for name, facts in model.parameterization.sampled_params_info().items()
        for known in [*str_to_list(facts.get("renames") or []), name]
        if known in sds
    }
    if not widths:
        raise InputError(f"{place} names none of the sampled parameters, but {', '.join(names)}.")
    return widths


def _read(path: Path) -> tuple[list[str], Array]:
    try:
        header, *rows = path.read_text(encoding="utf-8-sig").splitlines() or [""]
    except (OSError, UnicodeError) as error:
        raise InputError(f"The covmat {path} cannot be read: {error}.") from None
    if not header.startswith("#"):
        raise InputError(f"The covmat {path} must begin with # and the parameters' names.")
    cells = [row.partition("#")[0].split() for row in rows]
    return header.strip("#").split(), _as_matrix([row for row in cells if row])


def _as_matrix(rows: Any) -> Array:
    try:
        return np.array(rows, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        return np.empty(0)
