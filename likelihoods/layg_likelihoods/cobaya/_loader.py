"""A Cobaya input as a `Run`, for `layg run input.yaml`."""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.tools import read_dnumber

import layg
from layg_likelihoods.cobaya._assembly import MODEL_KEYS, input_errors
from layg_likelihoods.cobaya._likelihood import Cobaya
from layg_likelihoods.cobaya._reading import read
from layg_likelihoods.cobaya._unwrapping import unwrap

_SAMPLERS: dict[str | None, str] = {"mcmc": "metropolis", "polychord": "dynesty"}
_HINTS = {"resume": "give --resume", "force": "give --force"}


class _InputRun(layg.Run):
    """`layg run` falls back on these where `--out` and `--seed` are not given."""

    default_out: Path | None = None
    default_seed: int | None = None


def load(path: Path) -> layg.Run:
    """Compose the run, and say what became of each setting outside the model."""
    info = read(path)
    if info.get("post"):
        raise layg.InputError(
            f"{path} has a `post` block, which reweights a chain: use cobaya-run."
        )
    name, given = next(iter((info.get("sampler") or {}).items()), (None, None))
    if not isinstance(given or {}, Mapping):
        raise layg.InputError(f"The options of the sampler {name} must be `name: value` entries.")
    options = {key: value for key, value in (given or {}).items() if value is not None}
    learning = layg.Learning(**unwrap(info)[2])
    likelihood = Cobaya(info)
    parameters = likelihood.parameters
    sampler, used = _sampler(name, options, len(parameters))
    unused = [f"sampler {name} (metropolis samples in its place)"] if name and not used else []
    run = _InputRun(likelihood, sampler, learning)

    if "seed" in options:
        run.default_seed = layg.check_count("seed", options.pop("seed"), least=0)
        used.append(f"seed {run.default_seed} (unless --seed is given)")
    if isinstance(info.get("output"), str):
        run.default_out = Path(info.pop("output"))
        used.append(f"output {run.default_out} (as a folder, unless --out is given)")
    unused += [f"{name}.{option}" for option in options]
    for key in info:
        if key not in (*MODEL_KEYS, "sampler"):
            unused.append(f"{key} ({_HINTS[key]})" if key in _HINTS else str(key))

    lines = {
        "Emulated": likelihood.slow,
        "Slow": [parameter.name for parameter in parameters if not parameter.fast],
        "Fast": [parameter.name for parameter in parameters if parameter.fast],
        "Used": used,
        "Not used": unused,
    }
    for title, items in lines.items() if mpi.is_main_process() else ():
        print(f"{title:<10}{', '.join(items) or 'none'}", file=sys.stderr, flush=True)
    return run


def _sampler(name: str | None, options: dict[str, Any], dimension: int) -> tuple[Any, list[str]]:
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
