"""The posterior as a sampler sees it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from layg._errors import InputError
from layg._model.parameters import Parameter
from layg._protocols import Team
from layg._records import Array, Samples
from layg._running.settle import final_outputs
from layg._running.surface import Surface


@dataclass
class Status:
    """How far the sampler has come, for the progress display and the run's folder."""

    r_hat: float | None = None
    ess: float | None = None
    samples: Samples | None = None


class Posterior:
    """The learned posterior, for a sampler of ours or of yours.

    Each function takes one point (d,) and returns a float, or takes a batch (q, d) and returns an
    array (q,). Batches are much faster. A point where the model fails has the value -inf.
    """

    def __init__(self, surface: Surface, on_report: Callable[[Status], None] | None = None) -> None:
        self._surface, self._on_report = surface, on_report

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._surface.model.parameters

    @property
    def team(self) -> Team:
        """The ranks that sample together."""
        return self._surface.ledger.team

    @property
    def version(self) -> int:
        """Rises when the emulator changes. A sampler must then evaluate its state again."""
        return self._surface.learner.version if self._surface.learner else 0

    @property
    def emulates(self) -> bool:
        """Whether there is an emulator that holds a training set."""
        return bool(self._surface.learner and self._surface.learner.ready)

    @property
    def tolerance(self) -> float | None:
        """It can be changed during a run. None if the run learns nothing."""
        return self._surface.learner.tolerance if self._surface.learner else None

    @tolerance.setter
    def tolerance(self, value: float) -> None:
        if not self._surface.learner:
            raise InputError("A run with learning=None has no tolerance.")
        self._surface.learner.set_tolerance(value)

    @property
    def widths(self) -> Array:
        """Shape (d,): the user's guess at the posterior's widths, or else the prior's."""
        return self._surface.model.prior.width.copy()

    @property
    def pilot(self) -> list[Array]:
        """Rough samples (k, d) of each mode that the warm-up found. Empty without a warm-up."""
        return self._surface.pilot

    def log_posterior(self, points: ArrayLike) -> Any:
        """ln(prior × likelihood): emulated where the gate allows, else computed and learned."""
        return self._apply(self._surface.log_posterior, points)

    def log_likelihood(self, points: ArrayLike) -> Any:
        """`log_posterior` less `log_prior`, and -inf outside the prior."""

        def difference(batch: Array) -> Array:
            prior = self._surface.model.prior.log_density(batch)
            return self._surface.log_posterior(batch) - np.where(prior > -np.inf, prior, 0)

        return self._apply(difference, points)

    def log_prior(self, points: ArrayLike) -> Any:
        """The parameters' own priors. A joint factor counts as a part of the likelihood."""
        return self._apply(self._surface.model.prior.log_density, points)

    def prior_transform(self, units: ArrayLike) -> Array:
        """Map points of the unit cube to the prior, keeping their shape."""
        batch = self._batch(units)
        return self._surface.model.prior.transform(batch).reshape(np.shape(units))

    def exact_log_posterior(self, points: ArrayLike) -> Any:
        """From the theory itself. The emulator stays as it is."""
        return self._apply(self._surface.exact_log_posterior, points)

    def emulated_log_posterior(self, points: ArrayLike) -> Any:
        """From the emulator alone, with no gate: fit only to screen moves. Needs `emulates`."""
        if not self.emulates:
            raise InputError("There is no emulator yet: use learning=layg.Learning().")
        return self._apply(self._surface.emulated_log_posterior, points)

    def output(self, point: ArrayLike) -> Array | None:
        """The theory's output (after any `compress`) at one point, emulated if the gate allows.

        None where the theory fails.
        """
        surface, batch = self._surface, self._batch(np.ravel(point))
        if not surface.learner or surface.model.log_prior(batch)[0] == -np.inf:
            output = surface.ledger.fetch(batch[0, surface.model.slow])
            return None if output is None else output.copy()
        surface.log_posterior(batch)
        outputs = final_outputs(surface, batch)[0]
        return outputs[0] if outputs.size and not np.isnan(outputs[0, 0]) else None

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        """Shape (count, d): distinct points of finite posterior, spread over the known modes."""
        return self._surface.starts(count, rng)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep every value fixed inside the block. What the gate refuses is learned afterwards."""
        with self._surface.held():
            yield

    def synchronize(self) -> None:
        """Learn what the other ranks have computed. Every rank must call it."""
        self._surface.ledger.synchronize()
        self._surface.learn()

    def report(
        self,
        *,
        r_hat: float | None = None,
        ess: float | None = None,
        samples: Samples | None = None,
    ) -> None:
        """Tell the user how far sampling has come. `samples` is kept in case the run is killed."""
        self._surface.ledger.log.record()
        if self._on_report:
            self._on_report(Status(r_hat, ess, samples))

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "A layg posterior cannot be copied or sent to a process pool: each copy would learn "
            "alone, and repeat the others' exact calls. Use no pool, and launch with MPI instead: "
            "mpirun -n 4 python script.py"
        )

    def _apply(self, function: Callable[[Array], Array], points: ArrayLike) -> Array | float:
        points = np.asarray(points)
        values = function(self._batch(points))
        return values if points.ndim == 2 else float(values[0])

    def _batch(self, points: ArrayLike) -> Array:
        batch = np.array(points, dtype=float, ndmin=2, order="C")
        if batch.shape[1:] != (len(self.parameters),):
            raise InputError(
                f"A point needs {len(self.parameters)} values "
                f"({', '.join(self._surface.model.names)}), but the shape is {np.shape(points)}."
            )
        return batch
