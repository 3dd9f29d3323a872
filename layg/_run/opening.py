"""Opens what any work on a likelihood needs: its folder, its store and its parts."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from layg._core.errors import InputError, check_count
from layg._core.protocols import Likelihood, Team
from layg._core.settings import Learning, store_alone
from layg._core.writing import make_folder
from layg._model.chain import chain_of, keep_stages
from layg._model.model import Model
from layg._parallel.job import together
from layg._parallel.team import Solo, broadcast
from layg._parallel.threads import within_quota
from layg._parallel.workers import Workers
from layg._results.folder import RunFolder
from layg._results.resuming.claim import claim
from layg._run.parts import Parts
from layg._run.progress import display
from layg._run.stopping import ending_despite, naming_calls, orderly_termination
from layg._store.archive import Archive
from layg._store.needs import Stock, follow_store, needs_of
from layg._store.store import Store


class Site(NamedTuple):
    """Where the work is done. Only rank 0 has the `folder`. The `stack` closes what is opened."""

    team: Team
    out: Path | None
    folder: RunFolder | None
    stack: contextlib.ExitStack

    def as_recorded(self, likelihood: Likelihood, learning: Learning | None = None) -> Likelihood:
        """The likelihood, with the choices that it made when this folder was begun, on rank 0.

        Its theory is asked for all that the store holds.
        """
        if follow := getattr(likelihood, "_follow", None):
            follow(broadcast(self.team, lambda: self._record(likelihood)))
            follow(broadcast(self.team, likelihood.describe))  # type: ignore[attr-defined]
        if needs_of(likelihood) and (store := store_of(self.out, learning)):
            stock = broadcast(self.team, lambda: Stock.of(store))
            follow_store(likelihood, stock, checked=not store_alone(learning))
        return likelihood

    def open_parts(
        self,
        model: Model,
        learning: Learning | None,
        workers: Workers | None,
        archive: Archive | None,
    ) -> Parts:
        team = self.team
        timeout = workers.timeout if workers else None
        # A time limit needs one worker for each rank, in which a call can be ended.
        if workers and team.size > 1 and (workers.count > 1 or not timeout):
            raise InputError("Use either workers or mpirun: the ranks already share the calls.")
        if not workers:
            self.stack.enter_context(within_quota())
        alone = self.out if team.size == 1 else None
        running = self.stack.enter_context(
            naming_calls(model.slow_names, timeout, alone=team.size == 1)
        )
        if learning and chain_of(model.likelihood):
            scratch = (
                None if archive else self.stack.enter_context(TemporaryDirectory(prefix="layg-"))
            )
            keep_stages(model.likelihood, archive.folder if archive else Path(str(scratch)))
        parts = Parts(model, learning, team, archive, workers, alone, running)
        self.stack.enter_context(ending_despite(parts.caller.busy))
        self.stack.callback(parts.evaluator.close)
        return parts

    def begin(self, parts: Parts, progress: bool | None) -> None:
        """Show the progress, and guard the calls."""
        self.stack.enter_context(display(self.team.rank == 0 and progress, parts.journal.look))
        self.stack.enter_context(parts.caller.threads.single())
        self.stack.enter_context(parts.flight.watching())
        take_paid(parts)

    def _record(self, likelihood: Any) -> dict[str, Any]:
        for name in ("run.json", "best_fit.json", "best_fit_likelihood.json"):
            with contextlib.suppress(InputError):
                if self.folder and (found := self.folder.read_json(name)):
                    return dict(found.get("provenance", {}).get("likelihood", {}))
        return dict(likelihood.describe())


def alone_at(out: Path) -> Site:
    """For work that needs no other ranks, and does not hold the folder."""
    return Site(Solo(), out, RunFolder(out), contextlib.ExitStack())


def store_of(out: Path | None, learning: Learning | None) -> Path | None:
    if learning and learning.store is not None:
        return Store(learning.store).path
    return RunFolder(out).store if out else None


def take_paid(parts: Parts) -> None:
    """A likelihood may have called its theory already, to find out how to split itself."""
    if parts.learning and (take := getattr(parts.model.likelihood, "_take_paid", None)):
        before = len(parts.evaluator.table.rows)
        parts.evaluator.add(parts.evaluator.compute(broadcast(parts.team, take)))
        parts.journal.unlogged += len(parts.evaluator.table.rows) - before


def check_arguments(out: object, seed: object, **switches: object) -> int | None:
    """Gives the seed back."""
    if not isinstance(out, str | os.PathLike | None) or out == "":
        raise InputError(f"out must be the path of a folder, but is {out!r}.")
    for name, switch in switches.items():
        if switch not in (True, False, None):
            raise InputError(f"{name} must be True or False, but is {switch!r}.")
    return None if seed is None else check_count("seed", seed, least=0)


@contextlib.contextmanager
def open_site(out: str | os.PathLike[str] | None) -> Iterator[Site]:
    """Every rank calls it. It holds the folder, but changes nothing that is in it."""
    # The path is absolute, as a theory may change the working folder.
    path = None if out is None else Path(out).expanduser().absolute()
    with (
        together() as team,
        orderly_termination(),  # not before: no Python handler runs while MPI starts
        contextlib.ExitStack() as stack,
    ):
        if len(set(team.allgather(path and path.resolve()))) > 1:
            raise InputError(
                "The ranks were given different output folders. They make one run together, "
                "so give them the same. For independent jobs, set LAYG_NO_MPI=1."
            )
        folder = RunFolder(path) if path and team.rank == 0 else None
        if folder:
            make_folder(folder.path)
            stack.enter_context(claim(folder.path))
        yield Site(team, path, folder, stack)
