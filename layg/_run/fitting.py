"""The course of a best fit or a profile: plan on rank 0, share the calls, and write the result."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError, ModelError, TrustWarning
from layg._core.parameters import Parameter
from layg._core.records import Array
from layg._core.writing import plain
from layg._design.best import Optimiser
from layg._design.context import Context, Plan
from layg._design.summit import Summit
from layg._model.peak import PeakModel
from layg._parallel.team import broadcast
from layg._results.fits import UNCONFIRMED, BestFit, Profile
from layg._results.folder import RunFolder
from layg._results.result import Result
from layg._run.parts import Parts

T = TypeVar("T")


class Fitting:
    """Every rank creates one, and calls one method. `start` is an earlier run's best sample.

    The `record` is saved with the result.
    """

    def __init__(
        self,
        parts: Parts,
        folder: RunFolder | None,
        start: Array | None,
        rng: np.random.Generator,
        record: dict[str, Any],
    ) -> None:
        assert isinstance(parts.model, PeakModel) and parts.emulated and parts.learning
        self._parts, self._model, self._folder = parts, parts.model, folder
        self._evaluator, self._team = parts.evaluator, parts.team
        self._record = record
        self._context = Context(
            parts.emulated, parts.budget, self._evaluator.workers, self._evaluator.no_start, rng
        )
        self._optimiser = Optimiser(self._context, start, explore=parts.learning.explore)

    def best_fit(self) -> BestFit:
        fit = self._carry_out("best fit", self._optimiser.best_fit(), self._best_fit)
        self._publish("best_fit_likelihood" if fit.ignore_prior else "best_fit", fit)
        return fit

    def profile(self, column: int, values: Array) -> Profile:
        distinct, places = np.unique(values, return_inverse=True)

        def finish(found: tuple[Summit, list[Summit]], calls: int) -> Profile:
            best, summits = found[0], [found[1][place] for place in places]
            # A maximum at one value can be higher than the one that the search found first.
            best = max([best, *summits], key=lambda own: own.value)
            points = np.array([summit.point for summit in summits])
            scores, priors = np.transpose([self._exact(summit)[:2] for summit in summits])
            return Profile(
                name=self._model.names[column],
                label=self._model.parameters[column].label,
                values=values,
                log_likelihood=scores,
                log_posterior=scores + priors,
                points=dict(zip(self._model.names, points.T.copy(), strict=True)),
                best=self._best_fit(best, calls),
                trusted=all(summit.confirmed for summit in summits),
                exact_calls=calls,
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

    def _best_fit(self, summit: Summit, calls: int) -> BestFit:
        if summit.value == -np.inf:
            raise ModelError(
                "No maximum was confirmed: the model fails there, or no calls are left."
            )
        model, (score, prior, derived) = self._model, self._exact(summit)
        return BestFit(
            point=dict(zip(model.names, summit.point.tolist(), strict=True)),
            derived={own.name: v for own, v in zip(model.derived, derived.tolist(), strict=True)},
            log_likelihood=score,
            log_posterior=score + prior,
            ignore_prior=model.ignore_prior,
            trusted=summit.confirmed,
            exact_calls=calls,
        )

    def _exact(self, summit: Summit) -> tuple[float, float, Array]:
        """ln L, ln(prior) and the derived values."""
        model, point = self._model, summit.point[None]
        output = self._evaluator.peek(summit.point[model.slow]) if summit.value > -np.inf else None
        if output is None:
            return -np.inf, -np.inf, np.empty(0)
        scores, derived = model.assess(output[None], point)
        return float(scores[0]), float(model.true_log_prior(point)[0]), derived[0]

    def _publish(self, stem: str, result: BestFit | Profile) -> None:
        if self._folder:
            self._folder.write_json(
                f"{stem}.json", plain(dataclasses.asdict(result) | self._record)
            )
        if not result.trusted and self._team.rank == 0:
            warnings.warn(UNCONFIRMED, TrustWarning, stacklevel=4)


def profile_stem(name: str) -> str:
    return "profile_" + re.sub(r"[^\w.+-]", "_", name)


def best_sample(folder: RunFolder | None, model: PeakModel, latest: Result | None) -> Array | None:
    """Of the trusted run in the folder, or else of the latest, if it is inside the prior."""
    with contextlib.suppress(InputError):
        latest = (folder and folder.read_result()) or latest
    if not (latest and latest.trusted and latest.names == model.names):
        return None
    heights = latest.log_posterior
    if model.ignore_prior:
        heights = heights - model.prior.log_density(latest.samples)
    best = latest.samples[heights.argmax()]
    return best if np.isfinite(model.log_prior(best[None])[0]) else None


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
