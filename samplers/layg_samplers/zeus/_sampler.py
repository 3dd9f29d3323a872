"""The course of a zeus run."""

from dataclasses import dataclass

import numpy as np

from layg import InputError, Posterior, Samples, check_count
from layg_samplers._markov.course import Markov, begin
from layg_samplers._optional import require
from layg_samplers.zeus._slices import Slices


@dataclass(frozen=True, kw_only=True)
class Zeus(Markov):
    """Ensemble slice sampling (Karamanis and Beutler 2020). Each MPI rank runs one ensemble."""

    walkers: int | None = None
    """In each ensemble. By default 4 for each parameter, and at least 48."""
    ess: float = 5000
    max_steps: int = 50_000

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.walkers is not None:
            object.__setattr__(self, "walkers", check_count("walkers", self.walkers, least=4))
            if self.walkers % 2:
                raise InputError(f"walkers must be even, but is {self.walkers}.")
        require("zeus", "zeus")

    def check_dimension(self, dimension: int) -> None:
        """Refuse options that cannot serve this many parameters."""
        if self.walkers is not None and self.walkers < 2 * dimension:
            raise InputError(
                f"{dimension} parameters need at least {2 * dimension} walkers, "
                f"but there are {self.walkers}."
            )

    def sample(self, posterior: Posterior, rng: np.random.Generator) -> Samples:
        dimension = len(posterior.parameters)
        self.check_dimension(dimension)
        walkers = self.walkers or max(48, 4 * dimension)
        chains, moves, used = begin(posterior, walkers, self.max_steps // 2, rng)
        slices = Slices(posterior, walkers, moves)
        budget = self.max_steps - used
        for kept, diagnosis, _ in self._epochs(posterior, chains, slices, budget, rng):
            samples = self._report(posterior, kept, diagnosis, exact=False)
        return samples
