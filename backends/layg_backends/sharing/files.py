"""Sharing through the store, for independent jobs with no MPI between them."""

import time
from collections.abc import Sequence
from pathlib import Path

from layg import Evaluation, InputError, Store, Team

# A look at the store that takes longer than this is rationed, to spare a shared file system.
_QUICK_SECONDS = 0.005
_SHARE_OF_TIME = 0.02


class Files:
    """Reads what other jobs add to the store. It sends nothing: layg has stored each result."""

    def open(self, team: Team, store: Path | None, /) -> None:
        if store is None:
            raise InputError(
                "sharing='files' works through a store. Give every job the same one: "
                "Learning(sharing='files', store=PATH)."
            )
        self._team, self._store = team, Store(store)
        self._seen: set[bytes] = set()
        for _ in self._store.updates():
            pass  # what is there already is loaded by layg, and is no news
        self._due = 0.0
        team.allgather(None)

    def exchange(self, new: Sequence[Evaluation], /) -> list[Evaluation]:
        self._seen.update(evaluation.point.tobytes() for evaluation in new)
        if (began := time.monotonic()) < self._due:
            return []
        arrivals = self._read()
        if (cost := time.monotonic() - began) > _QUICK_SECONDS and not arrivals:
            self._due = began + cost / _SHARE_OF_TIME
        return arrivals

    def synchronize(self) -> list[Evaluation]:
        self._team.allgather(None)
        return self._read()

    def close(self) -> None:
        """No file is kept open."""

    def _read(self) -> list[Evaluation]:
        arrivals = []
        for evaluation in self._store.updates():
            if (point := evaluation.point.tobytes()) not in self._seen:
                self._seen.add(point)
                arrivals.append(evaluation)
        return arrivals
