"""CAMB as a function from the slow parameters to one flat array."""

import contextlib
import inspect
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from layg import Array, Derived, InputError, Parameter, check_choice, check_count
from layg_likelihoods.cmb import _accuracy
from layg_likelihoods.cmb._cosmology import check_number
from layg_likelihoods.cmb._spectra import EE, LMIN, PP, TT
from layg_likelihoods.cmb._turns import turn

_DERIVED = (
    Derived("H0", -3, label="H_0"),
    Derived("omega_m", -2, label=r"\Omega_\mathrm{m}"),
    Derived("sigma8", -1, label=r"\sigma_8"),
)
# CAMB accepts these, but they would take away an output or contradict another parameter.
_RESERVED = {
    *("DoLensing", "WantCls", "WantScalars", "WantTensors", "WantTransfer", "redshifts"),
    *("max_l", "min_l", "omnuh2", "parameterization", "cp"),
}
_TENSOR_SHAPE = ("nt", "ntrun", "pivot_tensor")


class Camb:
    """Returns the spectra up to `lmax`, flattened, and then H0, Ω_m and σ₈.

    `fixed` holds values of parameters, and any other argument of `camb.set_params`. `options`
    are the caller's own, to be offered in place of a mistyped name. `coarse` says which it is of
    a theory and its coarse model, and is None for a theory that has none.
    """

    def __init__(
        self,
        sampled: Sequence[Parameter],
        fixed: Mapping[str, Any],
        lmax: int,
        options: Collection[str] = (),
        *,
        coarse: bool | None = None,
    ) -> None:
        self._names = [parameter.name for parameter in sampled]
        self._lmax, self._coarse = lmax, coarse
        given = {*self._names, *fixed}
        self.derived = tuple(derived for derived in _DERIVED if derived.name not in given)
        # CAMB's default dark energy fails where w crosses -1, which would cut the posterior.
        crossing = {"dark_energy_model": "ppf"} if "wa" in given else {}
        self._fixed = {**crossing, **fixed}
        self._fixed["lmax"] = check_count("lmax", fixed.get("lmax", lmax), least=lmax)
        _check(sampled, self._fixed, options)

    def __call__(self, slow: Array) -> Array:
        with contextlib.nullcontext() if self._coarse is None else turn(coarse=self._coarse):
            return self._compute(slow)

    def _compute(self, slow: Array) -> Array:
        camb = _import_camb()
        values = self._fixed | dict(zip(self._names, map(float, slow), strict=True))
        try:
            # Transfer functions give σ₈, and are computed for the lensing in any case.
            results = camb.get_results(camb.set_params(WantTransfer=True, **_arguments(values)))
            cmb = results.get_total_cls(self._lmax, CMB_unit="muK")
            potential = results.get_lens_potential_cls(self._lmax)
            derived = [results.Params.H0, results.Params.omegam, results.get_sigma8_0()]
        except (camb.CAMBError, camb.CAMBFortranError) as error:
            raise ValueError(f"CAMB failed: {error}") from error
        tt, ee, _, te = cmb[LMIN:].T
        spectra = np.array([tt, te, ee, potential[LMIN:, 0]])
        output = np.concatenate([spectra.ravel(), derived])
        if not np.isfinite(output).all() or (spectra[[TT, EE, PP]] < 0).any():
            raise ValueError("CAMB returned spectra that are negative or not finite.")
        return output

    def split(self, output: Array) -> tuple[Array, Array]:
        """The spectra (4, lmax - 1) and the derived values (3,) in an output."""
        output = np.asarray(output, dtype=float)
        count = len(_DERIVED)
        return output[:-count].reshape(4, self._lmax + 1 - LMIN), output[-count:]


