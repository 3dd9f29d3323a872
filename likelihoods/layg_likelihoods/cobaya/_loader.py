"""A Cobaya input as a `Run`, for `layg run input.yaml`."""

import contextlib
import functools
import json
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.model import Model
from cobaya.tools import read_dnumber

import layg
from layg_likelihoods.cobaya._assembly import MODEL_KEYS, Assembly, input_errors
from layg_likelihoods.cobaya._evaluate import Evaluate
from layg_likelihoods.cobaya._likelihood import Cobaya, recorded_choice
from layg_likelihoods.cobaya._output import Output
from layg_likelihoods.cobaya._reading import read
from layg_likelihoods.cobaya._unwrapping import unwrap

_SAMPLERS = {"mcmc": "metropolis", "polychord": "dynesty"}
_KNOWN = (*_SAMPLERS, "evaluate", "minimize")


class _InputRun(layg.Run):
    """It also writes Cobaya's files. `layg run` falls back on the defaults that the input gives."""

    default_out: Path | None = None
    default_seed: int | None = None
    default_resume = default_force = False
    default_best_fit: dict[str, bool] | None = None
    output: Callable[[Path], Output]

    def sample(self, out: Any = None, seed: int | None = None, **options: Any) -> layg.Result:
        output = self._files(out)
        if output:
            output.check_chains(bool(options.get("force")))
        result = super().sample(out, seed, **options)
        if output and mpi.is_main_process():
            columns = dict(zip(result.names, result.samples.T, strict=True)) | result.derived
            output.write_chains(columns, result.weights, result.chains, result.summary["problems"])
        return result

    def best_fit(self, out: Any = None, seed: int | None = None, **options: Any) -> layg.BestFit:
        output = self._files(out)
        if output:
            output.check_minimum(bool(options.get("ignore_prior")), self.default_force)
        fit = super().best_fit(out, seed, **options)
        if output and mpi.is_main_process():
            problems = [] if fit.trusted else ["A higher maximum was not ruled out."]
            output.write_minimum(fit.point | fit.derived, fit.ignore_prior, problems)
        return fit

    def _files(self, out: Any) -> Output | None:
        return self.output(Path(out).expanduser().absolute()) if out else None


def load(path: Path, out: Path | None = None, force: bool = False) -> layg.Run | Evaluate:
    """Compose the run, and say what became of each setting outside the model."""
    info = read(path)
    name, options = _asked(info, path)
    prefix = info["output"] if isinstance(info.get("output"), str) else None
    used, lines = [f"sampler {name}"], {}
    task: _InputRun | Evaluate
    if name == "evaluate":
        model = Assembly(unwrap(info)[0]).model
        used += [option for option in ("N", "override") if option in options]
        task = Evaluate(model, options, functools.partial(_output, info, model))
    else:
        learning = layg.Learning(**unwrap(info)[2])
        folder = Path(out or prefix or Path("chains", path.stem)).expanduser()
        likelihood = Cobaya(info, _earlier_choice(info, folder))
        parameters = likelihood.parameters
        sampler, used = _sampler(name, options, len(parameters))
        task = _InputRun(likelihood, sampler, learning)
        task.output = functools.partial(_output, info, likelihood._model)
        if name == "minimize":
            task.default_best_fit = {"ignore_prior": bool(options.pop("ignore_prior", False))}
            goal = "likelihood" if task.default_best_fit["ignore_prior"] else "posterior"
            used = [f"sampler minimize (the best fit of the {goal})"]
        if options.pop("covmat", None) is not None:
            options.pop("covmat_params", None)
            used.append("covmat (for the widths)")
        task.default_resume = bool(info.get("resume"))
        lines = {
            "Emulated": likelihood.slow,
            "Slow": [parameter.name for parameter in parameters if not parameter.fast],
            "Fast": [parameter.name for parameter in parameters if parameter.fast],
        }

    task.default_force = force or bool(info.get("force"))
    if "seed" in options:
        task.default_seed = layg.check_count("seed", options.pop("seed"), least=0)
        used.append(f"seed {task.default_seed} (unless --seed is given)")
    if prefix and not out:
        task.default_out = Path(prefix)
        used.append(f"output {prefix}")
    used += [key for key in ("resume", "force") if info.get(key)]
    known = (*MODEL_KEYS, "sampler", "resume", "force", *["output"] * (not out))
    unused = [f"{name}.{option}" for option in options] + [str(k) for k in info if k not in known]
    lines |= {"Used": used, "Not used": unused}
    for title, items in lines.items() if mpi.is_main_process() else ():
        print(f"{title:<10}{', '.join(items) or 'none'}", file=sys.stderr, flush=True)
    return task


