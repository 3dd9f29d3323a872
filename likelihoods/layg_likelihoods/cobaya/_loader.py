"""A Cobaya input as a `Run`, for `layg run input.yaml`."""

import math
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cobaya import mpi

import layg
from layg_likelihoods.cobaya._assembly import MODEL_KEYS
from layg_likelihoods.cobaya._likelihood import Cobaya
from layg_likelihoods.cobaya._reading import read
from layg_likelihoods.cobaya._unwrapping import unwrap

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
    sampler, used = _sampler(name, options)
    unused = [f"sampler {name}"] if name and not used else []
    learning = layg.Learning(**unwrap(info)[2])
    likelihood = Cobaya(info)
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

    parameters = likelihood.parameters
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


def _sampler(name: str | None, options: dict[str, Any]) -> tuple[Any, list[str]]:
    """Our nearest sampler, and the settings that it follows. Those are taken out of `options`."""
    if name != "mcmc":
        return "metropolis", []
    if not options.get("Rminus1_stop"):  # zero tells Cobaya to stop only at max_samples
        return "metropolis", ["sampler mcmc (as metropolis)"]
    # Cobaya's R is a ratio of variances, and R-hat is its square root.
    limit = layg.check_positive("Rminus1_stop", options.pop("Rminus1_stop"))
    r_hat = math.sqrt(1 + limit)
    used = ["sampler mcmc (as metropolis)", f"Rminus1_stop {limit:g} (as R-hat < {r_hat:.5g})"]
    return layg.create("sampler", "metropolis", r_hat=r_hat), used
