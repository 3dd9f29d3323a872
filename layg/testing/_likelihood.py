"""The checks of a `Likelihood`. They call its theory three times in all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from layg._core.errors import InputError
from layg._core.protocols import Likelihood
from layg._core.records import Array
from layg._core.registry import create
from layg._exact.theory import Theory
from layg._model.coarse import coarse_model, coarse_of, difference
from layg._model.faults import describe
from layg._model.model import Model
from layg._model.rehearsal import try_forms
from layg.testing._kit import SEEDS, examples, expect, run


@dataclass(frozen=True, repr=False)
class _Calls:
    """The theory at the start, at a point near it, and at the start again."""

    model: Model
    points: Array
    outputs: Array

    def restored(self) -> list[Any]:
        return list(map(self.model.form("log_likelihood").restore, self.outputs.copy()))

    def compressed(self) -> Array:
        return np.array([self.model.compress(output) for output in self.outputs])


def check_likelihood(likelihood: str | Likelihood) -> None:
    """It works at its start, has no memory, and its optional members agree with the plain ones."""
    built = create("likelihood", likelihood)
    try:
        calls = _call(Model(built))
    except InputError as error:
        raise AssertionError(str(error)) from error
    checks = [is_finite_at_the_start, theory_has_no_memory, score_agrees, derived_values_agree]
    checks.append(coarse_has_the_same_form)
    run(checks, built, calls)


def is_finite_at_the_start(likelihood: Likelihood, calls: _Calls) -> None:
    model, start = calls.model, calls.points[0]
    value = likelihood.log_likelihood(calls.restored()[0], start[model.fast])
    where = describe(start, model.names)
    expect(np.size(value) == 1 and np.isfinite(value), f"ln L is {value!r} at {where}")
    expect(np.isfinite(model.log_prior(start[None])), f"the prior is zero at {where}")


def theory_has_no_memory(likelihood: Likelihood, calls: _Calls) -> None:
    first, other, again = calls.outputs
    allowed = 1e-2 * abs(other - first) + 1e-5 * abs(first)
    expect((abs(again - first) <= allowed).all(), "one point gave two different outputs")


def coarse_has_the_same_form(likelihood: Likelihood, calls: _Calls) -> None:
    if not coarse_of(likelihood):
        return
    model, theory = calls.model, Theory(calls.model.slow_names)
    result = theory.call(coarse_model(model, None).theory, calls.points[0, model.slow])[0]
    expect(result.output is not None, f"coarse fails at the start: {result.failure}")
    assert theory.structure and theory.size
    change = difference(theory.structure, theory.size, model.structure, calls.outputs.shape[1])
    expect(not change, f"the output of coarse has another form: {change}")


@examples(5, seed=SEEDS)
def score_agrees(likelihood: Likelihood, calls: _Calls, *, seed: int) -> None:
    """`score` after `compress`, or else `log_likelihood` again, at any fast parameters."""
    model, points = calls.model, calls.points.copy()
    fast = model.prior.draw_near_start(len(points), np.random.default_rng(seed))[:, model.fast]
    points[:, model.fast] = fast
    plain = np.ravel(list(map(likelihood.log_likelihood, calls.restored(), fast)))
    used = model.score(calls.compressed(), points)
    expect(
        np.allclose(used, np.where(np.isfinite(plain), plain, -np.inf), rtol=1e-7, atol=1e-6),
        f"log_likelihood gives {plain}, but a run would use {used}",
    )


def derived_values_agree(likelihood: Likelihood, calls: _Calls) -> None:
    model, outputs = calls.model, calls.compressed()
    used = model.derive(outputs, calls.points)[0]
    for derived, value in zip(model.derived, used, strict=True):
        where, output = derived.value, model.given(outputs[0], f"Derived({derived.name!r})")
        plain = where(output, calls.points[0].copy()) if callable(where) else outputs[0, where]
        expect(np.isfinite(plain), f"{derived.name} is {plain} at the start")
        expect(np.isclose(value, plain, 1e-7, 0), f"{derived.name} is {plain}, but also {value}")


def _call(model: Model) -> _Calls:
    prior, theory = model.prior, Theory(model.slow_names, model.adopt)
    near = prior.reflect(prior.start + 0.1 * prior.width)
    points, outputs = np.array([prior.start, near, prior.start]), []
    for point in points[:, model.slow]:
        call = theory.call(model.theory, point)[0]
        where = describe(point, model.slow_names)
        expect(call.output is not None, f"The theory fails at {where}: {call.failure}")
        outputs.append(call.output)
    try_forms(model)
    return _Calls(model, points, np.array(outputs))
