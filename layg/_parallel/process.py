"""One worker process, which can be ended with everything that it has started."""

import contextlib
import os
import signal
import subprocess
import sys
from collections.abc import Mapping
from multiprocessing.connection import Connection, Pipe
from typing import Any

from layg._core.errors import ModelError
from layg._core.streams import outlive_readers
from layg._parallel.remote import Crash, call, ended, load, unpack

# The fork waits for the run's process to die, however it does, and then ends the worker's whole
# group. A thread could not, as compiled code that hangs may hold the interpreter's lock.
_BEGIN = """
import os, sys
line, life = map(int, sys.argv[1:3])
if not os.fork():
    os.close(line)
    os.read(life, 1)
    os.killpg(0, 9)
os.set_inheritable(line, False)
sys.path[:], sys.argv[1:] = sys.argv[3:], []
from layg._parallel.process import serve
serve(line)
"""
_LOOK_SECONDS = 0.25  # a process that the theory forked can keep the pipe of a dead worker open


class Process:
    """It begins to start at once, and sets the `packed` function up before its first call."""

    def __init__(self, packed: bytes, environment: Mapping[str, str], folder: str) -> None:
        self._packed: bytes | None = packed
        (self._line, line), (life, self._life) = Pipe(), Pipe(duplex=False)
        with line, life:
            ends = line.fileno(), life.fileno()
            self._process = subprocess.Popen(
                [sys.executable, "-c", _BEGIN, *map(str, ends), *map(os.path.abspath, sys.path)],
                stdin=subprocess.DEVNULL,
                pass_fds=ends,
                env=environment,
                cwd=folder,
                start_new_session=True,
            )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def __call__(self, argument: Any, timeout: float | None) -> Any:
        if self._packed:
            try:
                self._ask(self._packed, None)
            except Crash as crash:
                raise (
                    crash if crash.outside else ModelError(f"While the theory was set up, {crash}.")
                ) from None
            self._packed = None
        return self._ask(argument, timeout)

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if not self._life.closed:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._life.close()
        self._process.wait()

    def _ask(self, message: Any, timeout: float | None) -> Any:
        left = float("inf") if timeout is None else timeout
        try:
            self._line.send(message)
            while not self._line.poll(min(left, _LOOK_SECONDS)):
                if not self.alive:
                    raise EOFError
                if (left := left - _LOOK_SECONDS) <= 0:
                    self.kill()
                    raise Crash(f"the call took over {timeout:g} s")
            reply = self._line.recv_bytes()
        except (EOFError, OSError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_LOOK_SECONDS)
            self.kill()
            raise ended("the worker", self._process.returncode) from None
        return unpack(reply)


def serve(descriptor: int) -> None:
    """The worker's side."""
    outlive_readers()
    line, functions = Connection(descriptor), []
    with contextlib.suppress(EOFError, OSError):
        line.send_bytes(call(lambda packed: functions.append(load(packed)), line.recv()))
        while True:
            reply = call(functions[0], line.recv())
            sys.stdout.flush()  # a worker is killed at the end, and would lose what is buffered
            line.send_bytes(reply)
