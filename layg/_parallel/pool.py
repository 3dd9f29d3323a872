"""The theory as a function that several threads may call at once, each call running elsewhere."""

import concurrent.futures
import os
import queue
import secrets
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from layg._core.errors import InputError, ModelError
from layg._parallel import children, remote
from layg._parallel.futures import has_lost_manager
from layg._parallel.launch import unlaunched
from layg._parallel.threads import core_share
from layg._parallel.workers import Workers

_LOOK_SECONDS = 0.2  # how soon a wait notices that the run has ended


class Closed(BaseException):
    """The run ended during this call, which is therefore no failure."""


class ProcessPool:
    """Our own, as a library's pool cannot tell which call crashed, or end its children."""

    def __init__(self, function: Callable[[Any], Any], workers: Workers) -> None:
        if os.name != "posix":
            raise InputError("Workers need an executor on this system: Workers(n, executor=...).")
        from layg._parallel.process import Process

        packed, folder, self._timeout = remote.pack(function), str(Path.cwd()), workers.timeout
        # What a killed call leaves in its temporary folder goes when the run ends.
        self._scratch = tempfile.TemporaryDirectory(prefix="layg-", ignore_cleanup_errors=True)
        environment = {
            **unlaunched(),
            "OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS") or str(core_share(workers.count)),
            "LAYG_NO_MPI": "1",
            "TMPDIR": self._scratch.name,
        }
        self._start = partial(Process, packed, environment, folder)
        self._processes = [self._start() for _ in range(workers.count)]
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        for place in range(workers.count):
            self._idle.put(place)
        self._lock, self._closed = threading.Lock(), False

    def __call__(self, argument: Any) -> Any:
        place = self._idle.get()
        try:
            with self._lock:
                if self._closed:
                    raise Closed
                if not self._processes[place].alive:
                    self._processes[place].kill()
                    self._processes[place] = self._start()
            return self._processes[place](argument, self._timeout)
        except remote.Crash:
            if self._closed:
                raise Closed from None
            raise
        finally:
            self._idle.put(place)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._processes:
                process.kill()
        self._scratch.cleanup()


class ExecutorPool:
    """The user's executor. Threads of this process call the function itself, and others a copy."""

    def __init__(
        self,
        function: Callable[[Any], Any],
        executor: concurrent.futures.Executor,
        timeout: float | None,
    ) -> None:
        self._function, self._executor, self._timeout = function, executor, timeout
        self._task: remote.Task | None = None
        if not isinstance(executor, concurrent.futures.ThreadPoolExecutor):
            self._task = remote.Task(remote.pack(function), secrets.token_hex(8), timeout)
        self._closed, self._abandoned = False, list[concurrent.futures.Future[Any]]()

    @property
    def shares_function(self) -> bool:
        return self._task is None

    @property
    def busy(self) -> bool:
        """Whether a call that was given up is still running."""
        return not all(future.done() for future in self._abandoned)

    def __call__(self, argument: Any) -> Any:
        name = secrets.token_hex(8)
        future, began = self._submit(argument, name), time.monotonic()
        while not concurrent.futures.wait([future], _LOOK_SECONDS).done:
            if self._closed:
                self._abandon(future, name)
                raise Closed
            if self._timeout and time.monotonic() - began > self._timeout:
                self._abandon(future, name)
                raise remote.Crash(f"the call took over {self._timeout:g} s")
            if has_lost_manager(self._executor) and not future.done():
                raise ModelError(
                    "The MPIPoolExecutor could not start its workers, or has lost them. Start "
                    "them with the job: mpiexec -n N python -m mpi4py.futures script.py"
                )
        if not self._task:
            return future.result()
        try:
            reply = future.result()
        except Exception as error:  # not the theory's, which come as replies
            raise remote.Crash(f"the executor lost the call ({type(error).__name__})") from error
        return remote.unpack(reply)

    def close(self) -> None:
        self._closed = True

    def _abandon(self, future: concurrent.futures.Future[Any], name: str) -> None:
        future.cancel()
        children.abandon(name)
        self._abandoned.append(future)

    def _submit(self, argument: Any, name: str) -> concurrent.futures.Future[Any]:
        try:
            if not self._task:
                return self._executor.submit(children.call_as, name, self._function, argument)
            return self._executor.submit(remote.load_and_call, self._task, argument, name)
        except Exception as error:
            raise ModelError(
                f"The executor takes no more calls: {error}. If the theory crashes, leave out "
                "`executor`: layg's own workers survive that."
            ) from error


def open_pool(function: Callable[[Any], Any], workers: Workers) -> ProcessPool | ExecutorPool:
    if workers.executor:
        return ExecutorPool(function, workers.executor, workers.timeout)
    return ProcessPool(function, workers)
