"""A best fit or a profile: the loop with their steps, and then the result."""

import dataclasses
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, ModelError, TrustWarning
from layg._core.parameters import Derived, Parameter
from layg._core.records import Array
from layg._core.settings import Learning, store_alone
from layg._core.writing import plain
from layg._design import bounds, holds, maxima
from layg._design.dropped import outside_priors
from layg._design.known import Known
from layg._design.maxima import FREE, Found, Maxima
from layg._design.precise import PreciseClimb
from layg._design.starts import searched
from layg._exact.trials import Trials
from layg._model.peak import PeakModel
from layg._parallel.team import broadcast
from layg._results.fits import BestFit, Profile
from layg._results.folder import RunFolder
from layg._results.profile_limits import Setting, with_intervals
from layg._results.result import Result
from layg._results.saved_profiles import profile_stem
from layg._results.wilks import Peak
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
        if store_alone(asked) and (count := len(self._evaluator.table)) < len(self._model.slow) + 2:
            raise InputError(
                "With max_exact_calls=0 the theory is never called, so a maximum needs a store "
                f"with more than {count} results. Give the folder of an earlier run as `out`, or "
                "its store as Learning(store=...)."
            )
        samples = _starts(earlier, self._model, parts.learning.explore) if earlier else None
        self._samples = np.empty((0, len(self._model.names))) if samples is None else samples

    def best_fit(self) -> BestFit:
        def finish(state: State, known: Known, calls: int) -> BestFit:
            assert state.maxima
            found = maxima.judge(state.maxima, FREE, known)
            fit = self._best_fit(found, state, known, calls)[0]
            return dataclasses.replace(fit, warnings=self._warnings([found.climb]))

        fit = self._carry_out("best fit", 0, np.empty(0), finish)
        self._publish("best_fit_likelihood" if fit.ignore_prior else "best_fit", fit)
        return fit

    def profile(self, name: str, values: Array) -> Profile:
        model = self._model
        parameters: list[Parameter | Derived] = [*model.parameters, *model.derived]
        column = [own.name for own in parameters].index(name)
        values = self._evaluator.table.rounding.along(column, values)
        distinct, places = np.unique(values, return_inverse=True)

        def finish(state: State, known: Known, calls: int) -> Profile:
            assert state.maxima
            top = maxima.judge(state.maxima, FREE, known)
            traced = range(len(distinct) if state.maxima.traced else 0)
            found = [maxima.judge(state.maxima, place, known) for place in traced]
            # The budget may have ended before a higher value of the profile was climbed from.
            highest = max([top, *found], key=lambda own: own.climb.value).climb
            best, near = self._best_fit(top._replace(climb=highest), state, known, calls)
            climbs = [found[place].climb for place in places]
            points = np.array([climb.point for climb in climbs])
            scores, priors, derived = zip(*(self._at_value(c, known) for c in climbs), strict=True)
            problems = _doubts(top, state, known, [highest, *climbs])
            problems += _doubts_along(name, distinct, found)
            rng = stream(self._record["seed"], 0)
            profile = Profile(
                name=name,
                label=parameters[column].label,
                values=values,
                log_likelihood=np.array(scores),
                log_posterior=np.add(scores, priors),
                points=dict(zip(model.names, points.T.copy(), strict=True)),
                best=best,
                trusted=not problems,
                exact_calls=calls,
                problems=problems,
                warnings=self._warnings([highest, *climbs]),
                derived=dict(zip(best.derived, np.transpose(derived).copy(), strict=True)),
                confirmed=np.array([not (found[own].doubt or known.store_alone) for own in places]),
                on_bound=bounds.end_of_range(near, known, column, rng) if best.on_bounds else None,
            )
            return with_intervals(profile, _setting(parameters[column], state.maxima, near, known))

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
        calls = self._evaluator.liaison.totals()[0].exact
        parts.journal.hear("stage", "finished")
        return broadcast(self._team, lambda: finish(state, planner.known(state, 1), calls))

    def _best_fit(
        self, found: Found, state: State, known: Known, calls: int
    ) -> tuple[BestFit, bounds.Surroundings]:
        climb = found.climb
        if climb.value == -np.inf and known.store_alone:
            raise InputError(f"No maximum was found with max_exact_calls=0: {found.doubt}.")
        if climb.value == -np.inf:
            raise ModelError(
                "No maximum was confirmed: the model fails there, or no calls are left."
            )
        model, (score, prior, derived) = self._model, self._assessed(climb, known)
        near = bounds.surroundings(climb, known, stream(self._record["seed"], 0))
        problems = _doubts(found, state, known, [climb])
        fit = BestFit(
            point=dict(zip(model.names, climb.point.tolist(), strict=True)),
            derived={own.name: v for own, v in zip(model.derived, derived.tolist(), strict=True)},
            log_likelihood=score,
            log_posterior=score + prior,
            ignore_prior=model.ignore_prior,
            trusted=not problems,
            exact_calls=calls,
            problems=problems,
            on_bounds=bounds.on_bounds(near, known),
        )
        return fit, near

    def _warnings(self, climbs: list[PreciseClimb]) -> list[str]:
        points = np.array([climb.point for climb in climbs if climb.value > -np.inf])
        rng = stream(self._record["seed"], 0)
        strays = outside_priors(self._model, points, climbs[-1].free, rng)
        return strays + unheeded_by_fit(self._asked, self._parts)

    def _assessed(self, climb: PreciseClimb, known: Known) -> tuple[float, float, Array]:
        """ln L, ln(prior) and the derived values. They are exact, if any call was allowed."""
        model, point = self._model, climb.point[None]
        output = self._evaluator.peek(climb.point[model.slow])
        if output is None and known.store_alone:
            output = known.emulator.outputs(point)[0][0]
        if output is None or climb.value == -np.inf:
            return -np.inf, -np.inf, np.full(len(model.derived), np.nan)
        scores, derived = model.assess(output[None], point)
        measured = model.measurements(point)[0]
        score, prior = scores[0] + measured, model.true_log_prior(point)[0] - measured
        return float(score), float(prior), derived[0]

    def _at_value(self, climb: PreciseClimb, known: Known) -> tuple[float, float, Array]:
        """The same, with ln L carried to the very value at which a derived parameter was held."""
        score, prior, derived = self._assessed(climb, known)
        if climb.hold:
            column = len(climb.point)
            score += climb.hold.correction(holds.values_at(known, column, climb.point[None])[0])
        return score, prior, derived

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


