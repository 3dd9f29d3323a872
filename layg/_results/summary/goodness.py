"""Whether the model fits the data: the summary's `fit`, which is no part of the verdict."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from layg._core.records import Array, Samples
from layg._design.moves import ascend, scales_of
from layg._exact.evaluator import Evaluator
from layg._model.data.observed import Observed
from layg._model.model import Model
from layg._results.contents import draw_rows
from layg._results.text.numbers import p_text
from layg._surrogate.emulated import EmulatedPosterior

_DRAWS = 250  # from the posterior, over which a p-value varies by about 0.1
_REPLICAS = 8  # of the data for each: together they tell a p-value to 0.01, and a tiny one from it
_TINY = 0.005  # with as much again for its data sets, a model that is right warns once in 100
_SHORT = 0.02  # in ln L: how far below a peak its ascent may stop
_BLOCK_NUMBERS = 1 << 20  # 8 MB of outputs at a time


def describe_fit(
    model: Model,
    samples: Samples,
    emulated: EmulatedPosterior | None,
    evaluator: Evaluator,
) -> dict[str, Any]:
    """Without an emulator, the `evaluator` gives the theory's outputs."""
    rng, best = np.random.default_rng(0), samples.points[[samples.log_posterior.argmax()]]
    draws = samples.points[draw_rows(samples.weights, _DRAWS)]
    own = getattr(model.likelihood, "data_sets", None)
    fit: dict[str, Any] = {
        "log_likelihood": samples.log_posterior.max() - model.true_log_prior(best)[0],
        "maximum": _maximum(emulated, best[0], draws, rng) if emulated else None,
        "data": model.data.digests() if model.data else own() if callable(own) else None,
    }
    if not model.data:
        return fit

    def outputs(points: Array) -> Array:
        if emulated:
            return emulated.outputs(points)[0]
        found = [evaluator.fetch(slow) for slow in points[:, model.slow]]
        size = max(len(own) for own in found if own is not None)
        return np.array([np.full(size, np.nan) if own is None else own for own in found])

    top = outputs(best)
    sets, step = model.observed(top.shape[1]), max(1, _BLOCK_NUMBERS // top.shape[1])
    blocks = (draws[first : first + step] for first in range(0, len(draws), step))
    with np.errstate(all="ignore"):
        chi2 = np.array([own.scatter.chi2(*own.model(top, best[:, model.fast]))[0] for own in sets])
        excess = np.hstack([_excess(sets, outputs(b), b[:, model.fast], rng) for b in blocks])
    counts = np.array([own.measurements.present.sum() for own in sets])
    parts = {own.name: _figures(chi2, counts, excess, [n]) for n, own in enumerate(sets)}
    return fit | _figures(chi2, counts, excess, slice(None)) | {"sets": parts}


def misfit(fit: dict[str, Any]) -> list[str]:
    """A warning if data drawn from the model hardly ever fit it as badly as the real ones do."""
    sets = fit.get("sets", {})
    poor = {
        f"the data {name!r}": own
        for name, own in sets.items()
        if len(sets) > 1 and _is_under(own, _TINY / len(sets))
    }
    return [
        f"The model does not fit {what}: χ² is {own['chi2']:,.1f} for {own['points']:,} points, "
        f"and {p_text(own['p_value'])}. Look at the residuals in `layg report`. If the model or "
        "the errors are wrong, so are the limits, however well the model is emulated."
        for what, own in (poor or ({"the data": fit} if _is_under(fit, _TINY) else {})).items()
    ]


def negative_means(model: Model, evaluator: Evaluator, fit: dict[str, Any]) -> list[str]:
    """A warning if the theory itself gives counts a mean below zero, where they fit well."""
    counts = [own for own in model.observed() if own.measurements.family == "poisson"]
    if not counts:
        return []
    outputs, names = np.array([evaluator.peek(own) for own in evaluator.latest(_DRAWS)]), []
    for own in counts:
        means, scales = own.model(outputs, np.empty((len(outputs), 0)))
        rises = own.scatter.chi2(means, scales) - fit["sets"][own.name]["chi2"]
        names += [own.name] * bool((means[rises < 2 * (len(model.names) + 3)] < 0).any())
    return [
        f"The theory gives the counts {name!r} a negative mean inside the posterior, which is "
        "taken as zero. If such points are impossible, exclude them with log_prior."
        for name in names
    ]


def _is_under(figures: dict[str, Any], level: float) -> bool:
    return figures.get("p_value") is not None and figures["p_value"] < level


def _maximum(
    emulated: EmulatedPosterior, start: Array, draws: Array, rng: np.random.Generator
) -> dict[str, float] | None:
    """ln L at the posterior's peak. In many dimensions, even the best sample lies far below it."""
    model = emulated.model
    peak = ascend(model, emulated, start, scales_of(model, draws), np.full(len(start), np.inf), rng)
    value = peak.value - model.true_log_prior(peak.point[None])[0]
    error = math.hypot(emulated.surrogate.caution * emulated.errors(peak.point[None])[0], _SHORT)
    return {"value": value, "error": error} if math.isfinite(value + error) else None


def _excess(
    sets: Sequence[Observed], outputs: Array, fast: Array, rng: np.random.Generator
) -> Array:
    """Shape (sets, replicas): how much worse than the data each replica of them fits."""
    sound = ~np.isnan(outputs[:, 0])
    found = [
        [own.scatter.discrepancies(*own.model(outputs[sound], fast[sound]), rng) for own in sets]
        for _ in range(_REPLICAS)
    ]
    real, drawn = np.concatenate(found, axis=2).swapaxes(0, 1)
    return np.asarray(drawn - real)


def _figures(chi2: Array, counts: Array, excess: Array, sets: slice | list[int]) -> dict[str, Any]:
    totals = excess[sets].sum(axis=0)
    share = np.mean(totals >= 0) if len(totals) else None
    return {"chi2": chi2[sets].sum(), "points": counts[sets].sum(), "p_value": share}
