"""The checks of a `Sharing` strategy."""

import copy
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np
from hypothesis import strategies as st

from layg._core.protocols import Sharing, Team
from layg._core.records import Evaluation
from layg._core.registry import create
from layg._parallel.team import Solo, broadcast
from layg._store.records import Writer
from layg.testing._kit import examples, expect, run
from layg.testing._teams import on_every_rank

T = TypeVar("T")

# For each round between synchronizations, how many results each rank offers.
_ROUNDS = st.lists(st.lists(st.integers(0, 12), min_size=3, max_size=3), min_size=1, max_size=3)


def check_sharing(sharing: str | Sharing, delivers: bool = True) -> None:
    """Each result reaches each other rank once, unchanged, and no exchange waits.

    The ranks are threads with no communicator, or under `mpiexec` the real ones, which must all
    call this. With `delivers=False`, nothing may arrive.
    """
    run([works_alone, delivers_each_result_once], create("sharing", sharing), delivers)


def works_alone(sharing: Sharing, delivers: bool) -> None:
    _play(sharing, Solo(), [[2], [0], [12]], delivers)


@examples(8, rounds=_ROUNDS)
def delivers_each_result_once(sharing: Sharing, delivers: bool, *, rounds: list[list[int]]) -> None:
    on_every_rank(lambda team: _play(sharing, team, broadcast(team, lambda: rounds), delivers))


def _play(original: Sharing, team: Team, rounds: list[list[int]], delivers: bool) -> None:
    """One rank's part. As in a run, it has a shallow copy, and stores what it offers."""
    sharing, watched = copy.copy(original), _Watched(team)
    expected: Counter[object] = Counter()
    arrived: Counter[object] = Counter()
    with _store(team) as store, closing(Writer(store, {})) as writer:
        sharing.open(watched, store)
        try:
            for number, counts in enumerate(rounds):
                offers = [
                    [_result(rank, number, i) for i in range(counts[rank % len(counts)])]
                    for rank in range(team.size)
                ]
                for result in offers.pop(team.rank):
                    writer.append(result)
                    with watched.no_waiting("exchange"):
                        arrived.update(map(_content, sharing.exchange([result])))
                        arrived.update(map(_content, sharing.exchange([])))
                arrived.update(map(_content, sharing.synchronize()))
                expected.update(_content(e) for offer in offers for e in offer if delivers)
                missing, extra = (expected - arrived).total(), (arrived - expected).total()
                expect(
                    not missing and not extra,
                    f"after synchronize, rank {team.rank} lacks {missing} results, and has {extra} "
                    "that are repeated, altered or its own",
                )
                team.allgather(None)
        finally:
            with watched.no_waiting("close"):
                sharing.close()


@contextmanager
def _store(team: Team) -> Iterator[Path]:
    """Rank 0's temporary folder, so the ranks must be on one machine."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield broadcast(team, lambda: Path(folder))
        team.allgather(None)


def _result(rank: int, round_: int, number: int) -> Evaluation:
    point = np.array([rank, round_, number]) / 7
    if number == 1:
        return Evaluation(point, None, "no convergence")
    return Evaluation(point, np.tile(point, 100) + np.linspace(0.0, 1.0, 300))


def _content(result: Evaluation) -> object:
    output = None if result.output is None else result.output.tobytes()
    return result.point.tobytes(), output, result.failure


class _Watched:
    """A team that knows when waiting for the others is forbidden."""

    def __init__(self, team: Team) -> None:
        self._team, self.rank, self.size = team, team.rank, team.size
        self._inside = ""

    @property
    def communicator(self) -> object:
        return self._team.communicator

    def allgather(self, value: T, /) -> list[T]:
        expect(not self._inside, f"{self._inside} must never wait, but calls allgather")
        return self._team.allgather(value)

    @contextmanager
    def no_waiting(self, method: str) -> Iterator[None]:
        self._inside = method
        try:
            yield
        finally:
            self._inside = ""
