"""A likelihood, a sampler and a way of learning, composed."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from layg._core.errors import InputError, check_count
from layg._core.protocols import Likelihood, Sampler, Team
from layg._core.registry import create
from layg._core.settings import Learning
from layg._model.model import Model
from layg._parallel.job import together
from layg._parallel.workers import Workers
from layg._results.result import Result
from layg._run.own_sampler import OwnPosterior, OwnSampler, lend
from layg._run.session import Session, open_session, orderly_termination, warn_of


class _Default:
    """Stands for `Learning()`, which cannot be built on import, as that would load its plugins."""

    def __repr__(self) -> str:
        return "Learning()"


_DEFAULT: Any = _Default()


class Run:
    """Composes a likelihood and a sampler, each a name or an instance, with a way of learning.

    `learning=None` emulates nothing. `workers` makes that many exact calls at a time, in other
    processes.
    """

    def __init__(
        self,
        likelihood: str | Likelihood,
        sampler: str | Sampler = "metropolis",
        learning: Learning | None = _DEFAULT,
        *,
        workers: int | Workers | None = None,
    ) -> None:
        self.likelihood: Likelihood = create("likelihood", likelihood)
        self.sampler: Sampler = create("sampler", sampler)
        self.learning = Learning() if learning is _DEFAULT else learning
        if not isinstance(self.learning, Learning | None):
            raise InputError(
                f"learning must be layg.Learning(...), or None to emulate nothing, "
                f"but is {learning!r}."
            )
        self.workers = workers if isinstance(workers, Workers | None) else Workers(workers)
        model = Model(self.likelihood)  # refuses parameters that make no model
        if check := getattr(self.sampler, "check_dimension", None):
            check(len(model.names))

    def sample(
        self,
        out: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        *,
        resume: bool = False,
        force: bool = False,
        progress: bool | None = None,
    ) -> Result:
        """Sample the posterior. Under MPI, every rank calls it and gets the same result.

        `out` is the folder for the chains, the summary and the store. Without it, only a store that
        `learning` names is written. A folder with results needs `resume`, which continues a run,
        or `force`, which replaces its chains and keeps its store. Without a `seed`, one is drawn
        and put in the summary. `progress` is shown by default only on a terminal.

        A result that cannot be trusted is returned all the same, with a `TrustWarning`.
        """
        with self._open(self.sampler, out, seed, resume, force, progress) as (session, team):
            result = session if isinstance(session, Result) else session.sample(self.sampler)
        warn_of(result, team)
        return result

    @contextmanager
    def posterior(
        self,
        out: str | os.PathLike[str] | None = None,
        seed: int | None = None,
        *,
        explore: bool = False,
        force: bool = False,
        progress: bool | None = None,
    ) -> Iterator[OwnPosterior]:
        """Warm up, and lend the learned posterior to a sampler of your own, in a `with` block.

        End the block with `posterior.finish(samples, log_posterior)`, which audits your samples and
        returns the result. `explore` searches the whole prior for modes, as a nested sampler needs.
        The rest is as for `sample`.
        """
        if explore not in (True, False):
            raise InputError(f"explore must be True or False, but is {explore!r}.")
        sampler = cast(Sampler, OwnSampler(explore))
        with (
            self._open(sampler, out, seed, False, force, progress) as (session, _),
            lend(cast(Session, session), explore) as posterior,
        ):
            yield posterior

    @contextmanager
    def _open(
        self,
        sampler: Sampler,
        out: str | os.PathLike[str] | None,
        seed: int | None,
        resume: bool,
        force: bool,
        progress: bool | None,
    ) -> Iterator[tuple[Session | Result, Team]]:
        if not isinstance(out, str | os.PathLike | None) or out == "":
            raise InputError(f"out must be the path of a folder, but is {out!r}.")
        for name, switch in (("resume", resume), ("force", force), ("progress", progress)):
            if switch not in (True, False, None):
                raise InputError(f"{name} must be True or False, but is {switch!r}.")
        if resume and force:
            raise InputError("Give either resume, to continue a run, or force, to replace it.")
        if (resume or force) and out is None:
            raise InputError(f"{'resume' if resume else 'force'} needs out, the run's folder.")
        seed = None if seed is None else check_count("seed", seed, least=0)

        with (
            together() as team,
            orderly_termination(),  # not before: no Python handler runs while MPI starts
            open_session(
                self.likelihood,
                sampler,
                self.learning,
                team,
                workers=self.workers,
                # The theory may change the working directory.
                out=None if out is None else Path(out).expanduser().absolute(),
                seed=seed,
                resume=resume,
                force=force,
                progress=progress,
            ) as session,
        ):
            yield session, team
