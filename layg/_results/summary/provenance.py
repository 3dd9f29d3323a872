"""What made a run: its priors, its likelihood's options, its configuration and its packages."""

import json
import math
import sys
from importlib import metadata
from typing import Any

import numpy as np

from layg._core.parameters import Parameter
from layg._core.registry import options_of
from layg._core.weights import worth
from layg._model.model import Model
from layg._results.summary.constraints import joint_prior_draws

_LONGEST = 300  # characters of an option that is not plain data
_FEWEST = 20  # effective draws, under which not even the error of that mass is known


def provenance(model: Model, config: dict[str, str] | None) -> dict[str, Any]:
    described = getattr(model.likelihood, "describe", None)
    options = options_of(model.likelihood) | (described() if callable(described) else {})
    return {
        "priors": {parameter.name: _prior(parameter) for parameter in model.parameters},
        "joint_prior": _joint_mass(model) if getattr(model.likelihood, "log_prior", None) else None,
        "likelihood": json.loads(json.dumps(options, default=_text, skipkeys=True)),
        "config": config,
        "packages": packages(),
    }


def packages() -> dict[str, str]:
    """The version of every installed package that has been imported, and so of the theory's."""
    found = {}
    for name, module in sorted(sys.modules.copy().items()):
        if "." in name or name.startswith("_") or name in sys.stdlib_module_names:
            continue
        version = getattr(module, "__dict__", {}).get("__version__")
        if not isinstance(version, str):
            version = next((own.version for own in metadata.distributions(name=name)), None)
        if version:
            found[name] = version
    return found


def _joint_mass(model: Model) -> dict[str, float | None]:
    """ln of the prior's integral, with its joint factor. ln Z is too high by this."""
    logs = joint_prior_draws(model)[1]
    if logs.max() == -np.inf or not worth(factors := np.exp(logs - logs.max())) >= _FEWEST:
        return {"log_mass": None, "error": None}
    error = factors.std() / factors.mean() / math.sqrt(len(logs))
    return {"log_mass": float(logs.max() + np.log(factors.mean())), "error": float(error)}


def _prior(parameter: Parameter) -> str:
    prior = parameter.prior
    if parameter.uniform:
        text = "uniform from {!r} to {!r}".format(*parameter.bounds)
    elif family := getattr(getattr(prior, "dist", None), "name", None):
        arguments = [*map(str, prior.args), *(f"{k}={v}" for k, v in prior.kwds.items())]
        text = f"{family}({', '.join(arguments)})"
    else:
        text = _text(prior)
    guesses = {"start": parameter.start, "width": parameter.width}
    return text + "".join(f", {name} {x}" for name, x in guesses.items() if x is not None)


def _text(value: object) -> str:
    if isinstance(value, Parameter):
        return _prior(value)
    return " ".join(str(value).split())[:_LONGEST]
