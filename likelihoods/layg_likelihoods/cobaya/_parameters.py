"""Cobaya's parameters as layg's."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np
from cobaya.conventions import get_chi2_label, get_chi2_name
from cobaya.model import Model

from layg import Array, Parameter


def sampled(model: Model, widths: Mapping[str, float]) -> list[Parameter]:
    """`ref` gives the start. The width is from `widths`, `proposal`, or the spread of `ref`."""
    labels = model.parameterization.labels()
    proposals = model.parameterization.get_sampled_params_proposals()
    infos, parameters = model.parameterization.sampled_params_info(), []
    for name, prior, ref in zip(
        model.prior.params, model.prior.pdf, model.prior.ref_pdf, strict=True
    ):
        low, high = map(float, prior.support())
        if isinstance(ref, float):
            start, spread = None if math.isnan(ref) else ref, None
        else:
            lower, median, upper = ref.ppf([0.16, 0.5, 0.84])
            start, spread = float(np.clip(median, low, high)), float(upper - lower) / 2
        parameters.append(
            Parameter(
                name,
                (low, high) if prior.dist.name == "uniform" else prior,
                start=start,
                width=widths.get(name) or proposals[name] or spread or None,
                label=labels[name],
                periodic=bool(infos[name].get("periodic")),
            )
        )
    return parameters


def trial_points(model: Model, parameters: Sequence[Parameter]) -> Array:
    """Shape (2, d): the start, and a point one width from it, toward the middle of the prior."""
    points = []
    for parameter, prior in zip(parameters, model.prior.pdf, strict=True):
        lower, median, upper = prior.ppf([0.4, 0.5, 0.6])
        start = median if parameter.start is None else parameter.start
        step = min(parameter.width or math.inf, (upper - lower) / 2)
        points.append([start, start + math.copysign(step, median - start)])
    return np.array(points, dtype=float).T.copy()


def derived_labels(model: Model) -> dict[str, tuple[int, str]]:
    """Each derived column's label, and its place among Cobaya's derived values and then χ²s."""
    labels = model.parameterization.labels()
    names = [(name, labels[name]) for name in model.parameterization.derived_params()]
    for name in model.likelihood:
        names.append((column_name(name), get_chi2_label(name)))
    columns: dict[str, tuple[int, str]] = {}
    for place, (name, label) in enumerate(names):
        columns.setdefault(name, (place, label))
    return columns


def column_name(likelihood: str) -> str:
    """That of its χ², among our derived parameters."""
    return str(get_chi2_name(re.sub(r"[\s*?]", "_", likelihood)))
