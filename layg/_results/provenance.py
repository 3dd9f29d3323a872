"""What made a run: its priors, its likelihood's options, its configuration and its packages."""

import json
import math
import sys
import warnings
from importlib import metadata
from typing import Any

import numpy as np

from layg._core.parameters import Parameter
from layg._core.registry import options_of
from layg._core.weights import worth
from layg._model.model import Model

_LONGEST = 300  # characters of an option that is not plain data
_DRAWS = 2000  # from the prior: they give the mass that a mild cut leaves to 1 or 2%
_FEWEST = 20  # effective draws, under which not even the error of that mass is known
_UNMEASURED: dict[str, float | None] = {"log_mass": None, "error": None}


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
    points = model.prior.transform(np.random.default_rng(0).random((_DRAWS, len(model.names))))
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        try:
            logs = model.true_log_prior(points) - model.prior.log_density(points)
        except Exception:  # it need not work far from the posterior
            return _UNMEASURED.copy()
        logs = np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)
        factors = np.exp(logs - logs.max())
        if not worth(factors) >= _FEWEST:
            return _UNMEASURED.copy()
    error = factors.std() / factors.mean() / math.sqrt(_DRAWS)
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
