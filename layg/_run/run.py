"""A likelihood, a sampler and a way of learning, composed."""

import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias, cast

from numpy.typing import ArrayLike

from layg._core.errors import InputError, check_choice
from layg._core.parameters import Derived, Parameter
from layg._core.protocols import Likelihood, Sampler, Team
from layg._core.records import Evaluation
from layg._core.registry import create
from layg._core.settings import Learning, store_alone
from layg._model.model import Model
from layg._model.peak import PeakModel
from layg._model.split import require_theory
from layg._parallel.team import broadcast
from layg._parallel.workers import Workers
from layg._results.fits import BestFit, Profile
from layg._results.result import Result
from layg._results.resuming.start import Finished, samples_to_begin_from
from layg._results.summary.provenance import provenance
from layg._run.beginning import Request, open_session
from layg._run.fitting import Fitting, check_values
from layg._run.opening import alone_at, check_arguments, open_site, store_of
from layg._run.own_sampler import OwnPosterior, OwnSampler, own_posterior
from layg._run.parts import Parts
from layg._run.session import Session, warn_of
from layg._run.study import Study
from layg._run.unheeded import learning_for_fit, unheeded_by_lending
from layg._store.archive import Archive


class _Default:
    """Stands for `Learning()`, which cannot be built on import, as that would load its plugins."""

    def __repr__(self) -> str:
        return "Learning()"


_DEFAULT: Any = _Default()
_Folder: TypeAlias = str | os.PathLike[str] | None


class Run:
    """Composes a likelihood and a sampler, each a name or an instance, with a way of learning.

    `learning=None` emulates nothing. `workers` makes that many exact calls at a time, in other
    processes.
    """

    _config: dict[str, str] | None = None
    """The name and the text of the file that composed it."""
    _known: Sequence[Evaluation] = ()
    """The latest run's results, which serve a best fit that has no store."""
    _latest: Finished | None = None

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
        out: _Folder = None,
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
        and put in the summary. `progress` is shown by default only on a terminal and in a notebook.

        A result that cannot be trusted is returned all the same, with a `TrustWarning`.
        """
        with self._open(self.sampler, out, seed, resume, force, progress) as (session, team):
            result = session if isinstance(session, Result) else session.sample()
        warn_of(result, team)
        return result

    def study(
        self, out: str | os.PathLike[str], seed: int | None = None, *, force: bool = False
    ) -> Study:
        """The same run for calls that you make yourself: `ask` for points, and `tell` results.

        It opens the study in the folder `out`, or goes on with it, and never calls the theory. With
        `force`, its first `ask` begins again from the folder's store.
        """
        if out is None:
            raise InputError("A study needs out, the folder in which it is kept.")
        seed, folder = check_arguments(out, seed, force=force), Path(out).expanduser().absolute()
        site = alone_at(folder)
        model = Model(site.as_recorded(self.likelihood, self.learning))
        request = Request(model, self.sampler, self.learning, self._config, seed, not force, force)
        return Study(site, request, partial(self._publish, folder), self.workers)

    def best_fit(
        self,
        out: _Folder = None,
        seed: int | None = None,
        *,
        ignore_prior: bool = False,
        progress: bool | None = None,
    ) -> BestFit:
        """The maximum of the posterior, or of the likelihood alone inside the prior's bounds.

        The emulator finds it and the theory confirms it. It reuses the store in `out` and adds to
        it, and leaves any chains there as they are. With no store, it reuses the exact calls of
        this object's latest run. With `max_exact_calls=0` it is the emulator's maximum, from the
        store alone, and is not `trusted`. The rest is as for `sample`.
        """
        with self._fitting(out, seed, ignore_prior, progress) as fitting:
            return fitting.best_fit()

    def profile(
        self,
        name: str,
        values: ArrayLike,
        out: _Folder = None,
        seed: int | None = None,
        *,
        ignore_prior: bool = True,
        progress: bool | None = None,
    ) -> Profile:
        """The likelihood, maximised over all the other parameters at each value of one.

        That one may be sampled or derived. Without `ignore_prior`, the posterior is maximised. The
        rest is as for `best_fit`.
        """
        model = Model(self.likelihood)
        parameters: dict[str, Parameter | Derived] = {own.name: own for own in model.parameters}
        parameters |= {own.name: own for own in model.derived}
        held = check_values(parameters[check_choice("parameter", name, parameters)], values)
        with self._fitting(out, seed, ignore_prior, progress, name) as fitting:
            return fitting.profile(name, held)

    @contextmanager
    def posterior(
        self,
        out: _Folder = None,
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
            own_posterior(cast(Session, session)) as posterior,
        ):
            cast(Session, session).warnings += unheeded_by_lending(
                self.learning, self.sampler, explore
            )
            yield posterior

    @contextmanager
    def _open(
        self,
        sampler: Sampler,
        out: _Folder,
        seed: int | None,
        resume: bool,
        force: bool,
        progress: bool | None,
    ) -> Iterator[tuple[Session | Result, Team]]:
        if not store_alone(self.learning):
            require_theory(self.likelihood)
        seed = check_arguments(out, seed, resume=resume, force=force, progress=progress)
        if resume and force:
            raise InputError("Give either resume, to continue a run, or force, to replace it.")
        if (resume or force) and out is None:
            raise InputError(f"{'resume' if resume else 'force'} needs out, the run's folder.")
        with open_site(out) as site:
            model = Model(site.as_recorded(self.likelihood, self.learning))
            once = isinstance(sampler, OwnSampler)
            request = Request(
                model, sampler, self.learning, self._config, seed, resume, force, once
            )
            with open_session(site, request, self.workers, progress) as session:
                yield session, site.team
            if isinstance(session, Session):
                self._remember(session.parts)
                self._latest = session.finished

    @contextmanager
    def _fitting(
        self,
        out: _Folder,
        seed: int | None,
        ignore_prior: bool,
        progress: bool | None,
        profiled: str | None = None,
    ) -> Iterator[Fitting]:
        if not store_alone(self.learning):
            require_theory(self.likelihood)
        seed = check_arguments(out, seed, ignore_prior=ignore_prior, progress=progress)
        learning = learning_for_fit(self.learning)
        with open_site(out) as site:
            likelihood = site.as_recorded(self.likelihood, self.learning)
            model = PeakModel(likelihood, ignore_prior=bool(ignore_prior), profiled=profiled)
            seed = broadcast(site.team, lambda: secrets.randbits(32) if seed is None else seed)
            store = store_of(site.out, learning)
            parts = site.open_parts(
                model, learning, self.workers, Archive(store) if store else None
            )
            parts.evaluator.open_store(parts.evaluator.check)
            parts.evaluator.load()
            site.begin(parts, progress)
            parts.evaluator.inherit(() if store_alone(learning) else self._known)
            earlier = None
            if site.team.rank == 0:
                earlier = samples_to_begin_from(
                    site.folder, self._latest, model, parts.surrogate, parts.evaluator
                )
            record = {"seed": seed, "provenance": provenance(model, self._config)}
            yield Fitting(parts, site.folder, earlier, self.learning, record)
            self._remember(parts)

    def _publish(self, folder: Path, result: Result) -> None:
        """Write any further files for a study that has just finished."""

    def _remember(self, parts: Parts) -> None:
        self._known = parts.evaluator.results()
