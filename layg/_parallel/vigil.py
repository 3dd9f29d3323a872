"""A process that ends a stopped run whose call does not return, and says where that call was.

No Python signal handler runs during a call of compiled code, and no thread does either if that code
holds the interpreter's lock. This file is that process's script, so it imports none of layg.
"""

import contextlib
import mmap
import os
import select
import signal
import socket
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

GRACE_SECONDS = 3.0  # for a stopped call to end by itself
LONG_SECONDS = 0.5  # a shorter call is not why anyone stopped the run
_OVERDUE = 2  # times the longest call: until then, Ctrl-C waits for one as Python always does
_UNHEEDED = "It did not heed the signal, so the run is killed. Its finished calls are not lost."


class Call(NamedTuple):
    began: float
    longest: float
    """The seconds of the longest that had ended by then."""
    point: Sequence[float]

    @property
    def seconds(self) -> float:
        return time.time() - self.began

    def describe(self, names: Sequence[str]) -> str:
        """The values in full, so that the user can repeat it."""
        place = ", ".join(f"{name} = {x!r}" for name, x in zip(names, self.point, strict=True))
        others = f"The longest that ended took {self.longest:.3g} s. " if self.longest else ""
        return f"The call at {place} had run for {self.seconds:.1f} s. {others}"


@contextlib.contextmanager
def vigil(
    names: Sequence[str], advice: str, stops: Sequence[int]
) -> Iterator[Callable[[Call | None], None]]:
    """Gives a function to post the oldest running call. The signals in `stops` may kill the run."""
    with contextlib.ExitStack() as stack:
        board: mmap.mmap | bytearray = bytearray(8 * (2 + len(names)))
        if os.name == "posix":
            # The run goes on without, as where there is no temporary folder.
            with contextlib.suppress(OSError, ValueError):
                board = _start(stack, len(board), [",".join(map(str, stops)), advice, *names])
        layout, idle = struct.Struct(f"{2 + len(names)}d"), bytes(8)

        def post(call: Call | None) -> None:
            if call:
                layout.pack_into(board, 0, call.began, call.longest, *call.point)
            else:
                board[:8] = idle

        yield post


def _start(stack: contextlib.ExitStack, size: int, arguments: list[str]) -> mmap.mmap:
    ours, theirs = socket.socketpair()
    stack.enter_context(ours).setblocking(False)
    with theirs, tempfile.TemporaryFile() as file:
        if hasattr(socket, "SO_PASSCRED"):
            theirs.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
        file.truncate(size)
        board = mmap.mmap(file.fileno(), size)
        process = subprocess.Popen(
            [
                sys.executable,
                "-I",
                "-S",
                __file__,
                str(os.getpid()),
                str(file.fileno()),
                *arguments,
            ],
            stdin=theirs.fileno(),
            stdout=subprocess.DEVNULL,
            pass_fds=[file.fileno()],
            start_new_session=True,
        )
    stack.callback(process.wait)
    stack.callback(process.kill)
    with contextlib.suppress(ValueError):  # only the main thread may
        # Python's own handler, in C, writes each signal's number there at once.
        if (other := signal.set_wakeup_fd(ours.fileno(), warn_on_full_buffer=False)) == -1:
            stack.callback(signal.set_wakeup_fd, -1)
        else:
            signal.set_wakeup_fd(other)  # an event loop needs it
    return board


def _keep(run: int, board: int, stops: set[int], advice: str, names: list[str]) -> None:
    def posted() -> Call | None:
        size = 2 + len(names)
        began, longest, *point = struct.unpack(f"{size}d", os.pread(board, 8 * size, 0))
        return Call(began, longest, point) if began else None

    def say(call: Call, more: str = "") -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone
            os.write(2, f"{call.describe(names)}{advice}\n{more}".encode())

    line, stopped, due = socket.socket(fileno=0), None, None
    while True:
        if select.select([line], [], [], due and max(due - time.time(), 0))[0]:
            if (heard := _hear(line, run)) is None:
                break
            if (call := posted()) and (heard := heard & stops):
                patience = 0 if signal.SIGTERM in heard else _OVERDUE * call.longest
                latest = max(time.time() + GRACE_SECONDS, call.began + patience)
                due = min(due, latest) if due and stopped == call.began else latest
                stopped = call.began
        elif (call := posted()) and call.began == stopped and os.getppid() == run:
            say(call, _UNHEEDED + "\n")
            os.kill(run, signal.SIGKILL)
            return
        else:
            due = None
    if (call := posted()) and call.seconds > LONG_SECONDS:  # the run was killed, or it crashed
        say(call)


def _hear(line: socket.socket, run: int) -> set[int] | None:
    """The signals that the run has had, or None if it has died. Its forks write here too."""
    numbers, extras, _, _ = line.recvmsg(64, socket.CMSG_SPACE(12))
    sender = struct.unpack_from("i", extras[0][2])[0] if extras else run
    return set(numbers if sender == run else ()) if numbers else None


if __name__ == "__main__":
    _run, _board, _stops, _advice, *_names = sys.argv[1:]
    _keep(int(_run), int(_board), {int(n) for n in _stops.split(",") if n}, _advice, _names)
