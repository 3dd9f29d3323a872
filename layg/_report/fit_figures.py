"""Figures of the model against the data, and of a profile."""

import numpy as np
from matplotlib.figure import Figure

from layg._core.records import Array
from layg._report import style
from layg._report.style import GREY, colour
from layg._results.fits import Profile

_BANDS = {"95%": ([0.025, 0.975], 0.2), "68%": ([0.16, 0.84], 0.4)}
_LEVELS = {"68%": 0.989, "95%": 3.841}  # of χ² with one degree of freedom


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
    """Twice the drop from the best fit, with the levels of Wilks's theorem."""
    figure, order, best = style.canvas(4.8, 3.4), np.argsort(found.values), found.best
    if best.ignore_prior:
        what, drops = "L", best.log_likelihood - found.log_likelihood
    else:
        what, drops = "P", best.log_posterior - found.log_posterior
    axes = style.tidy(figure.add_subplot())
    axes.plot(found.values[order], 2 * drops[order], "o-", color=colour(0), ms=4, lw=1.2)
    if found.values.min() <= (place := best.point[found.name]) <= found.values.max():
        axes.plot(place, 0, "x", color=colour(1), clip_on=False, label="best fit")
        style.legend(figure, list(zip(*axes.get_legend_handles_labels(), strict=True)))
    for label, level in _LEVELS.items():
        axes.axhline(level, color=GREY, ls="--", lw=0.7)
        axes.text(
            1.01,
            level,
            label,
            transform=axes.get_yaxis_transform(),
            va="center",
            size=style.FONT - 1,
        )
    axes.set_ylim(bottom=0)
    style.few_ticks(axes, "x", 5)
    axes.set(
        xlabel=style.name_or_label(found.name, found.label), ylabel=rf"$-2\,\Delta \ln {what}$"
    )
    return figure
