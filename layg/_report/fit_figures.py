"""Figures of the model against the data, and of a profile."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from layg._core.records import Array
from layg._report import style
from layg._report.style import GREY, colour
from layg._results.fits import Profile, bounds_text
from layg._results.profile_limits import usable
from layg._results.wilks import LEVELS, Curve

_BANDS = {"95%": ([0.025, 0.975], 0.2), "68%": ([0.16, 0.84], 0.4)}
_STEPS = 400
_LINE = 72  # characters that fit above a profile


def predictions(x: Array, drawn: Array, data: Array | None, errors: Array | None) -> Figure:
    """Bands of the predictions (q, m), and under them the data's offsets from their median."""
    figure, order = style.canvas(6.5, 3.4 if data is None else 4.6), np.argsort(x, kind="stable")
    heights = [1] if data is None else [2.2, 1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    median = np.median(drawn, axis=0)
    for axes, level in zip(map(style.tidy, panels), (0 * median, median), strict=False):
        for label, (shares, alpha) in _BANDS.items():
            low, high = (np.quantile(drawn, shares, axis=0) - level)[:, order]
            axes.fill_between(x[order], low, high, color=colour(0), alpha=alpha, lw=0, label=label)
        axes.plot(x[order], (median - level)[order], color=colour(0), lw=1, label="median")
        if data is not None:
            axes.errorbar(x, data - level, errors, fmt="o", c=GREY, ms=3, lw=0.7, label="data")
    panels[0].set_ylabel("prediction")
    if data is not None:
        panels[1].set_ylabel("less the median")
    style.legend(figure, list(zip(*panels[0].get_legend_handles_labels(), strict=True)))
    figure.align_ylabels()
    return figure


def profile(found: Profile) -> Figure:
    """Twice the drop from the best fit, with the levels of Wilks's theorem and its intervals."""
    figure, order, used = style.canvas(4.8, 3.4), np.argsort(found.values), usable(found)
    axes, values, chi2 = style.tidy(figure.add_subplot()), found.values, found.delta_chi2
    sure, doubtful = order[found.confirmed[order]], ~found.confirmed & np.isfinite(chi2)
    axes.plot(values[sure], chi2[sure], "o", color=colour(0), ms=4, clip_on=False)
    if doubtful.any():
        hollow: dict[str, Any] = {"mfc": "white", "zorder": 3, "label": "not confirmed"}
        axes.plot(values[doubtful], chi2[doubtful], "o", color=colour(0), ms=4, **hollow)
    if np.isfinite(place := found.best_value):
        axes.plot(place, 0, "x", color=colour(1), clip_on=False, zorder=4, label="best fit")
    curve = Curve.through(values[used], chi2[used], place, on_bound=bool(found.on_bound))
    if len(curve.values) > 1:
        fine = np.linspace(curve.values[0], curve.values[-1], _STEPS)
        axes.plot(fine, curve(fine), color=colour(0), lw=1.2)
        _shade(axes, found, curve.values[0], curve.values[-1])
    for name, level in LEVELS.items():
        axes.axhline(level, color=GREY, ls="--", lw=0.7)
        beside = axes.get_yaxis_transform()
        axes.text(1.01, level, f"{name}%", transform=beside, va="center", size=style.FONT - 1)
    if entries := list(zip(*axes.get_legend_handles_labels(), strict=True)):
        style.legend(figure, entries)
    axes.set_title("\n".join(_cautions(found)), size=style.FONT - 1, color=colour(1))
    axes.set_ylim(bottom=0)
    style.few_ticks(axes, "x", 5)
    what = "L" if found.best.ignore_prior else "P"
    axes.set(
        xlabel=style.name_or_label(found.name, found.label), ylabel=rf"$-2\,\Delta \ln {what}$"
    )
    return figure


def _shade(axes: Axes, found: Profile, first: float, last: float) -> None:
    """Each piece of each interval, up to its level. An open side goes as far as the curve."""
    for name, pieces in found.pieces.items():
        for low, high in pieces:
            ends = np.clip(
                [first if low is None else low, last if high is None else high], first, last
            )
            axes.fill_between(ends, LEVELS[name], color=colour(0), alpha=0.13, lw=0)


def _cautions(found: Profile) -> list[str]:
    """The lines that must go wherever the figure does."""
    bounds = {found.name: found.on_bound} if found.on_bound else found.best.on_bounds
    texts = ["This result cannot be trusted."] * (not found.trusted)
    if bounds:
        effect = "fails" if found.on_bound else "holds only roughly"
        texts.append(f"The best fit lies on {bounds_text(bounds)}, so Wilks's theorem {effect}.")
    return [style.literal(line) for text in texts for line in textwrap.wrap(text, _LINE)]
