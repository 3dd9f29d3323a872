"""A Cobaya input as a `Run`, for `layg run input.yaml`."""

import contextlib
import functools
import json
import math
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, cast

from cobaya.model import Model
from cobaya.tools import read_dnumber

import layg
from layg_likelihoods.cobaya._assembly import MODEL_KEYS, Assembly, input_errors
from layg_likelihoods.cobaya._coarse import CoarseModel
from layg_likelihoods.cobaya._covmat import covmat_widths
from layg_likelihoods.cobaya._evaluate import Evaluate, Rehearsal
from layg_likelihoods.cobaya._likelihood import Cobaya, recorded_choice
from layg_likelihoods.cobaya._output import Output
from layg_likelihoods.cobaya._parameters import sampled
from layg_likelihoods.cobaya._ranks import stay_alone
from layg_likelihoods.cobaya._reading import read
from layg_likelihoods.cobaya._unwrapping import coarse_options, unwrap

_SAMPLERS = {"mcmc": "metropolis", "polychord": "dynesty"}
_KNOWN = (*_SAMPLERS, "evaluate", "minimize")
_SWITCHES = ("resume", "force", "minimize", "test")


class _InputRun(layg.Run):
    """It also writes Cobaya's files. `layg run` falls back on the defaults that the input gives."""

    default_out: Path | None = None
    default_seed: int | None = None
    default_resume = default_force = False
    default_best_fit: dict[str, bool] | None = None
    default_begin: Callable[[], None]
    """Chooses what to emulate, which may call the theory, and says so."""
    output: Callable[[Path], Output]
    first: bool
    """Whether this is the rank that writes."""

    def sample(self, out: Any = None, seed: int | None = None, **options: Any) -> layg.Result:
        output = self._files(out)
        if output:
            output.check_chains(bool(options.get("force")))
        result = super().sample(out, seed, **options)
        if output and self.first:
            output.write_result(result)
        return result

    def study(self, out: Any, seed: int | None = None, *, force: bool = False) -> layg.Study:
        if (output := self._files(out)) and not Path(out, "run.json").expanduser().exists():
            output.check_chains(force)
        return super().study(out, seed, force=force)

    def best_fit(self, out: Any = None, seed: int | None = None, **options: Any) -> layg.BestFit:
        output = self._files(out)
        if output:
            output.check_minimum(bool(options.get("ignore_prior")), self.default_force)
        fit = super().best_fit(out, seed, **options)
        if output and self.first:
            output.write_minimum(fit.point | fit.derived, fit.ignore_prior, fit.problems)
        return fit

    def default_check(self, folder: Path, force: bool) -> None:
        """Raise if Cobaya's own files are in the way."""
        if self.default_best_fit is None:
            self.output(folder).check_chains(force)
        else:
            self.output(folder).check_minimum(self.default_best_fit["ignore_prior"], force)

    def _publish(self, folder: Path, result: layg.Result) -> None:
        self.output(folder).write_result(result)

    def _files(self, out: Any) -> Output | None:
        return self.output(Path(out).expanduser().absolute()) if out else None


