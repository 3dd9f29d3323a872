"""The `Team` of MPI ranks.

It uses none of MPI's blocking calls, which spin on a core and cannot be called off. A rank sleeps
while it waits, and hears meanwhile if another has failed.
"""

import enum
import pickle
import time
import warnings
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar

from layg._core.errors import InputError, ModelError

T = TypeVar("T")

_LONGEST_SLEEP = 0.01  # seconds: short beside any call that is worth sharing out
_SUSPICIOUS_SECONDS = 120  # longer than a rank takes to build its likelihood
# The seconds that a rank which has failed allows the others to finish their calls.
_LEAST_PATIENCE, _MOST_PATIENCE = 10.0, 300.0


class _Tag(enum.IntEnum):
    VALUE = 1
    FAREWELL = 2
    ALARM = 3
    NEWS = 4


class Halt(BaseException):
    """Another rank has failed. It is no `Exception`, so no sampler takes it for a bad point."""


class Ranks:
    """Every rank must create one, in the same order."""

    def __init__(self, world: Any) -> None:
        self.rank: int = world.rank
        self.size: int = world.size
        self.communicator = world
        self.news: dict[int, Any] = {}
        """On rank 0, what each other rank last gave to `tell_first`."""
        self._patience = _LEAST_PATIENCE
        self._others = [rank for rank in range(self.size) if rank != self.rank]
        self._values: dict[int, deque[tuple[int, bytearray]]] = {r: deque() for r in self._others}
        self._alarms: dict[int, BaseException | None] = {}
        self._sending: list[tuple[Any, bytes]] = []
        self._receiving: dict[int, deque[tuple[Any, int, bytearray]]] = {}
        self._channel, joined = world.Idup()
        if not wait(joined.Test, _SUSPICIOUS_SECONDS):
            warnings.warn(
                f"Rank {self.rank} is still waiting for the other ranks. Under MPI, every rank "
                "must call Run.sample, or create the LearnAsYouGo.",
                stacklevel=2,
            )
            wait(joined.Test)

    def allgather(self, value: T, /) -> list[T]:
        received = self._meet(_Tag.VALUE, value)
        return [value if r == self.rank else pickle.loads(received[r]) for r in range(self.size)]

    def tell_first(self, news: object) -> None:
        """Send rank 0 something for its `news`, without waiting."""
        if self.rank:
            self._send(_Tag.NEWS, news, [0])

    def check(self) -> None:
        """Take in messages, and raise `Halt` if a rank has failed."""
        self._progress()
        if self._alarms:
            failed = [f"rank {r} with {error!r}" for r, error in self._alarms.items() if error]
            raise Halt(f"The job was stopped by {failed[0] if failed else 'another rank'}")

    def allow_for(self, seconds: float) -> None:
        """Note that an exact call can take this long."""
        self._patience = max(self._patience, min(2 * seconds, _MOST_PATIENCE))

    def close(self) -> None:
        """Wait for the others, so that no message is left on its way."""
        self._meet(_Tag.FAREWELL, None)
        self._channel.Free()
        self.news.clear()

    def raise_alarm(self, error: BaseException | None) -> None:
        """Tell the others that this rank has stopped: by its own error, or with None by theirs."""
        if self.rank not in self._alarms:
            self._alarms[self.rank] = error
            self._send(_Tag.ALARM, error and _portable(error), self._others)

    def await_alarms(self) -> tuple[dict[int, BaseException], bool]:
        """The errors by rank, and whether every rank stopped in time."""

        def stopped() -> bool:
            self._progress()
            return len(self._alarms) == self.size and not self._sending

        everyone = wait(stopped, self._patience)
        return {rank: error for rank, error in self._alarms.items() if error}, everyone

    def _meet(self, tag: _Tag, value: object) -> dict[int, bytearray]:
        def complete() -> bool:
            self.check()
            return all(self._values.values()) and not self._sending

        self._send(tag, value, self._others)
        wait(complete)
        received = {rank: queue.popleft() for rank, queue in self._values.items()}
        if any(other != tag for other, _ in received.values()):
            raise InputError(
                "The ranks are out of step: one has finished while another waits for it. Every "
                "rank must call synchronize() the same number of times."
            )
        return {rank: buffer for rank, (_, buffer) in received.items()}

    def _send(self, tag: _Tag, value: object, ranks: list[int]) -> None:
        buffer = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        self._sending += [(self._channel.Isend(buffer, rank, tag), buffer) for rank in ranks]

    def _progress(self) -> None:
        from mpi4py import MPI

        status = MPI.Status()
        # A probe may only start the library's progress, so one miss does not prove an empty queue.
        probe = self._channel.Improbe
        while message := probe(status=status) or probe(status=status):
            buffer = bytearray(status.Get_count())
            queue = self._receiving.setdefault(status.source, deque())
            queue.append((message.Irecv(buffer), status.tag, buffer))
        for rank, queue in self._receiving.items():
            while queue and queue[0][0].Test():
                _, tag, buffer = queue.popleft()
                if tag == _Tag.ALARM:
                    self._alarms[rank] = pickle.loads(buffer)
                elif tag == _Tag.NEWS:
                    self.news[rank] = pickle.loads(buffer)
                else:
                    self._values[rank].append((tag, buffer))
        self._sending = [sent for sent in self._sending if not sent[0].Test()]


def wait(done: Callable[[], bool], seconds: float = float("inf")) -> bool:
    """Sleep until `done()`, for a tenth of the time so far at each turn. False if time runs out."""
    began = time.monotonic()
    while not done():
        waited = time.monotonic() - began
        if waited > seconds:
            return False
        time.sleep(min(_LONGEST_SLEEP, 2e-5 + waited / 10))
    return True


def _portable(error: BaseException) -> BaseException:
    try:
        copy: BaseException = pickle.loads(pickle.dumps(error))
    except Exception:  # the user's own class of error need not survive pickling
        return ModelError(f"{type(error).__name__}: {error}")
    return copy
