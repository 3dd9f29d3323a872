"""The figures of a run. Each function returns a new `matplotlib.figure.Figure`.

A run is given as a `Result` or as its folder, and need not have finished. The figures are not
registered with pyplot: keep one with its `savefig`. A notebook shows them.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, check_choice
from layg._core.records import Array
from layg._results.fits import Profile
from layg._results.history import read_history
from layg._results.result import Result
from layg._results.several import all_names, check_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "audit",
    "calibrations",
    "calls",
    "marginals",
    "predictions",
    "profile",
    "traces",
    "triangle",
]

_DRAWS = 1000  # they place the edge of the 95% band to a tenth of a σ
_Folder: TypeAlias = str | os.PathLike[str]


def marginals(
    *runs: Result | _Folder,
    names: Sequence[str] | None = None,
    legend: Sequence[str] | None = None,
    band: str = "correlated",
) -> Figure:
    """Each parameter's histogram with its 68% band, and both kinds of band magnified below it.

    `band` is "correlated", or "paper" for the published one, which understates the error.
    `legend` has a text for each run.
    """
    from layg._report import posterior_figures, style

    check_choice("band", band, ("correlated", "paper"))
    results, titles = _several(runs, legend)
    return posterior_figures.marginals(results, titles, style.choose_names(results, names), band)


def triangle(
    *runs: Result | _Folder, names: Sequence[str] | None = None, legend: Sequence[str] | None = None
) -> Figure:
    """GetDist's smoothed marginals, and its 68% and 95% contours for each pair.

    A run that lacks a parameter is left out of its panels. By default, all that any run has are
    drawn.
    """
    from layg._report import posterior_figures

    results, titles = _several(runs, legend)
    return posterior_figures.triangle(results, titles, check_names(names, all_names(results)))


def traces(run: Result | _Folder, *, names: Sequence[str] | None = None) -> Figure:
    """Each chain's path after burn-in."""
    from layg._report import posterior_figures, style

    result = _result(run)
    return posterior_figures.traces(result, style.choose_names([result], names))


def predictions(
    run: Result | _Folder,
    x: ArrayLike | None = None,
    data: ArrayLike | None = None,
    errors: ArrayLike | None = None,
    *,
    pick: Callable[[Any], ArrayLike] | None = None,
) -> Figure:
    """The median and the 68% and 95% bands of the theory's output along `x`, over any `data`.

    `pick` takes `Result.predictions` to the array to draw, with a row for each sample, as in
    `pick=lambda outputs: outputs["flux"]`. The bands leave out the data's noise, and whatever the
    likelihood does with the fast parameters.
    """
    from layg._report import fit_figures

    drawn = (pick or (lambda outputs: outputs))(_result(run).predictions(_DRAWS))
    labels = getattr(drawn, "columns", None)
    drawn = np.asanyarray(drawn) if getattr(drawn, "ndim", 0) == 2 else np.empty(0)
    if len(drawn) != _DRAWS or drawn.dtype.kind not in "fiub":
        raise InputError(
            "Give a function as `pick` that takes the predictions to one 2-D array of real numbers."
        )
    size = drawn.shape[1]

    def checked(name: str, values: Any) -> Array:
        # A Series with the predictions' own labels is matched to them by label.
        alike = labels is not None and hasattr(values, "iloc") and set(values.index) == set(labels)
        if alike and not values.index.equals(labels):
            values = values.loc[labels]
        if np.shape(values) not in ((size,), () if name == "errors" else None):
            raise InputError(f"{name} must have the shape ({size},), but has {np.shape(values)}.")
        return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)

    return fit_figures.predictions(
        checked("x", np.arange(size) if x is None else x),
        np.ma.filled(drawn.astype(float), np.nan),
        None if data is None else checked("data", data),
        None if errors is None else checked("errors", errors),
    )


def profile(found: Profile) -> Figure:
    """The profile that `Run.profile` returned, as twice its drop from the best fit."""
    from layg._report import fit_figures

    if not isinstance(found, Profile):
        raise InputError(f"Give what Run.profile returned, not a {type(found).__name__}.")
    return fit_figures.profile(found)


def audit(run: Result | _Folder) -> Figure:
    """The true errors in ln L that the audit found, against the predicted ones."""
    from layg._report import learning_figures

    summary = (run if isinstance(run, Result) else read_history(run)).summary
    if not summary.get("audit"):
        raise InputError("This run has no audit: it is exact, unfinished, or had audit=False.")
    return learning_figures.audit(summary["audit"], summary["earlier_audits"])


def calls(folder: _Folder) -> Figure:
    """Emulated and exact calls over time. Only a run's folder has its log."""
    from layg._report import learning_figures

    if not (log := read_history(folder).log):
        raise InputError(f"{folder} has no log of calls yet.")
    return learning_figures.calls(log)


def calibrations(folder: _Folder) -> Figure:
    """The distribution of |e|/ρ at each calibration. Only a run's folder has them."""
    from layg._report import learning_figures

    if not (entries := learning_figures.measured(read_history(folder).calibrations)):
        raise InputError(f"{folder} has no calibration that measured an error.")
    return learning_figures.calibrations(entries)


def _result(run: Result | _Folder) -> Result:
    result = run if isinstance(run, Result) else read_history(run).result
    if result is None:
        raise InputError(f"{run} has no samples yet.")
    return result


def _several(
    runs: Sequence[Result | _Folder], legend: Sequence[str] | None
) -> tuple[list[Result], list[str]]:
    if not runs:
        raise InputError("Give at least one run: a layg.Result, or a run's folder.")
    if legend is None:
        legend = [f"run {n + 1}" if isinstance(r, Result) else str(r) for n, r in enumerate(runs)]
        legend = legend if len(runs) > 1 else []
    elif isinstance(legend, str) or len(legend) != len(runs):
        raise InputError(f"legend must be a list of {len(runs)} texts, but is {legend!r}.")
    return [_result(run) for run in runs], [str(text) for text in legend]
