"""Which parameters are sampled and which are fixed, given the defaults and the user's changes."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from layg import InputError, Parameter

# The priors are those of the Planck papers. The starts and widths are round guesses.
LAMBDA_CDM = (
    Parameter("ombh2", (0.005, 0.1), start=0.0222, width=0.0002, label=r"\Omega_\mathrm{b} h^2"),
    Parameter("omch2", (0.001, 0.99), start=0.118, width=0.002, label=r"\Omega_\mathrm{c} h^2"),
    Parameter(
        "theta_MC_100", (0.5, 10.0), start=1.0412, width=0.0005, label=r"100\theta_\mathrm{MC}"
    ),
    Parameter("tau", (0.01, 0.8), start=0.065, width=0.01, label=r"\tau"),
    Parameter("logA", (1.61, 3.91), start=3.06, width=0.02, label=r"\ln(10^{10} A_\mathrm{s})"),
    Parameter("ns", (0.8, 1.2), start=0.96, width=0.005, label=r"n_\mathrm{s}"),
)
TENSOR_RATIO = Parameter("r", (0.0, 3.0), start=0.05, width=0.05, label="r")

# Each default is followed by the names that set the same thing in another way.
_ALTERNATIVES = (
    ("theta_MC_100", "H0", "cosmomc_theta", "thetastar"),
    ("logA", "As"),
    ("tau", "zrei"),
)


def choose(
    defaults: list[Parameter], changes: Mapping[str, Any]
) -> tuple[list[Parameter], dict[str, Any]]:
    """The sampled parameters, and the values of the fixed ones."""
    chosen: dict[str, Any] = {parameter.name: parameter for parameter in defaults}
    for names in _ALTERNATIVES:
        given = [name for name in names if name in changes]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} set the same thing. Give only one of them.")
        if given:
            chosen = {given[0] if name == names[0] else name: p for name, p in chosen.items()}
    chosen.update(changes)
    for name, value in chosen.items():
        if isinstance(value, Parameter) and value.name != name:
            raise InputError(
                f"{name}= was given a Parameter named {value.name!r}. They must match."
            )
    sampled = [value for value in chosen.values() if isinstance(value, Parameter)]
    return sampled, {name: v for name, v in chosen.items() if not isinstance(v, Parameter)}


def check_number(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(
            f"{name} must be a finite number, to fix it, or layg.Parameter({name!r}, prior), "
            f"to sample it, but is {value!r}."
        )


def tensor_ratio_at(wavenumber: float, values: Mapping[str, Any]) -> float:
    """The ratio of CAMB's primordial tensor and scalar spectra at a wavenumber in 1/Mpc.

    It is worked out from the parameters because an emulated value could fall below zero.
    """
    r, ns = values["r"], values["ns"]
    scalar_pivot, tensor_pivot = (
        values.get(f"pivot_{kind}", 0.05) for kind in ("scalar", "tensor")
    )
    if "nt" in values:
        nt, ntrun = values["nt"], values.get("ntrun", 0.0)
    else:  # The consistency relation of slow-roll inflation, to second order.
        nt, ntrun = -r / 8 * (2 - ns - r / 8), r / 8 * (r / 8 + ns - 1)

    def log_scalar(k: float) -> float:
        x = math.log(k / scalar_pivot)
        running = values.get("nrun", 0.0) / 2 + x * values.get("nrunrun", 0.0) / 6
        return float(x * (ns - 1 + x * running))

    x = math.log(wavenumber / tensor_pivot)
    log_tensor = log_scalar(tensor_pivot) + x * (nt + x * ntrun / 2)
    return float(r * math.exp(log_tensor - log_scalar(wavenumber)))
