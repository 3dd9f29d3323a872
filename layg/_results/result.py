"""What a run returns."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, check_choice, check_count
from layg._core.records import Array, Rows
from layg._model.structure import Structure
from layg._results import bands, export
from layg._results.contents import Contents, columns, draw_rows
from layg._results.folder import read_finished
from layg._results.lessons import recall
from layg._results.surrogate import Surrogate
from layg._results.text.latex import latex_table
from layg._results.text.notebook import as_html
from layg._results.text.numbers import limit_cells

_STRAYS = 0.01  # of the samples: so few beyond what was learned hardly move a 95% band


@dataclass(frozen=True, eq=False, repr=False)
class Result(Contents):
    """S weighted samples of d parameters, and how far they can be trusted. Alike on all ranks.

    Its arrays are `samples`, `weights`, `log_posterior`, `errors`, `chains` and those in `derived`.
    The columns of `samples` are in the order of `names`. `summary` is what `summary.json` holds.
    """

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """The result of the finished run in this folder."""
        return read_finished(Path(folder).expanduser(), Result)

    @property
    def trusted(self) -> bool:
        """Whether the run converged and passed its checks. If not, see `summary["problems"]`."""
        return bool(self.summary["trusted"])

    def marginal(self, name: str, bins: int | ArrayLike = bands.BINS) -> bands.Marginal:
        """A parameter's histogram, with each bin's emulation error. `bins`: a count, or edges."""
        named = columns(self)
        values = named[check_choice("parameter", name, named)]
        derived = list(self.derived).index(name) if name in self.derived else None
        return bands.marginal(values, self.weights, self.errors, self._replicas, derived, bins)

    @functools.cached_property
    def surrogate(self) -> Surrogate:
        """The theory as the run learned it."""
        return Surrogate(self._find_lessons())

    def predictions(self, count: int = 200, *, noise: bool = False) -> Any:
        """The theory's emulated output at so many samples, in its own form with one more axis.

        That axis comes first, so an output of shape (m,) gives an array of shape (count, m).
        A `TrustWarning` names the outputs whose error matters beside their spread. With `noise`,
        each output that a `Data` measures has the scatter of those data, as new ones would.
        """
        if noise not in (True, False):
            raise InputError(f"noise must be True or False, but is {noise!r}.")
        if noise and not self._observed:
            raise InputError(
                "noise=True needs a run whose log_likelihood is a layg.Data. Of any other, layg "
                "cannot know how the data scatter."
            )
        rows = draw_rows(self.weights, check_count("count", count))
        (outputs, form), rng = self._outputs(rows, warn=True), np.random.default_rng(0)
        for observed in self._observed if noise else ():
            observed.add_noise(outputs, self._columns(rows, fast=True), rng)
        return form.restore(outputs)

    def to_latex(self, names: Sequence[str] | None = None) -> str:
        """A table of these parameters, or of all: each median, and its 68% and 95% limits."""
        known = list(self.summary["parameters"])
        asked = known if names is None else [names] if isinstance(names, str) else names
        return latex_table(self.summary, [check_choice("parameter", name, known) for name in asked])

    def to_getdist(self) -> Any:
        """The samples as a `getdist.MCSamples`, with their labels, ranges and chains."""
        return export.to_getdist(self)

    def to_arviz(self) -> Any:
        """The samples at equal weights, as the `xarray.DataTree` that ArviZ works on.

        With `Data` it also has the groups `observed_data` and `log_likelihood`, for `arviz.loo`.
        """
        return export.to_arviz(self, lambda rows: self._outputs(rows)[0])

    def _outputs(self, rows: Rows, *, warn: bool = False) -> tuple[Array, Structure]:
        """The theory's outputs (q, m) at these samples, and their form."""
        slow, folder = self._columns(rows, fast=False), self._lessons
        unlearned = isinstance(folder, Path) and not self.summary["settings"]["learning"]
        if unlearned and (exact := recall(Path(str(folder)), self.summary, slow)):
            return exact
        if warn:
            self.surrogate._warn(slow, _STRAYS, stacklevel=4)
        return self.surrogate._fitted.predict(slow), self.surrogate._structure

    def _repr_html_(self) -> str:
        return as_html(self.summary)

    def __repr__(self) -> str:
        cells = {name: limit_cells(self.summary["parameters"][name]) for name in self.names}
        moments = ", ".join(f"{name} = {mean} ± {sd}" for name, (mean, sd, *_) in cells.items())
        verdict = "trusted" if self.trusted else "NOT trusted"
        return f"<layg.Result of {len(self.samples)} samples, {verdict}: {moments}>"
