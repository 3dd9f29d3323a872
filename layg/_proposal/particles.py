"""The swarm that a run keeps on its posterior, and what it shows of the modes."""

import numpy as np

from layg._core.records import Array, Rows
from layg._core.saving import saved
from layg._proposal.population import Population
from layg._proposal.proposal import Proposal
from layg._proposal.swarm import FOR_COVARIANCE, Swarm

_MODE_DRAWS = 400  # about as many as there are particles


@saved
class Particles(Swarm[Proposal]):
    """A swarm that is saved with the state, and takes in what the run learns by other means."""

    @property
    def too_few(self) -> bool:
        """Whether a covariance would be measured too roughly from them to propose from."""
        return len(self._seeds) == 1 and self._count < FOR_COVARIANCE * self._dimension**2

    def guide(self, proposal: Proposal) -> None:
        """Propose mostly from this, which is known by other means, until another mode is added."""
        self._guide = proposal

    def labels(self, points: Array) -> Rows:
        """The mode of each point (q, d)."""
        own = self.population.points
        return self.proposal.split(np.vstack([own, points]))[len(own) :]

    def modes(self, rng: np.random.Generator) -> list[Array]:
        """Rough samples of each mode, the greatest first."""
        points, weights = self.population.points, self.population.weights
        labels = self.proposal.split(points)
        shares = np.bincount(labels, weights)
        return [
            rng.choice(points, _MODE_DRAWS, p=(labels == mode) * weights / shares[mode])
            for mode in np.argsort(-shares)
            if (labels == mode).sum() > 2
        ]

    def absorb(self, other: Population, rng: np.random.Generator) -> None:
        """Take in a larger population of the same posterior."""
        self._trail.append(other)
        self.population = other.pooled(self.population).thinned(self._count, rng)
        self._refit(rng)
