"""Figures of the samples: marginals with their bands, the triangle, and traces."""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from layg._core.records import Array
from layg._report import style
from layg._report.style import GREY, colour, dashes
from layg._results.bands import BINS, Marginal, find_edges
from layg._results.contents import columns
from layg._results.export import equal_draws
from layg._results.quiet import quiet_getdist
from layg._results.result import Result
from layg._results.several import first_label, marked

_TRACE_POINTS = 250
_SPARSE = 0.02  # of the peak: the error of a bin under this does not set the strip's scale


def marginals(results: Sequence[Result], titles: list[str], names: list[str], band: str) -> Figure:
    """Each histogram with its band, over a strip that magnifies both bands."""
    emulated = any((result.errors > 0).any() for result in results)
    rows, across = style.grid_shape(len(names), 4)
    figure = style.canvas(max(4.5, 2.5 * across), rows * (2.5 if emulated else 1.9) + 0.4)
    heights = ([2.2, 1] if emulated else [1]) * rows
    grid, step = figure.add_gridspec(len(heights), across, height_ratios=heights), 1 + emulated
    for place, name in enumerate(names):
        row, column = divmod(place, across)
        main = bottom = style.tidy(figure.add_subplot(grid[step * row, column]))
        edges = np.linspace(*_limits(results, name), BINS + 1)
        curves = [result.marginal(name, edges) for result in results]
        for number, curve in enumerate(curves):
            _density(main, curve, curve.paper_error if band == "paper" else curve.error, number)
        top = 1.12 * max(curve.density.max() for curve in curves) or 1
        main.set(xlim=edges[[0, -1]], ylim=(0, top), yticks=[], ylabel="" if column else "density")
        main.spines["left"].set_visible(False)
        if emulated:
            bottom = style.tidy(figure.add_subplot(grid[step * row + 1, column], sharex=main))
            main.tick_params(labelbottom=False)
            main.xaxis.get_offset_text().set_visible(False)
            _strip(bottom, curves)
            bottom.set_ylabel("" if column else "error (%)")
        style.few_ticks(bottom, "x")
        bottom.set_xlabel(style.label(results[0], name))

    entries: list[tuple[Any, str]] = _keys(results, titles)
    if emulated:
        shade = Patch(color=colour(0) if len(results) == 1 else GREY, alpha=0.3, linewidth=0)
        entries.append((shade, "68% emulation error"))
        entries.append((Line2D([], [], color=GREY, ls="--", lw=0.9), "if errors were independent"))
    if entries:
        style.legend(figure, entries)
    return figure


def _density(axes: Axes, curve: Marginal, error: Array, number: int) -> None:
    centres, error = _centres(curve), np.minimum(error, 1e6)
    low, high = curve.density * (1 - error), curve.density * (1 + error)
    axes.fill_between(centres, low, high, color=colour(number), alpha=0.3, linewidth=0)
    axes.plot(centres, curve.density, color=colour(number), ls=dashes(number), lw=1.2)


def _strip(axes: Axes, curves: list[Marginal]) -> None:
    reach = 0.0
    for number, curve in enumerate(curves):
        both = np.where(curve.density > 0, 100 * np.array([curve.error, curve.paper_error]), np.nan)
        both[np.isinf(both)] = np.nan
        axes.fill_between(_centres(curve), -both[0], both[0], color=colour(number), alpha=0.3, lw=0)
        line = GREY if len(curves) == 1 else colour(number)
        axes.plot(_centres(curve), np.outer(both[1], [-1, 1]), color=line, ls="--", lw=0.7)
        dense = curve.density >= _SPARSE * curve.density.max()
        reach = max(reach, np.nan_to_num(both[:, dense]).max())
    axes.set_ylim(-1.2 * reach or -1, 1.2 * reach or 1)
    style.few_ticks(axes, "y", 3)


def _centres(curve: Marginal) -> Array:
    return (curve.edges[1:] + curve.edges[:-1]) / 2


