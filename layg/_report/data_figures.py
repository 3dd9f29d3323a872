"""The model over a data set, with the residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from layg._core.records import Array
from layg._model.data.observed import Measurements, Observed
from layg._report import style
from layg._report.style import GREY, colour

_BANDS = {"95%": ([0.025, 0.975], 0.2), "68%": ([0.16, 0.84], 0.4)}
_MOST_TICKS = 12  # labels that are text
_CROWDED = 300  # points, whose bars would hide the model
_DECADES = 30  # the range of log-normal data that is better drawn by its logarithm


def data_and_model(observed: Observed, outputs: Array, fast: Array) -> Figure:
    """From the outputs (q, m) and the fast values (q, f) of samples. The first is the best."""
    own, (means, scales) = observed.measurements, observed.model(outputs, fast)
    figure, x = style.canvas(6.5, 4.6), _places(own)[own.present]
    top, bottom = map(style.tidy, figure.subplots(2, sharex=True, height_ratios=[2.2, 1]))
    order = np.argsort(x, kind="stable")
    values = observed.scatter.values
    crowded = len(x) > _CROWDED
    for label, (shares, alpha) in _BANDS.items():
        low, high = np.quantile(means[1:], shares, axis=0)[:, order]
        top.fill_between(x[order], low, high, color=colour(0), alpha=alpha, lw=0, label=label)
    top.plot(x[order], means[0, order], color=colour(0), lw=1, label="best sample", zorder=3)
    bars, size = None if crowded else _bars(own, scales[0]), 1 if crowded else 3
    top.errorbar(x, values, bars, fmt="o", c=GREY, ms=size, lw=0.7, label="data")
    if own.family == "lognormal" and values.max() > _DECADES * values.min():
        top.set_yscale("log")
    top.set_ylabel(style.literal(observed.name))

    bottom.axhspan(-1, 1, color=GREY, alpha=0.12, lw=0)
    bottom.axhline(0, color=colour(0), lw=1)
    bottom.plot(x, observed.scatter.residuals(means[:1], scales[:1])[0], "o", c=GREY, ms=size)
    bottom.set_ylabel("residual (σ)")
    _label_axis(bottom, own)
    style.legend(figure, list(zip(*top.get_legend_handles_labels(), strict=True)))
    figure.align_ylabels()
    return figure


def _is_text(own: Measurements) -> bool:
    return bool(own.labels) and isinstance(own.labels and own.labels[0], str)


def _places(own: Measurements) -> Array:
    if own.labels and not _is_text(own):
        return np.array(own.labels, dtype=float)
    return np.arange(len(own.values), dtype=float)


def _bars(own: Measurements, scale: float) -> Array:
    """Shape (2, k): one error below each value, and one above."""
    values = own.values[own.present]
    if own.errors is None:
        return np.sqrt([values, values])
    sds = (own.errors if own.errors.ndim == 1 else np.sqrt(own.errors.diagonal()))[own.present]
    if own.family == "lognormal":
        return np.asarray(values * np.abs(np.expm1(np.outer([-scale, scale], sds))))
    return np.outer([scale, scale], sds)


def _label_axis(axes: Axes, own: Measurements) -> None:
    axes.set_xlabel(style.literal(own.axis) or ("" if own.labels else "position in the data"))
    if own.labels and _is_text(own):
        places = range(0, len(own.labels), 1 + (len(own.labels) - 1) // _MOST_TICKS)
        texts = [style.literal(own.labels[place]) for place in places]
        axes.set_xticks(places, texts, rotation=30, ha="right")
