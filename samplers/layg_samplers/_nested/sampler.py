"""The course of a nested run, whichever library shrinks the live points."""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from layg import InputError, Posterior, Samples, check_count, check_positive
from layg_samplers._nested.cube import Cube
from layg_samplers._nested.integral import Climb, contradiction, integrate
from layg_samplers._nested.walk import rehearse

_LEAST_WEIGHT = 1e-12
_LEAST_ESS = 100


@dataclass(frozen=True, kw_only=True)
class Nested(ABC):
    """The options that both nested samplers take."""

    explores_prior: ClassVar[bool] = True
    _REMEDY: ClassVar[str]

    live_points: int = 1000
    """The error of ln Z falls as one over its square root."""
    remainder: float = 0.1
    """Stop once the live points could add at most this share to the evidence. They are included."""
    max_calls: int = 50_000_000
    """The budget of likelihood calls, emulated or not. A run that spends it is unconverged."""

    def __post_init__(self) -> None:
        live_points = check_count("live_points", self.live_points, least=20)
        max_calls = check_count("max_calls", self.max_calls, least=live_points)
        object.__setattr__(self, "live_points", live_points)
        object.__setattr__(self, "max_calls", max_calls)
        check_positive("remainder", self.remainder)

    def check_dimension(self, dimension: int) -> None:
        """Refuse options that cannot serve this many parameters."""
        if self.live_points < (least := 5 * dimension):
            raise InputError(
                f"{dimension} parameters need live_points of at least {least}, "
                f"but it is {self.live_points}."
            )

    def sample(self, posterior: Posterior, rng: np.random.Generator) -> Samples:
        team = posterior.team
        self.check_dimension(len(posterior.parameters))
        cube = Cube(posterior, rng)
        # After a warm-up the gate allows large errors far below the peak. A new fit there would
        # move the contours whose volumes are being counted, so learning comes first, then stops.
        if posterior.pilot:
            if team.rank == 0:
                rehearse(cube, self.live_points, rng)
            posterior.synchronize()
        cube.calls = 0
        with posterior.held() if posterior.pilot else nullcontext():
            climb = self._climb(cube, rng)
            samples = [self._judge(cube, climb, rng)] if climb else []
        return team.allgather(samples)[0][0]

    @abstractmethod
    def _climb(self, cube: Cube, rng: np.random.Generator) -> Climb | None:
        """Every rank calls it. The first returns the run, and the others nothing."""

    def _weigh(self, cube: Cube, climb: Climb) -> Samples | None:
        """None while no point has a finite likelihood."""
        order = np.argsort(climb.heights)
        points, log_density = cube.place(climb.units[order])
        values = cube.level(points, climb.heights[order])
        if values[-1] == -np.inf:
            return None
        weights, evidence = integrate(values, self.live_points)
        kept = weights > _LEAST_WEIGHT * weights.max()
        return Samples(
            points[kept],
            weights[kept],
            (values - log_density)[kept] + cube.posterior.log_prior(points[kept]),
            ess=float(1 / (weights**2).sum()),
            log_evidence=evidence,
        )

    def _report(self, cube: Cube, climb: Climb) -> None:
        samples = self._weigh(cube, climb)
        cube.posterior.report(ess=samples.ess if samples else None)

    def _judge(self, cube: Cube, climb: Climb, rng: np.random.Generator) -> Samples:
        posterior, name = cube.posterior, type(self).__name__
        known = posterior.log_likelihood(cube.anchors)
        samples = self._weigh(cube, climb) or Samples(
            cube.anchors, np.ones(len(known)), known + posterior.log_prior(cube.anchors)
        )
        highest = (samples.log_posterior - posterior.log_prior(samples.points)).max()
        if not climb.finished:
            reason = f"{name} has not finished within max_calls={self.max_calls}. Raise max_calls."
        elif not samples.log_evidence:
            reason = f"{name} found no point of finite likelihood. Narrow the priors."
        elif known.max() > highest + 10:
            reason = (
                f"{name} stopped at ln L = {highest:.4g}, but {known.max():.4g} is known to be "
                "reached. Narrow the priors, or raise live_points."
            )
        elif samples.ess and samples.ess < _LEAST_ESS:
            reason = f"{name} has only {samples.ess:.0f} effective samples. Raise live_points."
        elif fault := contradiction(posterior, samples, samples.log_evidence, rng):
            reason = f"{name} failed a check: {fault}. {self._REMEDY}"
        else:
            reason = ""
        samples = replace(samples, converged=not reason, reason=reason)
        posterior.report(ess=samples.ess, samples=samples)
        return samples
