"""Runs dynesty's static sampler, with its bootstrapped ellipsoids."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from layg import Array
from layg_samplers._nested.cube import Cube
from layg_samplers._nested.integral import Climb
from layg_samplers._nested.sampler import Nested
from layg_samplers._optional import require
from layg_samplers.dynesty._supply import BudgetSpent, Supply

_BOOTSTRAPS = 3
_UPDATE_INTERVAL = 1.2  # deaths for each live point. A new bound costs far more than a loose one


@dataclass(frozen=True, kw_only=True)
class Dynesty(Nested):
    """Nested sampling with dynesty (Speagle 2020). Under MPI, the first rank samples."""

    _REMEDY: ClassVar[str] = "Raise live_points, or narrow the priors."

    def __post_init__(self) -> None:
        super().__post_init__()
        require("dynesty", "dynesty")

    def _climb(self, cube: Cube, rng: np.random.Generator) -> Climb | None:
        if cube.posterior.team.rank:
            return None
        import dynesty

        units = rng.random((self.live_points, cube.dimension))
        sampler = dynesty.NestedSampler(
            lambda unit: cube.heights(unit[None])[0],
            lambda unit: unit,
            cube.dimension,
            nlive=self.live_points,
            live_points=[units, units.copy(), cube.heights(units)],
            sample=_proposer(Supply(cube, self.max_calls, rng)),
            bound="multi",
            bootstrap=_BOOTSTRAPS,
            update_interval=_UPDATE_INTERVAL,
            rstate=rng,
        )
        dead_units: list[Array] = []
        dead_heights: list[float] = []

        def so_far(finished: bool) -> Climb:
            heights = np.append(dead_heights, sampler.live_logl)
            return Climb(np.vstack([*dead_units, sampler.live_u]), heights, finished)

        with warnings.catch_warnings():
            # Its advice on loose bounds is for those who must go on drawing from them.
            warnings.filterwarnings("ignore", module=r"dynesty\.")
            sampler.update_bound_if_needed(-math.inf, force=True)
            try:
                for dead in sampler.sample(dlogz=math.log1p(self.remainder), save_bounds=False):
                    dead_units.append(dead.ustar)
                    dead_heights.append(dead.loglstar)
                    if len(dead_heights) % (2 * self.live_points) == 0:
                        self._report(cube, so_far(finished=False))
            except BudgetSpent:
                return so_far(finished=False)
        return so_far(finished=True)


def _proposer(supply: Supply) -> Any:
    """The supply, as one of dynesty's methods of sampling. A closure, since dynesty copies it."""
    from dynesty.internal_samplers import InternalSampler, SamplerReturn

    class Proposer(InternalSampler):  # type: ignore[misc]
        def prepare_sampler(self, *, loglstar: float, nested_sampler: Any, **_: Any) -> list[Any]:
            return [supply.take(loglstar, nested_sampler)]

        @staticmethod
        def sample(taken: tuple[Array, float]) -> Any:
            unit, height = taken
            return SamplerReturn(unit, unit, height, 1, [], None, None)

    return Proposer()
