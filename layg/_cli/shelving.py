"""Gives an input the store of its theory, among those in the folder that `--store` names."""

import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from layg._cli.job import Job
from layg._core.settings import store_alone
from layg._parallel.job import together
from layg._parallel.team import broadcast
from layg._store.needs import Needs, Unserved, follow_store, needs_of
from layg._store.shelf import Candidates, Shelf

T = TypeVar("T")


class Shelving:
    """For one input. Every rank calls each method."""

    def __init__(self, job: Job, shelf: Shelf) -> None:
        self._job, self._shelf = job, shelf
        self._likelihood: Any = job.run.likelihood
        self.needs = needs_of(self._likelihood)
        """Its own, if it can say."""
        self.company: Sequence[Shelving] = [self]
        """All the inputs of the command."""

    def prepare(self) -> None:
        """Ask the theory for what its store will hold. Raise if that lacks an output."""
        if not self.needs:
            return
        refusals = []
        for stock in self._candidates().presumed:
            try:
                if stock.needs:
                    follow_store(self._likelihood, stock, checked=True)
                return
            except Unserved as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        self._ask_for_all()

    def update(self) -> bool:
        """Whether the likelihood has since chosen to emulate another part of itself."""
        if not self.needs or self.needs["theory"] == self._likelihood.needs()["theory"]:
            return False
        self._likelihood.provide([])
        self.needs = self._likelihood.needs()
        return True

    def use_likeliest(self) -> None:
        found = self._candidates()
        self._use(found.presumed[0].folder if found.presumed else found.vacant)

    def serve(self, work: Callable[[], T]) -> T:
        """Do the work with the first store that accepts the theory, or else with a new one.

        A lone input is refused instead, if the store should have been its own.
        """
        found, alone = self._candidates(), store_alone(self._job.run.learning)
        # Settings that differ within one command are meant to, whatever one call would show.
        others = [other.needs for other in self.company if other.needs]
        stocks = found.presumed or [s for s in found.doubtful if not any(map(s.has_theory, others))]
        if alone and self.needs:  # it has not been tried out, and goes by the store's choice
            stocks = [*stocks, *(own for own in found.unrelated if own.needs)]
        refusals = []
        for stock in stocks:
            try:
                return self._attempt(stock.folder, work)
            except Unserved as refusal:
                refusals.append(refusal)
        if refusals and (alone or (found.presumed and len(self.company) == 1)):
            raise refusals[0]
        if refusals and self._job.first:
            reason = str(refusals[0]).partition(" It is left as it is")[0]
            warnings.warn(f"{reason} So {self._job.config.name} gets a new store.", stacklevel=2)
        self._ask_for_all()
        return self._attempt(found.vacant, work)

    def _attempt(self, store: Path, work: Callable[[], T]) -> T:
        self._use(store)
        result = work()
        if self._job.first:
            self._shelf.note(store, self._job.config)
        return result

    def _use(self, store: Path) -> None:
        run = self._job.run
        assert run.learning
        run.learning = replace(run.learning, store=str(store))
        if self._job.first and store != self._shelf.folder:
            print(f"Store     {store}", file=sys.stderr, flush=True)

    def _ask_for_all(self) -> None:
        """What the inputs with this theory need, unless the theory cannot give that at once."""
        if not (own := self.needs):
            return
        everyone: list[Needs] = [other.needs for other in self.company if other.needs]
        if self._likelihood.provide([n for n in everyone if n["theory"] == own["theory"]]):
            self._likelihood.provide([])

    def _candidates(self) -> Candidates:
        job = self._job
        names = [own.name for own in self._likelihood.parameters if not own.fast]
        with together() as team:
            return broadcast(
                team,
                lambda: self._shelf.candidates(job.config, names, self.needs, job.earlier_store()),
            )