def triangle(results: Sequence[Result], titles: list[str], names: list[str]) -> Figure:
    """GetDist's densities, and its 68% and 95% contours, of the runs that have each pair.

    They are drawn here because importing GetDist's own plotter changes Matplotlib's backend.
    """
    count = len(names)
    size = min(style.WIDTH + 2, 2.0 + 1.2 * count)
    figure = style.canvas(size, size)
    figure.set_layout_engine("constrained", w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)
    grid = figure.add_gridspec(count, count)
    owners = {name: [own for own in results if name in columns(own)] for name in names}
    limits = [_limits(owners[name], name) for name in names]
    labels = [_label(owners[name], name) for name in names]
    samples = [result.to_getdist() for result in results]
    for column, row in itertools.combinations_with_replacement(range(count), 2):
        axes = style.tidy(figure.add_subplot(grid[row, column]))
        pair = [names[column]] if row == column else [names[column], names[row]]
        present = [n for n, own in enumerate(results) if all(own in owners[name] for name in pair)]
        drawn = [_smoothed(axes, samples[n], pair, n, filled=n == present[0]) for n in present]
        if present and not any(drawn):
            style.note(axes, "no\nestimate")
        axes.set_xlim(limits[column])
        style.few_ticks(axes, "x", 3)
        axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0)
        axes.tick_params(axis="x", labelrotation=45 if count > 3 else 0)
        axes.xaxis.get_offset_text().set_visible(row == count - 1)
        if row == count - 1:
            axes.set_xlabel(labels[column])
        if row == column:
            axes.set(ylim=(0, 1.1), yticks=[])
            continue
        axes.set_ylim(limits[row])
        style.few_ticks(axes, "y", 3)
        axes.yaxis.get_offset_text().set_visible(column == 0)
        if column == 0:
            axes.set_ylabel(labels[row])
    figure.align_labels()
    if titles:
        style.legend(figure, _keys(results, titles))
    return figure


def _limits(results: Sequence[Result], name: str) -> tuple[float, float]:
    ends = np.array([find_edges(columns(result)[name], result.weights, 1) for result in results])
    return ends.min(), ends.max()


def _label(results: Sequence[Result], name: str) -> str:
    return style.name_or_label(name, first_label(results, name))


def _smoothed(axes: Axes, samples: Any, names: list[str], number: int, *, filled: bool) -> bool:
    """Draw the density of one parameter or two, if GetDist can estimate it."""
    try:
        with quiet_getdist(), warnings.catch_warnings(action="ignore"):
            if len(names) == 1:
                density = samples.get1DDensity(*names)
                axes.plot(density.x, density.P, color=colour(number), ls=dashes(number), lw=1.2)
                return True
            density = samples.get2DDensity(*names, fine_bins_2D=128)
            levels = [*sorted(density.getContourLevels((0.68, 0.95))), 2 * density.P.max()]
            shades = [(colour(number), alpha) for alpha in (0.22, 0.55)]
            grid = density.x, density.y, density.P
            if filled:
                axes.contourf(*grid, levels, colors=shades)
            line = {"colors": colour(number), "linestyles": dashes(number)}
            axes.contour(*grid, levels[:2], linewidths=0.6 if filled else 1, **line)
    except Exception:  # it fails in many ways on constant, undefined or very few values
        return False
    return True


def traces(result: Result, names: list[str]) -> Figure:
    """Each chain's path, thinned. Samples that have no chains are shown in their order."""
    rows, across = style.grid_shape(len(names) + 1, 2 if len(names) < 10 else 3)
    figure = style.canvas(style.WIDTH, 1.15 * rows + 0.5)
    series = [(style.label(result, name), columns(result)[name]) for name in names]
    series.append(("ln posterior", result.log_posterior))
    chained = result.chains is not None
    draws = equal_draws(result)
    draws = draws if chained else np.sort(draws)
    steps = np.arange(
        0, draws.shape[1], 1 + draws.shape[1] // (_TRACE_POINTS * (1 if chained else 5))
    )
    marks = {"linewidth": 0.5} if chained else {"linestyle": "", "marker": ".", "markersize": 1.5}
    for place, (text, values) in enumerate(series):
        axes = style.tidy(figure.add_subplot(rows, across, place + 1))
        for number, chain in enumerate(draws):
            axes.plot(steps, values[chain[steps]], color=colour(number), alpha=0.65, **marks)
        axes.margins(x=0)
        axes.set_ylabel(text, fontsize=style.FONT)
        style.few_ticks(axes, "y", 3)
        axes.tick_params(labelbottom=place >= len(series) - across)
    order = "step after burn-in" if chained else "draw, in the sampler's order"
    figure.supxlabel(order, fontsize=style.FONT + 1)
    figure.align_ylabels()
    return figure


def _keys(results: Sequence[Result], titles: list[str]) -> list[tuple[Any, str]]:
    return [
        (Line2D([], [], color=colour(n), ls=dashes(n)), style.title(marked(title, results[n])))
        for n, title in enumerate(titles)
    ]
