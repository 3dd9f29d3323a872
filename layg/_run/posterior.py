"""The posterior as a sampler sees it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from layg._core.errors import InputError
from layg._core.parameters import Parameter
from layg._core.protocols import Team
from layg._core.records import Array, Rows, Samples, key
from layg._core.saving import copied
from layg._design.findings import Findings
from layg._proposal.draws import Draws
from layg._proposal.proposal import Proposal
from layg._run.parts import Parts
from layg._run.target import Target
from layg._steps.importance import Importance
from layg._surrogate.emulated import EmulatedPosterior

_START_ATTEMPTS = 50  # each may cost an exact call for every start


class Lent(NamedTuple):
    """What a run gives to one round of sampling."""

    parts: Parts
    target: Target
    findings: Findings | None
    draws: Draws | None
    """Any that have been made of the emulator at this `version`."""
    derived: dict[bytes, Array]
    """At the sampler's points, if they come free with ln L, or if no outputs are kept."""
    version: int
    watch: Callable[[Samples], None] | None


class Posterior:
    """The learned posterior, for a sampler of ours or of yours.

    Each function takes one point (d,) and returns a float, or takes a batch (q, d) and returns an
    array (q,). Batches are much faster. A point where the model fails has the value -inf.
    """

    def __init__(self, lent: Lent) -> None:
        parts, self._target, self._derived = lent.parts, lent.target, lent.derived
        self._watch, self._shape = lent.watch, (len(parts.model.names),)
        self._model, self._prior, self._notify = parts.model, parts.model.prior, parts.journal.hear
        self._evaluator, self._surrogate = parts.evaluator, parts.surrogate
        self._findings = lent.findings or Findings()
        self._drawn = (lent.version, copied(lent.draws)) if lent.draws else None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self._model.parameters

    @property
    def team(self) -> Team:
        """The ranks that sample together."""
        return self._evaluator.team

    @property
    def version(self) -> int:
        """Rises when the emulator changes. A sampler must then evaluate its state again."""
        return self._surrogate.version if self._surrogate else 0

    @property
    def emulates(self) -> bool:
        """Whether there is an emulator that holds a training set."""
        return bool(self._surrogate and self._surrogate.fitted.ready)

    @property
    def tolerance(self) -> float | None:
        """It can be changed during a run. None if the run learns nothing."""
        return self._surrogate.fitted.tolerance if self._surrogate else None

    @tolerance.setter
    def tolerance(self, value: float) -> None:
        if not self._surrogate:
            raise InputError("A run with learning=None has no tolerance.")
        self._surrogate.set_tolerance(value)

    @property
    def widths(self) -> Array:
        """Shape (d,): the user's guess at the posterior's widths, or else the prior's."""
        return np.copy(self._prior.width)

    @property
    def pilot(self) -> list[Array]:
        """Rough samples (k, d) of each mode that the warm-up found. Empty without a warm-up."""
        return self._findings.pilot

    @property
    def proposal(self) -> Proposal | None:
        """One that covers every mode and tail that the warm-up found. None without a warm-up."""
        return self._findings.proposal

    def log_posterior(self, points: ArrayLike) -> Any:
        """ln(prior × likelihood): emulated where the gate allows, else computed and learned.

        After a warm-up there is no gate, unless a tolerance was given. Where the emulator knows
        nothing, the value is then only a low one that leads back to the posterior.
        """
        if (value := self._lone(points)) is not None:
            return value
        return self._apply(self._log_posterior, points)

    def log_likelihood(self, points: ArrayLike) -> Any:
        """`log_posterior` less `log_prior`, and -inf outside the prior."""
        if (value := self._lone(points)) is not None:
            return value - self._prior.log_density_at(np.asarray(points, dtype=float))

        def difference(batch: Array) -> Array:
            prior = self._prior.log_density(batch)
            return self._log_posterior(batch) - np.where(prior > -np.inf, prior, 0)

        return self._apply(difference, points)

    def log_prior(self, points: ArrayLike) -> Any:
        """The parameters' own priors. A joint factor counts as a part of the likelihood."""
        return self._apply(self._prior.log_density, points)

    def allows(self, points: ArrayLike) -> Any:
        """Whether the prior, with any joint factor, is above zero. It calls no likelihood."""
        return self._apply(self._model.log_prior, points) > -np.inf

    def prior_transform(self, units: ArrayLike) -> Array:
        """Map points of the unit cube to the prior, keeping their shape."""
        batch = self._batch(units)
        return self._prior.transform(batch).reshape(np.shape(units))

    def exact_log_posterior(self, points: ArrayLike) -> Any:
        """From the theory itself. The emulator stays as it is."""
        return self._apply(self._exact_log_posterior, points)

    def emulated_log_posterior(self, points: ArrayLike) -> Any:
        """From the emulator alone, with no gate: fit only to screen moves. Needs `emulates`."""
        if not (self._emulated and self.emulates):
            raise InputError("There is no emulator yet: use learning=layg.Learning().")
        return self._apply(self._emulated, points)

    def output(self, point: ArrayLike) -> Any:
        """The theory's output (after any `compress`) at one point, emulated if the gate allows.

        None where the theory fails.
        """
        batch = self._batch(np.ravel(point))
        if not self._emulated or self._model.log_prior(batch)[0] == -np.inf:
            output = self._evaluator.fetch(batch[0, self._model.slow])
            return None if output is None else self._model.given(output)
        self._log_posterior(batch)
        outputs = self._emulated.outputs(batch)[0]
        sound = outputs.size and not np.isnan(outputs[0, 0])
        return self._model.given(outputs[0]) if sound else None

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        """Shape (count, d): distinct points of finite posterior, spread over the known modes."""
        starts = np.empty((count, len(self.parameters)))
        missing = np.arange(count)
        pilot = self.pilot
        for attempt in range(_START_ATTEMPTS):
            if pilot:
                modes = [pilot[row % len(pilot)] for row in missing + attempt]
                pairs = np.array([mode[rng.choice(len(mode), 2)] for mode in modes])
                # The step toward a second sample keeps the starts distinct.
                steps = 0.05 * rng.random((len(pairs), 1)) * np.diff(pairs, axis=1)[:, 0]
                trial = pairs[:, 0] + steps * 1e-3
            else:
                trial = self._prior.draw_near_start(len(missing), rng, 0.7 ** (attempt % 8))
            starts[missing] = trial
            missing = missing[self._log_posterior(trial) == -np.inf]
            if not len(missing):
                return starts
            if len(missing) == count and (attempt + 1) * count >= 2 * _START_ATTEMPTS:
                break
        raise self._evaluator.no_start(self._model, starts[missing[0]])

    def importance_sample(
        self,
        rng: np.random.Generator,
        *,
        ess: float = 10_000,
        r_hat: float = 1.01,
        chains: int = 8,
        max_draws: int = 1_000_000,
    ) -> Samples | None:
        """Independent weighted draws, as converged chains with whole-number weights and ln Z.

        None if weights do not work for this posterior, or if it may still change: without a
        warm-up, or with a tolerance. Use Markov moves then. Every rank must call it.
        """
        if not (importance := self._importance()):
            return None
        for samples in importance.sample(rng, ess=ess, r_hat=r_hat, chains=chains, most=max_draws):
            self.report(r_hat=samples.r_hat, ess=samples.ess, samples=samples)
            if samples.converged:
                return samples
        return None

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep every value fixed inside the block. What the gate refuses is learned afterwards."""
        with self._target.held():
            yield

    def synchronize(self) -> None:
        """Learn what the other ranks have computed. Every rank must call it."""
        self._evaluator.synchronize()
        self._target.learn()

    def report(
        self,
        *,
        r_hat: float | None = None,
        ess: float | None = None,
        samples: Samples | None = None,
    ) -> None:
        """Tell the user how far sampling has come. `samples` is kept in case the run is killed."""
        self._evaluator.liaison.keep_in_touch()
        self._notify("status", (r_hat, ess, samples))
        if samples and self._watch:
            self._watch(samples)

    def __reduce__(self) -> NoReturn:
        raise InputError(
            "A layg posterior cannot be copied or sent to a process pool: each copy would learn "
            "alone, and repeat the others' exact calls. Use no pool, but Run(workers=4), or MPI: "
            "mpirun -n 4 python script.py"
        )

    @property
    def _emulated(self) -> EmulatedPosterior | None:
        return self._surrogate.emulated if self._surrogate else None

    def _importance(self) -> Importance | None:
        """The draws so far, which go on for as long as the emulator holds still."""
        if not (self._emulated and self.proposal) or self._emulated.surrogate.gated:
            return None
        if not (self._drawn and self._drawn[0] == self.version):
            self._drawn = self.version, Draws(self.proposal)
        draws, screen = self._drawn[1], self._findings.screen
        return Importance(draws, self._log_posterior, self._emulated, screen, self.team)

    def _lone(self, point: ArrayLike) -> float | None:
        """The value at one point that needs no gate. None for anything else."""
        surrogate, point = self._surrogate, np.asarray(point, dtype=float)
        if point.shape != self._shape or not surrogate or self._model.derives_by_scoring:
            return None
        if (fitted := surrogate.fitted).gated or not (fitted.gate and fitted.ready):
            return None
        if (value := surrogate.emulated.at(point)) is not None:
            surrogate.notice_one(point, value)
            self._evaluator.counts.emulated += 1
        return value

    def _log_posterior(self, points: Array) -> Array:
        values, slow = self._model.log_prior(points), points.take(self._model.slow, 1)
        (inside,) = (values > -np.inf).nonzero()
        read = partial(self._read, points, values)
        for part in self._emulated.blocks(len(inside)) if self._emulated else [slice(None)]:
            for rows, found in self._target.answer(slow, inside[part], read):
                values[rows] = found
        if self._surrogate:
            self._surrogate.notice(points, values)
        return values

    def _exact_log_posterior(self, points: Array) -> Array:
        values, slow = self._model.log_prior(points), points.take(self._model.slow, 1)
        self._evaluator.prefetch(slow[values > -np.inf])
        for rows in np.flatnonzero(values > -np.inf)[:, None]:
            values[rows] = self._target.compute(slow, rows, partial(self._read, points, values))
        return values

    def _read(self, points: Array, log_prior: Array, rows: Rows, outputs: Array) -> Array:
        points = points.take(rows, 0)
        model = self._model
        if model.derives_by_scoring or (model.derived and not self._emulated):
            scores, derived = model.assess(outputs, points)
            self._derived.update(zip(map(key, points), derived, strict=True))
        else:
            scores = model.score(outputs, points)
        return np.asarray(log_prior[rows] + scores)

    def _apply(self, function: Callable[[Array], Array], points: ArrayLike) -> Array | float:
        points = np.asarray(points)
        values = function(self._batch(points))
        return values if points.ndim == 2 else float(values[0])

    def _batch(self, points: ArrayLike) -> Array:
        batch = np.array(points, dtype=float, ndmin=2, order="C")
        if batch.shape[1:] != (len(self.parameters),):
            raise InputError(
                f"A point needs {len(self.parameters)} values "
                f"({', '.join(self._model.names)}), but the shape is {np.shape(points)}."
            )
        return batch
