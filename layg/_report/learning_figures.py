"""Figures of the learning: the calls, the calibrations and the audit."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from layg._core.records import Array
from layg._exact.calls import LogEntry
from layg._report import style
from layg._report.style import GREY, colour

_HEIGHT = 3.2
_UNITS = ((7200, 3600, "hours"), (300, 60, "minutes"), (0, 1, "seconds"))
_SHADES = {"warm-up": "#F3E9D2", "sampling": "#E4EEF6", "audit": "#E2F0E6"}


def calls(log: Sequence[LogEntry]) -> Figure:
    """The running counts, with each stage of the run shaded."""
    figure = style.canvas(style.WIDTH, _HEIGHT)
    axes = style.tidy(figure.add_subplot())
    _, seconds, unit = next(entry for entry in _UNITS if log[-1].seconds >= entry[0])
    times = np.array([0, *(entry.seconds for entry in log)]) / seconds
    entries: list[tuple[Any, str]] = []
    for number, kind in enumerate(("emulated", "exact", "repeated", "failed")):
        counts = [0, *(getattr(entry, kind) for entry in log)]
        if counts[-1] or kind == "exact":
            (line,) = axes.plot(times, counts, color=colour(number), linewidth=1.6)
            entries.append((line, f"{kind}: {counts[-1]:,}"))

    shades: dict[str, str] = {}
    for stage, group in itertools.groupby(range(len(log)), lambda row: log[row].stage):
        if stage not in ("start", "finished"):
            rows, shade = list(group), shades.setdefault(stage, _SHADES.get(stage, "#ECECEC"))
            axes.axvspan(times[rows[0]], times[rows[-1] + 1], color=shade, linewidth=0, zorder=0)
    entries += [(Patch(color=shade), style.literal(stage)) for stage, shade in shades.items()]
    axes.set_yscale("symlog", linthresh=1, linscale=0.3)
    axes.set(xlabel=f"time ({unit})", ylabel="calls so far", ylim=(0, 2 * log[-1].total + 10))
    axes.margins(x=0)
    style.legend(figure, entries)
    return figure


def measured(calibrations: Sequence[dict[str, Any]]) -> list[tuple[int, Array]]:
    """The size of the training set and the sorted ratios, of each calibration that has any."""
    pairs = ((entry["points"], np.array(entry["ratios"], dtype=float)) for entry in calibrations)
    return [(points, ratios) for points, ratios in pairs if (ratios > 0).any()]


def calibrations(entries: Sequence[tuple[int, Array]]) -> Figure:
    """The distribution of |e|/ρ at each calibration, and how its quantiles changed."""
    figure = style.canvas(style.WIDTH, _HEIGHT)
    left, right = map(style.tidy, figure.subplots(1, 2, width_ratios=[3, 2]))
    sizes = [points for points, _ in entries]
    shades = ListedColormap(colormaps["viridis"](np.linspace(0.9, 0, 64)))
    norm = Normalize(min(sizes) - 1, max(sizes))
    for place, (points, ratios) in enumerate(entries, start=1):
        # A ratio that is not finite was written as null. It comes last, so the curve stops short.
        shares = np.arange(1, len(ratios) + 1) / len(ratios)
        width = 2.2 if place == len(entries) else 0.9
        left.step(ratios, shares, where="post", color=shades(norm(points)), linewidth=width)
    left.set_xscale("log", nonpositive="mask")
    left.set(xlabel=r"$|e|\,/\,\rho$", ylabel="share of points below", ylim=(0, 1.02))
    scale = ScalarMappable(norm, shades)
    bar = figure.colorbar(scale, ax=left, ticks=MaxNLocator(5, integer=True), pad=0.02)
    bar.ax.set_title("training\npoints", fontsize=style.FONT - 1)
    bar.ax.tick_params(labelsize=style.FONT - 1)

    for number, share in enumerate((0.955, 0.683)):
        values = [ratios[int(np.ceil(share * len(ratios))) - 1] for _, ratios in entries]
        right.plot(sizes, values, "o-", color=colour(number), ms=3.5, lw=1, label=f"{share:.1%}")
    right.set_yscale("log", nonpositive="mask")
    right.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    right.set(xlabel="training points", ylabel=r"quantile of $|e|\,/\,\rho$")
    right.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=style.FONT
    )
    left.minorticks_off()
    return figure


def audit(last: dict[str, Any], earlier: Sequence[dict[str, Any]]) -> Figure:
    """The true error of each audited point: against the predicted one, and in turn."""
    figure = style.canvas(style.WIDTH, _HEIGHT + 0.3)
    left, right = map(style.tidy, figure.subplots(1, 2))
    predicted, true = _points([last])
    # A running audit holds the points of any before it.
    before = _points(earlier := [own for own in earlier if not own.get("running")])
    dots: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 4.5}
    (marks,) = left.plot(predicted, np.abs(true), color=colour(0), **dots)
    entries: list[tuple[Any, str]] = [(marks, "final audit")]
    if earlier:
        (rings,) = left.plot(before[0], np.abs(before[1]), color="#999999", mfc="none", **dots)
        entries.append((rings, "earlier audits"))
    sizes = np.abs(np.concatenate([predicted, true, *before]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    span = np.array([sizes.min() / 2, sizes.max() * 2] if len(sizes) else [1e-16, 1])
    for factor, dashes, text in ((1, "-", "1σ"), (2, ":", "2σ")):
        (line,) = left.plot(span, factor * span, color=GREY, linewidth=0.8, linestyle=dashes)
        entries.append((line, f"predicted {text}"))
    left.set(xscale="log", yscale="log", xlim=span, ylim=span)
    left.minorticks_off()
    left.set(xlabel="predicted error in ln L", ylabel=r"true error $|\Delta|$")

    order, limit = np.arange(1, len(true) + 1), last["tolerance"] / 2
    if last.get("pointwise", True):
        entries.append((right.axhspan(-limit, limit, color="#E2F0E6", lw=0), "± limit on sd(Δ)"))
    right.axhline(0, color=GREY, linewidth=0.6)
    right.errorbar(order, true, predicted, color=colour(0), elinewidth=0.9, **dots)
    if (failed := np.isnan(true)).any():
        (crosses,) = right.plot(order[failed], np.zeros(failed.sum()), "x", color=colour(1))
        entries.append((crosses, "theory failed"))
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    if last.get("running") and len(sizes):  # its errors fall by decades
        right.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(np.quantile(sizes, 0.25))))
    right.set(xlabel="audited point", ylabel=r"$\Delta$ = exact $-$ emulated ln L")
    style.legend(figure, entries)
    return figure


def _points(audits: Sequence[dict[str, Any]]) -> Array:
    """Shape (2, q): the predicted and the true errors, with NaN for those that are not finite."""
    values = [[v for entry in audits for v in entry[key]] for key in ("predicted", "differences")]
    return np.array(values, dtype=float)
