"""The course of a best fit or a profile: plan on rank 0, share the calls, and write the result."""

import dataclasses
import re
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, ModelError, TrustWarning
from layg._core.parameters import Parameter
from layg._core.records import Array, Mask
from layg._core.settings import Learning
from layg._core.writing import plain
from layg._design.best import Found, Optimiser
from layg._design.context import Context, Plan
from layg._design.dropped import outside_priors
from layg._design.search import searched
from layg._design.summit import Summit
from layg._model.peak import PeakModel
from layg._parallel.team import broadcast
from layg._results.fits import BestFit, Profile
from layg._results.folder import RunFolder
from layg._results.result import Result
from layg._run.parts import Parts
from layg._run.unheeded import unheeded_by_fit

T = TypeVar("T")

_STARTS = 2000  # samples, among which the other modes are sought
_UNCONFIRMED = "The values are exact, but a higher maximum was not ruled out"


class Fitting:
    """Every rank creates one, and calls one method.

    On rank 0, `earlier` is a result that is still the posterior. `asked` is the user's own way of
    learning. The `record` is saved with the result.
    """

    def __init__(
        self,
        parts: Parts,
        folder: RunFolder | None,
        earlier: Result | None,
        asked: Learning | None,
        rng: np.random.Generator,
        record: dict[str, Any],
    ) -> None:
        assert isinstance(parts.model, PeakModel) and parts.emulated and parts.learning
        self._parts, self._model, self._folder = parts, parts.model, folder
        self._evaluator, self._team = parts.evaluator, parts.team
        self._asked, self._record = asked, record
        self._context = Context(
            parts.emulated, parts.budget, self._evaluator.workers, self._evaluator.no_start, rng
        )
        explore = parts.learning.explore
        samples = _starts(earlier, self._model, explore) if earlier else None
        self._optimiser = Optimiser(self._context, samples, explore=explore)

    def best_fit(self) -> BestFit:
        def finish(found: Found, calls: int) -> BestFit:
            fit = self._best_fit(found, calls)
            free = np.ones(len(fit.point), dtype=bool)
            return dataclasses.replace(fit, warnings=self._warnings([found.summit], free))

        fit = self._carry_out("best fit", self._optimiser.best_fit(), finish)
        self._publish("best_fit_likelihood" if fit.ignore_prior else "best_fit", fit)
        return fit

    def profile(self, column: int, values: Array) -> Profile:
        values = self._evaluator.table.rounding.along(column, values)
        distinct, places = np.unique(values, return_inverse=True)
        name, free = self._model.names[column], np.arange(len(self._model.names)) != column

        def finish(found: tuple[Found, list[Found]], calls: int) -> Profile:
            top, maxima = found
            # The budget may have ended before a higher value of the profile was climbed from.
            highest = max([top, *maxima], key=lambda own: own.summit.value).summit
            best = self._best_fit(top._replace(summit=highest), calls)
            summits = [maxima[place].summit for place in places]
            points = np.array([summit.point for summit in summits])
            scores, priors = np.transpose([self._exact(summit)[:2] for summit in summits])
            problems = best.problems + _doubts_along(name, distinct, maxima)
            return Profile(
                name=name,
                label=self._model.parameters[column].label,
                values=values,
                log_likelihood=scores,
                log_posterior=scores + priors,
                points=dict(zip(self._model.names, points.T.copy(), strict=True)),
                best=best,
                trusted=not problems,
                exact_calls=calls,
                problems=problems,
                warnings=self._warnings([highest, *summits], free),
            )

        profile = self._carry_out("profile", self._optimiser.profile(column, distinct), finish)
        self._publish(profile_stem(profile.name), profile)
        return profile

    def _carry_out(self, stage: str, plan: Plan[Any], finish: Callable[[Any, int], T]) -> T:
        found = []

        def ask() -> Array | None:
            try:
                return next(plan)
            except StopIteration as end:
                found.append(end.value)
                return None

        self._parts.notify("stage", stage)
        while (points := broadcast(self._team, ask)) is not None:
            for point in self._evaluator.fetch_together(points):
                self._context.arrived(point)
        calls = self._evaluator.totals()[0].exact
        self._parts.notify("stage", "finished")
        return broadcast(self._team, lambda: finish(found[0], calls))

    def _best_fit(self, found: Found, calls: int) -> BestFit:
        summit, doubts = found.summit, [found.doubt] * bool(found.doubt)
        if summit.value == -np.inf:
            raise ModelError(
                "No maximum was confirmed: the model fails there, or no calls are left."
            )
        model, (score, prior, derived) = self._model, self._exact(summit)
        if unsettled := self._optimiser.unsettled:
            doubts.append(f"{unsettled}. Give starts, narrow the priors, or raise the budget")
        return BestFit(
            point=dict(zip(model.names, summit.point.tolist(), strict=True)),
            derived={own.name: v for own, v in zip(model.derived, derived.tolist(), strict=True)},
            log_likelihood=score,
            log_posterior=score + prior,
            ignore_prior=model.ignore_prior,
            trusted=not doubts,
            exact_calls=calls,
            problems=[f"{_UNCONFIRMED}: {doubt}." for doubt in doubts],
        )

    def _warnings(self, summits: list[Summit], free: Mask) -> list[str]:
        points = np.array([summit.point for summit in summits if summit.value > -np.inf])
        strays = outside_priors(self._context, points, free)
        return strays + unheeded_by_fit(self._asked, self._parts)

    def _exact(self, summit: Summit) -> tuple[float, float, Array]:
        """ln L, ln(prior) and the derived values."""
        model, point = self._model, summit.point[None]
        output = self._evaluator.peek(summit.point[model.slow]) if summit.value > -np.inf else None
        if output is None:
            return -np.inf, -np.inf, np.empty(0)
        scores, derived = model.assess(output[None], point)
        measured = model.measurements(point)[0]
        score, prior = scores[0] + measured, model.true_log_prior(point)[0] - measured
        return float(score), float(prior), derived[0]

    def _publish(self, stem: str, result: BestFit | Profile) -> None:
        if self._folder:
            self._folder.write_json(
                f"{stem}.json", plain(dataclasses.asdict(result) | self._record)
            )
        if self._team.rank == 0:
            for text in result.warnings:
                warnings.warn(text, stacklevel=4)
            if not result.trusted:
                warnings.warn(" ".join(result.problems), TrustWarning, stacklevel=4)


