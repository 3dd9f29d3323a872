"""What is kept of a component's state: as little as will do, and smooth in the parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.theories.camb import CAMB
from cobaya.theories.classy import classy
from cobaya.theory import Theory
from scipy.interpolate import make_interp_spline

from layg import Array
from layg_likelihoods.cobaya._layout import Columns

_BOOKKEEPING = ("params", "dependency_params", "derived")
_SPECTRA = ("Cl", "unlensed_Cl", "lensed_scal_Cl")
# The columns of CAMB's tables, each named by its letters in alphabetical order.
_CMB_COLUMNS, _LENSING_COLUMNS = ("tt", "ee", "bb", "et"), ("pp", "pt", "ep")
# Wavenumbers in 1/Mpc, and the points in each decade above them. The baryon wiggles need the most.
_K_DENSITIES = ((1e-5, 12), (5e-3, 120), (1.0, 30))
_K_MARGIN = 2.0
_LARGEST_Z_STEP = 0.05  # in ln(1 + z)


def is_opaque(product: str) -> bool:
    """Whether a product is a Boltzmann code's own object, or a table on that code's moving grid."""
    return product in ("CAMBdata", "CAMB_transfers") or product.startswith("CLASS_")


def is_boltzmann_code(component: Theory) -> bool:
    return isinstance(component, CAMB | classy)


def is_regridded(component: Theory) -> bool:
    """Whether `products` moves a power spectrum of this component to another grid."""
    return is_boltzmann_code(component) and any(map(_is_power, component.requested()))


def products(component: Theory, state: Mapping[Any, Any]) -> dict[Any, Any]:
    """The results in a state, but for derived parameters, in the same order in every process."""
    kept = {key: value for key, value in _ordered(state).items() if key not in _BOOKKEEPING}
    if "logp" in kept:
        kept["logp"] = float(np.ravel(kept["logp"])[0])
    if not is_boltzmann_code(component):
        return kept
    requests = component.requested()
    for key, value in kept.items():
        if _is_power(key):
            k, z, power = value
            kept[key] = regrid(k, z, power, requests[key], moving_z=isinstance(component, classy))
        elif key in _SPECTRA and isinstance(component, CAMB):
            kept[key] = _trim(value, requests[key])
        elif isinstance(value, Mapping):
            kept[key] = _ordered(value)
    return kept


def regrid(
    k: Array, z: Array, power: Array, request: Mapping[str, Any], *, moving_z: bool
) -> tuple[Array, Array, Array]:
    """P (z, k) on a grid that depends only on the request. The codes' own move with the model."""
    new_k, new_z = _wavenumbers(_K_MARGIN * request["k_max"]), np.asarray(z, dtype=float)
    sign = np.sign(power.flat[0])
    logarithmic = bool((sign * power > 0).all())
    values = np.log(sign * power) if logarithmic else power

    # Beyond the code's range, continue the last step in a straight line, as Cobaya does.
    old, new = np.log(k), np.log(new_k)
    inside = (new >= old[0]) & (new <= old[-1])
    cubic, linear = (make_interp_spline(old, values, order, axis=1)(new) for order in (3, 1))
    values = np.where(inside, cubic, linear)
    if moving_z:
        order, new_z = np.argsort(z), _redshifts(np.asarray(request["z"], dtype=float))
        values = make_interp_spline(z[order], values[order], min(3, len(z) - 1))(new_z)
    return new_k, new_z, sign * np.exp(values) if logarithmic else values


def _wavenumbers(k_max: float) -> Array:
    edges = [k for k, _ in _K_DENSITIES if k < k_max] + [k_max]
    parts = [
        np.geomspace(low, high, int(np.ceil(density * np.log10(high / low))), endpoint=False)
        for (low, density), high in zip(_K_DENSITIES, edges[1:], strict=False)
    ]
    return np.concatenate([*parts, [k_max]])


def _redshifts(asked: Array) -> Array:
    """Those asked for, from zero, with gaps filled so that a spline through them is accurate."""
    edges = np.union1d(asked, [0.0])
    step = min(_LARGEST_Z_STEP, np.log1p(edges[-1]) / 3)
    between = [
        np.expm1(np.linspace(low, high, 1 + int(np.ceil((high - low) / step)))[1:-1])
        for low, high in zip(np.log1p(edges[:-1]), np.log1p(edges[1:]), strict=True)
    ]
    return np.sort(np.concatenate([edges, *between]))


def _trim(tables: Mapping[str, Array], request: Mapping[str, int]) -> dict[str, Columns]:
    asked, rows = {"".join(sorted(name)) for name in request}, int(max(request.values())) + 1
    trimmed = {}
    for name, table in _ordered(tables).items():
        columns = _LENSING_COLUMNS if name == "lens_potential" else _CMB_COLUMNS
        kept = [index for index, column in enumerate(columns) if column in asked]
        trimmed[name] = Columns(table[:rows], kept)
    return trimmed


def _is_power(key: Any) -> bool:
    return isinstance(key, tuple) and key[0] == "Pk_grid"


def _ordered(entries: Mapping[Any, Any]) -> dict[Any, Any]:
    # Cobaya fills some of these from sets, whose order changes from one process to the next.
    return {key: entries[key] for key in sorted(entries, key=repr)}
