"""What a result holds, for the code that writes, reads and exports it."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from layg._checks.replicas import Replicas
from layg._core.errors import InputError
from layg._core.records import Array, Rows
from layg._core.weights import resample
from layg._model.data.observed import Observed
from layg._results import data_file
from layg._results.lessons import DRAWS, Lessons, find_lessons


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """S weighted samples of d parameters. `Result` adds what a user can do with them."""

    names: list[str]
    """The sampled parameters, in the order of the likelihood's `parameters`."""
    samples: Array
    """Shape (S, d), columns in the order of `names`."""
    weights: Array
    """Shape (S,), positive."""
    log_posterior: Array
    """Shape (S,), with a normalised prior."""
    derived: dict[str, Array]
    """Each derived parameter's values, shape (S,)."""
    errors: Array
    """Shape (S,): the estimated standard deviation of the error in ln L. Zero where it is exact."""
    chains: Rows | None
    """Shape (S,): each row's Markov chain, from 0. None for a sampler that has no chains."""
    summary: dict[str, Any]
    """What `summary.json` holds."""
    _replicas: Replicas | None = None
    _lessons: Lessons | Path | None = None
    """What `surrogate` is built from, or the folder that holds it."""
    _data: Sequence[Observed] | Path = ()
    """Any `Data` of the likelihood, likewise."""

    @functools.cached_property
    def _observed(self) -> Sequence[Observed]:
        return data_file.load(self._data) if isinstance(self._data, Path) else self._data

    def _columns(self, rows: Rows, *, fast: bool) -> Array:
        kept = [self.summary["parameters"][name]["fast"] == fast for name in self.names]
        return self.samples[rows][:, kept]

    def _find_lessons(self) -> Lessons:
        lessons = self._lessons
        if isinstance(lessons, Path):
            draws = self._columns(draw_rows(self.weights, DRAWS), fast=False)
            lessons = find_lessons(lessons, self.summary, draws)
        if not lessons:
            raise InputError("This run kept no outputs of the theory. Give it a folder, as `out`.")
        return lessons


def columns(result: Contents) -> dict[str, Array]:
    """The values (S,) of every parameter, the derived ones last."""
    return dict(zip(result.names, result.samples.T, strict=True)) | result.derived


def draw_rows(weights: Array, count: int) -> Rows:
    """So many rows at equal weights, in no order. They are the same each time."""
    rng = np.random.default_rng(0)
    order = rng.permutation(len(weights))
    return np.asarray(order[resample(weights[order], count)])