def load(
    path: Path,
    out: Path | None = None,
    force: bool = False,
    resume: bool = False,
    team: layg.Team | None = None,
    put_off: bool = False,
) -> layg.Run | Evaluate | Rehearsal:
    """Compose the run, and say what became of each setting outside the model.

    With `put_off`, nothing is computed or said before the run's `default_begin` is called.
    """
    if team and team.size == 1:
        stay_alone()
    info, replaced = _with_minimize(read(path))
    name, options = _asked(info, path)
    prefix = info["output"] if isinstance(info.get("output"), str) else None
    folder = Path(out or prefix or Path("chains", path.stem)).expanduser()
    first = not team or team.rank == 0
    task: _InputRun | Evaluate | Rehearsal
    if name == "evaluate":
        model = Assembly(unwrap(info)[0]).model
        used = ["sampler evaluate", *(option for option in ("N", "override") if option in options)]
        task = Evaluate(model, options, functools.partial(_output, info, model))
    elif info.get("test"):
        # Choosing what to emulate may call the theory, and a test would keep no result.
        plain, _, learning = unwrap(info)
        assembly = Assembly(plain)
        model = assembly.model
        layg.Learning(**learning)
        if changes := coarse_options(info):
            CoarseModel(plain, changes, assembly)
        used = _sampler(name, options, len(sampled(model, covmat_widths(info, model))))[1]
        used += _fit_and_covmat(name, options)[1]
    else:
        task, used = _compose(info, folder, name, options)
        task.first = first
    if info.get("test"):
        task = Rehearsal()

    task.default_force = force or (bool(info.get("force")) and not resume)
    if "seed" in options:
        task.default_seed = layg.check_count("seed", options.pop("seed"), least=0)
        used.append(f"seed {task.default_seed} (unless --seed is given)")
    if prefix and not out:
        task.default_out = Path(prefix)
        used.append(f"output {prefix}")
    # Only a chain can be continued, and a flag takes the place of both of these keys.
    idle = {"resume": force or name not in _SAMPLERS, "force": resume}
    heeded = [key for key in _SWITCHES if not (info.get(key) and idle.get(key))]
    used += [key for key in heeded if info.get(key)]
    known = (*MODEL_KEYS, "sampler", *heeded, *["output"] * bool(prefix and not out))
    unused = [*replaced, *(f"{name}.{option}" for option in options)]
    unused += [str(key) for key in info if key not in known]

    def begin() -> None:
        lines = _choose(task) if isinstance(task, _InputRun) else {}
        for title, items in (lines | {"Used": used, "Not used": unused}).items() if first else ():
            print(f"{title:<10}{', '.join(items) or 'none'}", file=sys.stderr, flush=True)

    if put_off and isinstance(task, _InputRun):
        task.default_begin = begin
    else:
        begin()
    return task


def _choose(run: _InputRun) -> dict[str, list[str]]:
    """What is emulated, by title."""
    likelihood = cast(Cobaya, run.likelihood)
    if not (run.learning and run.learning.max_exact_calls == 0):
        likelihood._try_out()
    parameters, described = likelihood.parameters, likelihood.describe()
    lines = {
        "Emulated": likelihood.slow,
        "Slow": [parameter.name for parameter in parameters if not parameter.fast],
        "Fast": [parameter.name for parameter in parameters if parameter.fast],
    }
    if changes := described.get("coarse"):
        lines["Coarse"] = list(changes)
    elif stage := described.get("first_stage"):
        lines["First"] = stage
    return lines


def _compose(
    info: Mapping[str, Any], folder: Path, name: str, options: dict[str, Any]
) -> tuple[_InputRun, list[str]]:
    """The run, and the settings that it follows. Those are taken out of `options`."""
    learning = layg.Learning(**unwrap(info)[2])
    likelihood = Cobaya(info, _earlier_choice(info, folder), try_out=False)
    sampler, used = _sampler(name, options, len(likelihood.parameters))
    run = _InputRun(likelihood, sampler, learning)
    run.output = functools.partial(_output, info, likelihood._model)
    run.default_best_fit, also_used = _fit_and_covmat(name, options)
    run.default_resume = bool(info.get("resume"))
    return run, used + also_used


def _fit_and_covmat(name: str, options: dict[str, Any]) -> tuple[dict[str, bool] | None, list[str]]:
    """The options of a best fit, if one is asked for, and the settings that are followed."""
    fit, used = None, []
    if name == "minimize":
        fit = {"ignore_prior": bool(options.pop("ignore_prior", False))}
        goal = "likelihood" if fit["ignore_prior"] else "posterior"
        used.append(f"sampler minimize (the best fit of the {goal})")
    if options.pop("covmat", None) is not None:
        options.pop("covmat_params", None)
        used.append("covmat (for the widths)")
    return fit, used


def _with_minimize(info: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """`minimize: true` takes the place of any other sampler. Also says which that was."""
    samplers = info.get("sampler") or {}
    if not info.get("minimize") or "minimize" in samplers:
        return info, []
    return info | {"sampler": {"minimize": None}}, [f"sampler {name}" for name in samplers]


def _asked(info: Mapping[str, Any], path: Path) -> tuple[str, dict[str, Any]]:
    """The sampler and its options, if layg can do what the input asks."""
    if info.get("post"):
        raise layg.InputError(
            f"{path} has a `post` block, which reweights a chain: use cobaya-run."
        )
    for key in _SWITCHES:
        if info.get(key) not in (True, False, None):  # the text "false" would count as true
            raise layg.InputError(f"`{key}` must be true or false, but is {info[key]!r}.")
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
