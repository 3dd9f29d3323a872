"""A likelihood, a sampler and a way of learning, composed."""

import os
import secrets
import warnings
from collections import Counter

import numpy as np

from layg._errors import InputError, TrustWarning, check_count
from layg._learning.settings import Learning
from layg._model.model import Model
from layg._protocols import Likelihood, Sampler
from layg._registry import create
from layg._running.inference import infer
from layg._running.posterior import Posterior
from layg._running.result import Result
from layg._running.summary import describe_run, summarise
from layg._running.wiring import open_surface


class Run:
    """Composes a likelihood and a sampler, each a name or an instance."""

    def __init__(
        self,
        likelihood: str | Likelihood,
        sampler: str | Sampler = "metropolis",
        learning: Learning | None = ...,  # type: ignore[assignment]
    ) -> None:
        self.likelihood: Likelihood = create("likelihood", likelihood)
        self.sampler: Sampler = create("sampler", sampler)
        self.learning = Learning() if learning is ... else learning
        if not isinstance(self.learning, Learning | None):
            raise InputError(f"learning must be a layg.Learning or None, but is {learning!r}.")
        Model(self.likelihood)

    def sample(self, out: str | os.PathLike[str] | None = None, seed: int | None = None) -> Result:
        seed = secrets.randbits(32) if seed is None else check_count("seed", seed, least=0)
        learner_rng, sampler_rng = np.random.default_rng(seed).spawn(2)
        surface = open_surface(self.likelihood, self.learning, learner_rng)
        ledger, model = surface.ledger, surface.model
        description = describe_run(model, self.sampler, self.learning, seed, 1)
        outcome = infer(surface, Posterior(surface), self.sampler, sampler_rng)
        failures = Counter(ledger.table.failures.values())
        summary = summarise(description, outcome, [ledger.counts], failures, ledger.log.seconds)
        settled, samples = outcome.settled, outcome.settled.samples
        if outcome.problems:
            warnings.warn(" ".join(outcome.problems), TrustWarning, stacklevel=2)
        derived = {d.name: v for d, v in zip(model.derived, settled.derived.T, strict=True)}
        return Result(
            model.names,
            samples.points,
            samples.weights,
            samples.log_posterior,
            derived,
            settled.errors,
            samples.chains,
            summary,
        )