def profile_stem(name: str) -> str:
    return "profile_" + re.sub(r"[^\w.+-]", "_", name)


def _doubts_along(name: str, values: Array, maxima: list[Found]) -> list[str]:
    """One sentence for each kind of doubt."""
    places = defaultdict[str, list[str]](list)
    for value, found in zip(values, maxima, strict=True):
        places[found.doubt].append(f"{value:.6g}")
    return [
        f"{_UNCONFIRMED} at {name} = {', '.join(own)}: {doubt}."
        for doubt, own in places.items()
        if doubt
    ]


def _starts(result: Result, model: PeakModel, explore: bool) -> Array | None:
    """Samples (k, d), the best first, if they leave a search nothing to find."""
    summary, learning = result.summary, result.summary["settings"]["learning"]
    wanted = np.array(model.names)[searched(model, explore=explore)]
    if len(wanted) and not (learning and learning["warm_up"]):
        return None
    if np.isin(wanted, summary.get("searched_near_start", model.names)).any():
        return None
    rng, (count, d) = np.random.default_rng(0), result.samples.shape
    # Rows are taken whatever their weight, as a peak can be high and hold little mass.
    samples = result.samples[np.append(result.log_posterior.argmax(), rng.permutation(count))]
    samples, anywhere = samples[:_STARTS], model.prior.transform(rng.random((_STARTS, d)))
    return None if model.drops_prior_at(np.vstack([samples, anywhere])) else samples


def check_values(parameter: Parameter, values: ArrayLike) -> Array:
    try:
        held = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        held = np.empty(0)
    if held.ndim != 1 or not held.size or not np.isfinite(held).all():
        raise InputError(f"values must be a list of finite numbers, but is {values!r:.80}.")
    low, high = parameter.bounds
    if (outside := (held < low) | (held > high)).any():
        raise InputError(
            f"{held[outside][0]:g} is outside the prior of {parameter.name!r}, "
            f"from {low:g} to {high:g}."
        )
    return held
