"""Chooses what a finished run saves of its exact results, for `Result.surrogate`."""

import json
from dataclasses import replace

import numpy as np

from layg._core.records import Array, Samples
from layg._results.contents import draw_rows
from layg._results.lessons import DRAWS, Known, Lessons
from layg._run.coarse_calls import CoarseCalls
from layg._run.parts import Parts


def lessons_of(parts: Parts, samples: Samples, coarse: CoarseCalls | None) -> Lessons | None:
    """None if nothing was learned. The `coarse` calls are needed if the emulator has a trend."""
    model, table = parts.model, parts.evaluator.table
    if not (parts.surrogate and (results := parts.evaluator.results())):
        return None
    draws = samples.points[draw_rows(samples.weights, DRAWS)][:, model.slow]
    fitted = parts.surrogate.fitted
    rows = table.find(np.array([result.point for result in results]))
    known = Known(results, table.failed_inputs, model.structure, parts.surrogate.depths[rows])
    lessons = Lessons.choose(model.slow_names, model.slow_coordinates, known, draws)
    present = getattr(model.likelihood, "_present", None)
    same_outputs = not (present or parts.evaluator.clerk.originals)
    tell = getattr(fitted.emulator, "_tuning", None)
    if tell and fitted.ready and fitted.coordinates:
        lessons = lessons.tuned(tell(same_outputs=same_outputs), fitted.coordinates)
    if (trend := fitted.trend) and coarse and (results := coarse.parts.evaluator.results()):
        known = Known(results, table.failed_inputs[:0], model.structure)
        tuning = json.loads(trend.tuning)
        tuning = {name: own for name, own in tuning.items() if same_outputs or name != "powers"}
        under = Lessons.choose(model.slow_names, model.slow_coordinates, known, draws)
        pairs = _pairs(coarse, lessons) if trend.vouched else np.full(lessons.outputs.shape, np.nan)
        lessons = replace(lessons, coarse=under.tuned(tuning, trend.coordinates), pairs=pairs)
    return lessons.presented(present) if present else lessons


def _pairs(coarse: CoarseCalls, lessons: Lessons) -> Array:
    missing = np.full(lessons.outputs.shape[1], np.nan)
    return np.array([missing if own is None else own for own in coarse.originals(lessons.inputs)])