def _setting(
    parameter: Parameter | Derived, state: Maxima, near: bounds.Surroundings, known: Known
) -> Setting:
    peaks = [climb for climb in state.at(FREE) if climb.confirmed]
    points = np.array([near.top, *(climb.point for climb in peaks)])
    top, *values = holds.values_at(known, state.column, points).tolist()
    drops = [2 * (state.level(FREE) - climb.value) for climb in peaks]
    lesser = list(map(Peak, values, drops))
    if isinstance(parameter, Derived):
        return Setting(top, near.gain, lesser=lesser)
    return Setting(top, near.gain, parameter.bounds, parameter.periodic, lesser)


def _doubts(top: Found, state: State, known: Known, reported: list[PreciseClimb]) -> list[str]:
    """Why the best fit cannot be trusted."""
    if known.store_alone:
        points = np.array([climb.point for climb in reported if climb.value > -np.inf])
        error = known.emulator.errors(points).max()
        return [
            "The theory has not confirmed this, as max_exact_calls=0. The values are the "
            f"emulator's, whose error in ln L it puts at {error:.1g}, and no peak was sought "
            "beyond the stored results. Allow some exact calls."
        ]
    doubts = [top.doubt] * bool(top.doubt)
    if state.trouble:
        doubts.append(f"{state.trouble.text}. Give starts, narrow the priors, or raise the budget")
    return [f"{_UNCONFIRMED}: {doubt}." for doubt in doubts]


def _doubts_along(name: str, values: Array, founds: list[Found]) -> list[str]:
    """One sentence for each kind of doubt."""
    places = defaultdict[tuple[str, str], list[str]](list)
    for value, found in zip(values, founds, strict=True):
        opening = _UNCONFIRMED if found.climb.value > -np.inf else "No maximum was found"
        places[opening, found.doubt].append(f"{value:.6g}")
    return [
        f"{opening} at {name} = {', '.join(own)}: {doubt}."
        for (opening, doubt), own in places.items()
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


def check_values(parameter: Parameter | Derived, values: ArrayLike) -> Array:
    try:
        held = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        held = np.empty(0)
    if held.ndim != 1 or not held.size or not np.isfinite(held).all():
        raise InputError(f"values must be a list of finite numbers, but is {values!r:.80}.")
    low, high = parameter.bounds if isinstance(parameter, Parameter) else (-np.inf, np.inf)
    if (outside := (held < low) | (held > high)).any():
        raise InputError(
            f"{held[outside][0]:g} is outside the prior of {parameter.name!r}, "
            f"from {low:g} to {high:g}."
        )
    return held
