"""A best fit or a profile: the loop with their steps, and then the result."""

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
from layg._core.records import Array
from layg._core.settings import Learning
from layg._core.writing import plain
from layg._design import maxima
from layg._design.dropped import outside_priors
from layg._design.known import Known
from layg._design.maxima import FREE, Found
from layg._design.precise import PreciseClimb
from layg._design.starts import searched
from layg._exact.trials import Trials
from layg._model.peak import PeakModel
from layg._parallel.team import broadcast
from layg._results.fits import BestFit, Profile
from layg._results.folder import RunFolder
from layg._results.result import Result
from layg._run.parts import Parts
from layg._run.planner import Place, Planner, stream
from layg._run.runner import drive
from layg._run.unheeded import unheeded_by_fit
from layg._steps.courses import MAXIMUM
from layg._steps.state import State
from layg._surrogate.scores import Scores

T = TypeVar("T")

_STARTS = 2000  # samples, among which the other modes are sought
_UNCONFIRMED = "The values are exact, but a higher maximum was not ruled out"


class Fitting:
    """Every rank creates one, and calls one method.

    On rank 0, `earlier` is a result that is still the posterior. `asked` is the user's own way of
    learning. The `record`, with the seed, is saved with the result.
    """

    def __init__(
        self,
        parts: Parts,
        folder: RunFolder | None,
        earlier: Result | None,
        asked: Learning | None,
        record: dict[str, Any],
    ) -> None:
        assert isinstance(parts.model, PeakModel) and parts.learning
        self._parts, self._model, self._folder = parts, parts.model, folder
        self._evaluator, self._team = parts.evaluator, parts.team
        self._asked, self._record = asked, record
        samples = _starts(earlier, self._model, parts.learning.explore) if earlier else None
        self._samples = np.empty((0, len(self._model.names))) if samples is None else samples

    def best_fit(self) -> BestFit:
        def finish(state: State, known: Known, calls: int) -> BestFit:
            assert state.maxima
            found = maxima.judge(state.maxima, FREE, known)
            fit = self._best_fit(found, state, calls)
            return dataclasses.replace(fit, warnings=self._warnings([found.climb]))

        fit = self._carry_out("best fit", 0, np.empty(0), finish)
        self._publish("best_fit_likelihood" if fit.ignore_prior else "best_fit", fit)
        return fit

    def profile(self, column: int, values: Array) -> Profile:
        values, name = (
            self._evaluator.table.rounding.along(column, values),
            self._model.names[column],
        )
        distinct, places = np.unique(values, return_inverse=True)

        def finish(state: State, known: Known, calls: int) -> Profile:
            assert state.maxima
            top = maxima.judge(state.maxima, FREE, known)
            traced = range(len(distinct) if state.maxima.traced else 0)
            found = [maxima.judge(state.maxima, place, known) for place in traced]
            # The budget may have ended before a higher value of the profile was climbed from.
            highest = max([top, *found], key=lambda own: own.climb.value).climb
            best = self._best_fit(top._replace(climb=highest), state, calls)
            climbs = [found[place].climb for place in places]
            points = np.array([climb.point for climb in climbs])
            scores, priors = np.transpose([self._exact(climb)[:2] for climb in climbs])
            problems = best.problems + _doubts_along(name, distinct, found)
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
                warnings=self._warnings([highest, *climbs]),
            )

        profile = self._carry_out("profile", column, distinct, finish)
        self._publish(profile_stem(profile.name), profile)
        return profile

    def _carry_out(
        self, stage: str, column: int, values: Array, finish: Callable[[State, Known, int], T]
    ) -> T:
        parts, state = self._parts, State("search", Scores.empty(self._model))
        planner = Planner(
            MAXIMUM, Place(state), parts, parts.learning, Trials(), self._record["seed"]
        )
        begun = maxima.begin(planner.known(state, 1), self._samples, column, values)
        planner.go_on(dataclasses.replace(state, maxima=begun))
        parts.journal.hear("stage", stage)
        state = drive(planner, parts)
        calls = self._evaluator.totals()[0].exact
        parts.journal.hear("stage", "finished")
        return broadcast(self._team, lambda: finish(state, planner.known(state, 1), calls))

    def _best_fit(self, found: Found, state: State, calls: int) -> BestFit:
        climb, doubts = found.climb, [found.doubt] * bool(found.doubt)
        if climb.value == -np.inf:
            raise ModelError(
                "No maximum was confirmed: the model fails there, or no calls are left."
            )
        model, (score, prior, derived) = self._model, self._exact(climb)
        if state.trouble:
            doubts.append(
                f"{state.trouble.text}. Give starts, narrow the priors, or raise the budget"
            )
        return BestFit(
            point=dict(zip(model.names, climb.point.tolist(), strict=True)),
            derived={own.name: v for own, v in zip(model.derived, derived.tolist(), strict=True)},
            log_likelihood=score,
            log_posterior=score + prior,
            ignore_prior=model.ignore_prior,
            trusted=not doubts,
            exact_calls=calls,
            problems=[f"{_UNCONFIRMED}: {doubt}." for doubt in doubts],
        )

    def _warnings(self, climbs: list[PreciseClimb]) -> list[str]:
        points = np.array([climb.point for climb in climbs if climb.value > -np.inf])
        rng = stream(self._record["seed"], 0)
        strays = outside_priors(self._model, points, climbs[-1].free, rng)
        return strays + unheeded_by_fit(self._asked, self._parts)

    def _exact(self, climb: PreciseClimb) -> tuple[float, float, Array]:
        """ln L, ln(prior) and the derived values."""
        model, point = self._model, climb.point[None]
        output = self._evaluator.peek(climb.point[model.slow]) if climb.value > -np.inf else None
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


def _doubts_along(name: str, values: Array, founds: list[Found]) -> list[str]:
    """One sentence for each kind of doubt."""
    places = defaultdict[str, list[str]](list)
    for value, found in zip(values, founds, strict=True):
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