def _asked(info: Mapping[str, Any], path: Path) -> tuple[str, dict[str, Any]]:
    """The sampler and its options, if layg can do what the input asks."""
    if info.get("post"):
        raise layg.InputError(
            f"{path} has a `post` block, which reweights a chain: use cobaya-run."
        )
    if info.get("resume") and info.get("force"):
        raise layg.InputError("The input sets both `resume` and `force`. Keep one of them.")
    (name, given), *others = (info.get("sampler") or {"mcmc": None}).items()
    if others:
        raise layg.InputError(f"The input names two samplers, {name} and {others[0][0]}.")
    if name not in _KNOWN:
        raise layg.InputError(
            f"layg cannot stand in for the sampler {name}, only for {', '.join(_KNOWN)}. Choose "
            "one of those, or keep yours, and use cobaya-run with layg's wrapper for the theory."
        )
    if not isinstance(given or {}, Mapping):
        raise layg.InputError(f"The options of the sampler {name} must be `name: value` entries.")
    options = {key: value for key, value in (given or {}).items() if value is not None}
    if options.pop("temperature", 1) != 1:
        raise layg.InputError(
            f"layg cannot stand in for {name} at a `temperature` other than 1: remove that option."
        )
    return name, options


def _earlier_choice(info: Mapping[str, Any], folder: Path) -> list[str] | None:
    """What a run in this folder emulated. Knowing it saves trying the model out again."""
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        record = json.loads((folder / "run.json").read_bytes())
        return recorded_choice(info, record["provenance"]["likelihood"])
    return None


def _output(info: Mapping[str, Any], model: Model, folder: Path) -> Output:
    """The folder's path is the prefix too. One that the input ends with a slash has no stem."""
    prefix = str(info.get("output"))
    if prefix.endswith("/") and Path(prefix).expanduser().absolute() == folder:
        return Output(folder, "", info, model)
    folder = folder if folder.name not in ("", "..") else folder.resolve()
    return Output(folder.parent, folder.name, info, model)


def _sampler(name: str, options: dict[str, Any], dimension: int) -> tuple[Any, list[str]]:
    """Our nearest sampler, and the settings that it follows. Those are taken out of `options`."""
    ours, settings = _SAMPLERS.get(name, "metropolis"), {}
    used = [f"sampler {name} (as {ours})"] if name in _SAMPLERS else []
    # A limit of zero tells Cobaya to stop only at max_samples.
    if name == "mcmc" and options.get("Rminus1_stop"):
        limit = layg.check_positive("Rminus1_stop", options.pop("Rminus1_stop"))
        # Cobaya's R is a ratio of variances, and R-hat is its square root.
        settings["r_hat"] = math.sqrt(1 + limit)
        used.append(f"Rminus1_stop {limit:g} (as R-hat < {settings['r_hat']:.5g})")
    if name == "polychord" and "nlive" in options:
        with input_errors():
            settings["live_points"] = read_dnumber(options.pop("nlive"), dimension)
        used.append(f"nlive {settings['live_points']}")
    return layg.create("sampler", ours, **settings), used
