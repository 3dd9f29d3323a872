"""Lends the learned posterior to a sampler that layg does not wrap, and audits what it finds."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from layg._checks.own_samples import gather
from layg._core.errors import InputError, TrustWarning
from layg._core.records import Array, Samples
from layg._results.result import Result
from layg._run.posterior import Posterior
from layg._run.sampling import lend_planned, with_samples
from layg._run.session import Session, warn_of

_CHUNK = 1024  # points at a time, to bound the memory
_PROBES = 33  # samples, whose median gap a few stale values cannot move


@dataclass(frozen=True)
class OwnSampler:
    """Stands for the user's sampler among a run's settings."""

    explores_prior: bool


class OwnPosterior(Posterior):
    """What `Run.posterior` lends: a `Posterior` that can also finish the run."""

    def __init__(self, session: Session) -> None:
        self._state = session.learn()
        self._lent = lend_planned(session.parts, session.planner, self._state)
        super().__init__(self._lent)
        self._session, self._open = session, True
        self._first_version = self.version

    def errors(self, points: ArrayLike) -> Any:
        """The estimated standard deviation of the error in ln L. Zero where the theory is known.

        It makes no exact call, and still works after the block.
        """
        batch = self._batch(points)
        errors = np.full(len(batch), 0.0)
        finite = np.isfinite(batch).all(axis=1)
        errors[~finite] = np.nan
        for rows in np.split(np.flatnonzero(finite), range(_CHUNK, finite.sum(), _CHUNK)):
            if self._emulated and self.emulates and len(rows):
                errors[rows] = self._emulated.outputs(batch[rows])[1]
        return errors if np.ndim(points) == 2 else float(errors[0])

    def finish(
        self,
        samples: ArrayLike,
        log_posterior: ArrayLike,
        weights: ArrayLike | None = None,
        log_evidence: tuple[float, float] | None = None,
    ) -> Result:
        """Reweight your samples to the final emulator, audit them, and write the run's files.

        `samples` has shape (S, d), or (steps, chains, d), with burn-in removed. The second form
        allows the better check of convergence. `log_posterior` holds the values that your sampler
        was given, and `log_evidence` its ln Z and error. Under MPI, every rank gives its own
        samples.
        """
        self._require_open()
        drawn = gather(self.team, self._model.names, samples, log_posterior, weights, log_evidence)
        self._check_values(drawn)
        self._session.planner.go_on(with_samples(self._state, self._lent, drawn))
        result = self._session.sample()
        self._open = False
        warn_of(result, self.team)
        return result

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        self._require_open()
        return super().starts(count, rng)

    def output(self, point: ArrayLike) -> Any:
        self._require_open()
        return super().output(point)

    def _lone(self, point: ArrayLike) -> float | None:
        return Posterior._lone(self, point) if self._open else None

    def _apply(self, function: Callable[[Array], Array], points: ArrayLike) -> Array | float:
        self._require_open()
        return super()._apply(function, points)

    def _require_open(self) -> None:
        if not self._open:
            raise InputError(
                "This posterior's run has ended. Use it inside its `with` block, before finish()."
            )

    def _check_values(self, drawn: Samples) -> None:
        """Reweighting would turn a wrong column, such as ln L or χ², into a wrong posterior."""
        if (self._model.log_prior(drawn.points) == -np.inf).any():
            names = ", ".join(self._model.names)
            raise InputError(f"Some samples lie outside the prior. The columns must be: {names}.")
        count = _PROBES if self.emulates else 1
        mass = np.cumsum(drawn.weights)
        rows = np.searchsorted(mass, (np.arange(count) + 0.5) / count * mass[-1])
        ours = self.emulated_log_posterior if self.emulates else self.exact_log_posterior
        gap = float(np.median(abs(ours(drawn.points[rows]) - drawn.log_posterior[rows])))
        limit = (self.tolerance or 0.2) * (1 if self.version == self._first_version else 5)
        gaps = self.team.allgather(gap if gap > limit else 0)
        if any(gaps):
            raise InputError(
                f"log_posterior differs from the posterior at these samples by about "
                f"{max(gaps):.3g}. Give the values that posterior.log_posterior returned, row for "
                "row. If your sampler kept ln L, add posterior.log_prior(samples)."
            )


@contextmanager
def own_posterior(session: Session) -> Iterator[OwnPosterior]:
    """Every rank calls it."""
    posterior = OwnPosterior(session)
    try:
        yield posterior
        if posterior._open:
            session.parts.journal.save_unfinished()
            if posterior.emulates and posterior.team.rank == 0:
                warnings.warn(
                    "Nothing has checked the emulator against the theory at your samples. End the "
                    "block with posterior.finish(samples, log_posterior).",
                    TrustWarning,
                    stacklevel=5,
                )
    finally:
        posterior._open = False