def theory_and_coarse(
    sampled: Sequence[Parameter],
    defaults: Mapping[str, Any],
    fixed: Mapping[str, Any],
    coarse: Mapping[str, Any] | None,
    lmax: int,
    options: Collection[str],
) -> tuple[Camb, Camb | None]:
    """Both start from `defaults`. The second has `coarse` in place of the accuracy in `fixed`."""
    settings = {**defaults, **fixed}
    if coarse is None:
        return Camb(sampled, settings, lmax, options), None
    theory = Camb(sampled, settings, lmax, options, coarse=False)
    if not isinstance(coarse, Mapping) or not all(isinstance(name, str) for name in coarse):
        raise InputError(
            f"coarse must be a dict of CAMB's settings, or {{}} for the defaults, not {coarse!r}."
        )
    parameters = {parameter.name for parameter in sampled} | _numerical(settings)
    if named := sorted(parameters & coarse.keys()):
        raise InputError(
            f"coarse takes settings of CAMB, but {named[0]} is a parameter, which the coarse "
            "model shares with the theory."
        )
    physics = {name: value for name, value in fixed.items() if not _accuracy.is_accuracy(name)}
    cheaper = {**defaults, **physics, **coarse}
    if cheaper.keys() == settings.keys() and all(
        np.array_equal(value, settings[name]) for name, value in cheaper.items()
    ):
        raise InputError(
            "coarse has the same settings as the theory, so it would be no cheaper. Raise the "
            "theory's accuracy, as with AccuracyBoost=2, or lower it in coarse."
        )
    try:
        return theory, Camb(sampled, cheaper, lmax, coarse=True)
    except InputError as error:
        raise InputError(f"In coarse: {error}") from None


def _arguments(values: Mapping[str, Any]) -> dict[str, Any]:
    """The same values, under CAMB's names."""
    arguments = dict(values)
    if "theta_MC_100" in arguments:
        arguments["cosmomc_theta"] = arguments.pop("theta_MC_100") / 100
    if "logA" in arguments:
        arguments["As"] = 1e-10 * math.exp(arguments.pop("logA"))
    return arguments


def _check(sampled: Sequence[Parameter], fixed: dict[str, Any], options: Collection[str]) -> None:
    """Refuse what CAMB would refuse or ignore, without computing a spectrum."""
    camb = _import_camb()
    given = {*fixed, *(parameter.name for parameter in sampled)}
    if reserved := sorted(given & _RESERVED):
        raise InputError(f"CAMB's {reserved[0]} cannot be set: the likelihood relies on it.")
    if "r" not in given and (idle := [name for name in _TENSOR_SHAPE if name in given]):
        raise InputError(f"{idle[0]} has no effect without tensors. Sample or fix r as well.")

    numerical = _numerical(fixed)
    for parameter in sampled:
        check_choice("CAMB parameter to sample", parameter.name, numerical)
        if parameter.fast:
            raise InputError(f"{parameter.name} goes to CAMB, so it cannot be fast.")
    for name in fixed.keys() & numerical:
        check_number(name, fixed[name])
    _accuracy.check_values(fixed)

    # H0 takes the place of an angle, which may have no solution at the start alone.
    trial = _arguments(fixed | {p.name: p.start for p in sampled if p.start is not None})
    trial = {name: v for name, v in trial.items() if name not in ("cosmomc_theta", "thetastar")}
    try:
        camb.set_params(**{"H0": 67.0, **trial})
    except Exception as error:
        unknown = str(error).rpartition(" ")[2]
        if isinstance(error, camb.CAMBUnknownArgumentError) and unknown in fixed:
            known = {*numerical, *options, *_accuracy.NAMES} - {unknown}
            check_choice("option or CAMB parameter", unknown, known)
        raise InputError(f"CAMB refuses the settings {fixed}: {error}") from None


def _numerical(fixed: Mapping[str, Any]) -> set[str]:
    """The parameters that could be sampled, in the models that these settings choose."""
    camb = _import_camb()
    class_names = inspect.signature(camb.CAMBparams.set_classes).parameters
    classes = {name: value for name, value in fixed.items() if name in class_names}
    try:
        numerical = camb.get_valid_numerical_params(**classes) | {"theta_MC_100", "logA"}
    except Exception as error:
        raise InputError(f"CAMB refuses the models {classes}: {error}") from None
    return {name for name in numerical - _RESERVED if not name.endswith("_array")}


def _import_camb() -> Any:
    try:
        import camb
    except ImportError as error:
        raise InputError(
            f"This likelihood needs CAMB ({error}). "
            'In your clone of layg, run: pip install ".[cmb]"'
        ) from None
    return camb
