"""Runs a command so that nothing which it starts outlives the call, or this process.

It imports only the standard library, as it is also run as a script once this process has died.
"""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

# A shell is cheap enough to wait beside every call. Its second read ends when this process does.
_WATCH = 'read session && { read _; exec "$0" -I -S "$1" "$session"; }'
_GRACE_SECONDS = 1.0  # after SIGTERM, in which srun or mpiexec can end its tasks on other nodes

_calls: dict[str, "_Call"] = {}
_thread = threading.local()


class _Call:
    session: int | None = None
    abandoned = False


def run(command: list[str], **options: Any) -> int:
    """The exit status. The options are those of `subprocess.Popen`."""
    if os.name != "posix":
        return subprocess.call(command, **options)
    call = getattr(_thread, "call", None) or _Call()
    with _watched() as watch:
        process = subprocess.Popen(command, start_new_session=True, **options)
        try:
            watch(process.pid)
            call.session = process.pid
            if not call.abandoned:
                process.wait()
        finally:
            call.session = None
            if _send(-process.pid, 0):
                end(process.pid)
    return process.wait()


def call_as(name: str, function: Callable[[Any], Any], argument: Any) -> Any:
    """Call a function under a name, by which another thread can `abandon` it."""
    _thread.call = _calls[name] = _Call()
    try:
        return function(argument)
    finally:
        del _thread.call
        _calls.pop(name, None)


def abandon(name: str) -> None:
    """End the commands of this call, if it is being made in this process."""
    if call := _calls.get(name):
        call.abandoned = True
        if session := call.session:
            end(session)


def end(session: int) -> None:
    """End the processes of a session, and their descendants: politely at first."""
    members, deadline = _members(session, set()), time.monotonic() + _GRACE_SECONDS
    for member in members:
        _send(member, signal.SIGTERM)
    try:
        while members and time.monotonic() < deadline:
            time.sleep(0.01)
            members = _members(session, members)
    finally:  # a second Ctrl-C only cuts the wait short
        for member in (-session, *members):
            _send(member, signal.SIGKILL)


@contextlib.contextmanager
def _watched() -> Iterator[Callable[[int], object]]:
    """Gives a function that names a session, to be ended if this process dies inside the block."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCH, sys.executable, __file__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as watcher:
        assert watcher.stdin
        line = watcher.stdin
        try:
            yield lambda session: line.write(b"%d\n" % session)
        finally:
            watcher.kill()


def _members(session: int, known: set[int]) -> set[int]:
    """Those that still run. Where there is no /proc, only the session's first group, negated."""
    if not Path("/proc/self/stat").exists():
        return {-session} if _send(-session, 0) else set()
    parents, members = {}, set()
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):  # noqa: PTH208
        with contextlib.suppress(OSError, ValueError):
            fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
            state, parent, _, own_session = fields[:4]
            if state != b"Z":
                parents[pid] = int(parent)
                if int(own_session) == session or pid in known:
                    members.add(pid)
    # mpiexec gives each of its ranks a session of its own.
    while more := {pid for pid, parent in parents.items() if parent in members} - members:
        members |= more
    return members


def _send(target: int, number: int) -> bool:
    """Signal a process, or a group if `target` is negative. False if there is none."""
    try:
        os.kill(target, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


if __name__ == "__main__":
    end(int(sys.argv[1]))
