"""What an input can ask for in place of a run: the model at single points, or only a test."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model

from layg import InputError, check_choice, check_count
from layg_likelihoods.cobaya._assembly import input_errors
from layg_likelihoods.cobaya._output import Output
from layg_likelihoods.cobaya._parameters import column_name


class Rehearsal:
    """For `test: true`. Loading the input was all that there is to do."""

    default_out: Path | None = None
    default_seed: int | None = None
    default_force = False

    def __call__(self, folder: Path, seed: int | None, force: bool) -> None:
        print("The input loads. Nothing was computed or written: remove `test` to run it.")


class Evaluate:
    """`layg run` calls it in place of a run. `output` gives the files for a folder's path."""

    default_out: Path | None = None
    default_seed: int | None = None
    default_force = False

    def __init__(
        self, model: Model, options: dict[str, Any], output: Callable[[Path], Output]
    ) -> None:
        self._model, self._output = model, output
        self._count = check_count("N", options.pop("N", 1))
        self._names = list(model.parameterization.sampled_params())
        self._override = options.pop("override", {})
        if not isinstance(self._override, Mapping):
            raise InputError(f"override must hold `name: value` entries, not {self._override!r}.")
        for name, value in self._override.items():
            check_choice("sampled parameter", name, self._names)
            if not isinstance(value, int | float):
                raise InputError(f"The override of {name} must be a number, but is {value!r}.")

    def __call__(self, folder: Path, seed: int | None, force: bool) -> None:
        output, rng = self._output(folder), np.random.default_rng(seed)
        output.check_points(force)
        with input_errors():
            rows = [self._evaluate(rng) for _ in range(self._count)]
        columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        output.write_points(columns)

    def _evaluate(self, rng: np.random.Generator) -> dict[str, float]:
        model = self._model
        reference = model.prior.reference(random_state=rng) if self._names else []
        point = dict(zip(self._names, map(float, reference), strict=True)) | dict(self._override)
        found = model.logposterior(point)
        derived = dict.fromkeys(model.parameterization.derived_params(), np.nan)
        derived |= dict(zip(derived, found.derived, strict=False))  # none outside the prior
        chi2s = dict.fromkeys(map(column_name, model.likelihood), np.inf)
        chi2s |= dict(zip(chi2s, -2 * np.asarray(found.loglikes), strict=False))
        values = {name: float(value) for name, value in (point | derived | chi2s).items()}
        totals = {"ln L": -sum(chi2s.values()) / 2, "ln prior": found.logprior}
        shown = values | totals | {"ln posterior": found.logpost}
        width = max(map(len, shown)) + 2
        print(*(f"{name:<{width}}{value:.10g}" for name, value in shown.items()), "", sep="\n")
        return values
