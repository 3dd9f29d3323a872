"""Cobaya's parameters as layg's."""

import math
import re
from collections.abc import Collection

import numpy as np
from cobaya.conventions import get_chi2_label, get_chi2_name
from cobaya.model import Model

from layg import Parameter


def sampled(model: Model, slow: Collection[str]) -> list[Parameter]:
    """`ref` gives the start. `proposal` gives the width, or else the spread of `ref` does."""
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
                width=proposals[name] or (spread if spread and spread > 0 else None),
                fast=name not in slow,
                label=labels[name],
                periodic=bool(infos[name].get("periodic")),
            )
        )
    return parameters


def derived_labels(model: Model) -> dict[str, tuple[int, str]]:
    """Each derived column's label, and its place among Cobaya's derived values and then χ²s."""
    labels = model.parameterization.labels()
    names = [(name, labels[name]) for name in model.parameterization.derived_params()]
    for name in model.likelihood:
        names.append((get_chi2_name(re.sub(r"[\s*?]", "_", name)), get_chi2_label(name)))
    columns: dict[str, tuple[int, str]] = {}
    for place, (name, label) in enumerate(names):
        columns.setdefault(name, (place, label))
    return columns
