"""Tests a result on its own samples, if the release that wrote it left no `Fingerprint`."""

from typing import Any

import numpy as np

from layg._core.records import Array
from layg._exact.evaluator import Evaluator
from layg._model.model import Model
from layg._results.contents import draw_rows
from layg._results.result import Result
from layg._results.resuming.fingerprint import mended
from layg._surrogate.emulated import EmulatedPosterior
from layg._surrogate.guard import FailureGuard
from layg._surrogate.recipe import RunSurrogate

_DRAWS = 2000
_ERRORS, _LEAST_GAP = 6, 0.1  # by which two emulators' ln L may differ: in stated errors, and in it
_ODD = 0.002  # of the samples, at which they may differ by more
_BEYOND = 10  # effective samples' worth of mass: about two lie outside the range of the rest


def still_holds(
    record: dict[str, Any],
    result: Result,
    model: Model,
    evaluator: Evaluator,
    surrogate: RunSurrogate | None,
) -> bool:
    """`record` is the run's `run.json`, which has the posterior at a few stored points."""
    if "fingerprint" not in record or result.names != model.names:
        return False
    points, values = (np.array(record["fingerprint"][k], float) for k in ("points", "values"))
    failed = [
        [own["point"][name] for name in model.slow_names]
        for own in result.summary.get("failed_points", ())
    ]
    with np.errstate(all="ignore"):
        now = _exact_values(model, evaluator, points)
        if now.shape != values.shape or not np.isfinite(now).any():
            return False
        if not np.allclose(now, values, 1e-9, 0, equal_nan=True):
            return False
        if mended(evaluator, np.array(failed), points[:, model.slow]):
            return False
        if not np.isfinite(model.true_log_prior(result.samples)).all():
            return False
        rows = draw_rows(result.weights, _DRAWS)
        draws, then = result.samples[rows], result.log_posterior[rows]
        if not (surrogate and result.errors.any()):
            now = _exact_values(model, evaluator, draws)[:, 0]
            return bool(np.allclose(now, then, 1e-9, 1e-6))
        surrogate.update(afresh=True)
        emulated = surrogate.emulated
        now, errors = emulated(draws), np.hypot(result.errors[rows], emulated.errors(draws))
        odd = ~(np.abs(now - then) < _LEAST_GAP + _ERRORS * errors)
        if odd.mean() > _ODD:
            return False
        return not _spills(emulated, result, draws, now)


def _exact_values(model: Model, evaluator: Evaluator, points: Array) -> Array:
    """Shape (q, 1 + k): ln(posterior) and the derived values, or NaN where they are not known."""
    values = np.full((len(points), 1 + len(model.derived)), np.nan)
    for row, point in enumerate(points[:, None]):
        output = evaluator.peek(point[0, model.slow])
        if output is not None and np.isfinite(prior := model.true_log_prior(point)[0]):
            scores, values[row, 1:] = (own[0] for own in model.assess(output[None], point))
            values[row, 0] = prior + scores
    return np.where(np.isfinite(values), values, np.nan)


def _spills(emulated: EmulatedPosterior, result: Result, draws: Array, heights: Array) -> bool:
    """Whether a Metropolis step takes the samples beyond their range, as when a cut has gone."""
    rng, d = np.random.default_rng(0), draws.shape[1]
    moved = draws + (rng.permutation(draws) - rng.permutation(draws)) / np.sqrt(d)
    chances = np.nan_to_num(np.exp(np.minimum(emulated(moved) - heights, 0)))
    chances[~(emulated.errors(moved) < 1)] = 0
    if emulated.table.failures:  # they make an edge that the emulator alone would cross
        slow = moved[:, emulated.model.slow]
        chances[
            FailureGuard(emulated.table.inputs, emulated.table.failed_inputs).suspects(slow)
        ] = 0
    beyond = (moved < result.samples.min(axis=0)) | (moved > result.samples.max(axis=0))
    allowed = _BEYOND / min(result.summary["ess"] or _DRAWS, _DRAWS)
    return bool((chances @ beyond).max() / len(draws) > allowed)
