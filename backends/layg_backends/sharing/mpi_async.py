"""The paper's sharing: each rank sends its results in batches, and never waits."""

import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from layg import Evaluation, Team, check_count

# After an error, MPI may still use the buffers of requests that never completed.
_abandoned: list[Any] = []


class MpiAsync:
    """Sends every `batch` new results to all other ranks, and the rest when they synchronize.

    What a rank knows at any moment depends on timing, so one seed need not give one result.
    """

    def __init__(self, batch: int = 10) -> None:
        self.batch = check_count("batch", batch)
        self._channel: Any = None

    def open(self, team: Team, store: Path | None, /) -> None:
        self._team = team
        self._unsent: list[Evaluation] = []
        self._sending: list[tuple[Any, bytes]] = []
        self._receiving: list[tuple[Any, bytearray]] = []
        self._balance = 0  # messages sent less messages received, which sums to those under way
        self._settled = True
        if team.size > 1:
            team.allgather(None)  # sleep here, as Dup would spin until the last rank came
            self._channel = team.communicator.Dup()

    def exchange(self, new: Sequence[Evaluation], /) -> list[Evaluation]:
        if self._channel is None:
            return []
        self._unsent += new
        if len(self._unsent) >= self.batch:
            self._flush()
        return self._collect()

    def synchronize(self) -> list[Evaluation]:
        if self._channel is None:
            return []
        self._flush()
        arrivals = self._collect()
        while sum(self._team.allgather(self._balance)):
            arrivals += self._collect()
        for request, _ in self._sending:
            request.Wait()  # at once: every message has been received
        self._sending, self._settled = [], True
        return arrivals

    def close(self) -> None:
        if self._channel is None:
            return
        # A freed communicator's number is used again, and its stray messages would come with it.
        if self._settled:
            self._channel.Free()
        _abandoned.extend(self._sending + self._receiving)
        self._channel = None

    def _flush(self) -> None:
        if self._unsent:
            buffer, self._unsent = pickle.dumps(self._unsent, pickle.HIGHEST_PROTOCOL), []
            others = [rank for rank in range(self._team.size) if rank != self._team.rank]
            self._sending += [(self._channel.Isend(buffer, rank), buffer) for rank in others]
            self._balance, self._settled = self._balance + len(others), False

    def _collect(self) -> list[Evaluation]:
        from mpi4py import MPI

        status, channel = MPI.Status(), self._channel
        # A probe may only start the library's progress, so one miss does not prove an empty queue.
        while message := channel.Improbe(status=status) or channel.Improbe(status=status):
            buffer = bytearray(status.Get_count())
            self._receiving.append((message.Irecv(buffer), buffer))
        arrivals, unfinished = [], []
        for request, buffer in self._receiving:
            if request.Test():
                arrivals += pickle.loads(buffer)
                self._balance -= 1
            else:
                unfinished.append((request, buffer))
        self._receiving = unfinished
        self._sending = [sent for sent in self._sending if not sent[0].Test()]
        return arrivals
