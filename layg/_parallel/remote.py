"""Sends a function to another process, and brings back what it returns or raises."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from layg._core.errors import InputError, ModelError
from layg._parallel import children
from layg._parallel.launch import is_running, unlaunched

CONFIG_MODULE = "layg_config"
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_KEPT = 4  # functions in each thread: runs that share an executor do not set theirs up in turn
_LATE_SECONDS = 1.0  # past a timeout, by when the run has given the call up
_thread, _loading = threading.local(), threading.Lock()


@dataclass(frozen=True)
class Task:
    """What an executor's worker needs to know of a run."""

    packed: bytes
    run: str
    """Tells runs apart: even the same function may read files that have changed in between."""
    timeout: float | None


class Crash(Exception):
    """A call ended its process, or ran out of time. `outside` is true if it was killed."""

    def __init__(self, message: str, outside: bool = False) -> None:
        super().__init__(message)
        self.outside = outside


def ended(what: str, status: int, detail: str = "") -> Crash:
    if status >= 0:
        return Crash(f"{what} exited with status {status}{detail}")
    name = next((s.name for s in signal.Signals if s == -status), f"signal {-status}")
    return Crash(f"{what} was ended by {name}{detail}", outside=name in _FROM_OUTSIDE)


def pack(function: Callable[[Any], Any]) -> bytes:
    """Closures and lambdas too, and what a script, a notebook or a configuration file defines."""
    import cloudpickle

    if CONFIG_MODULE in sys.modules:
        cloudpickle.register_pickle_by_value(sys.modules[CONFIG_MODULE])
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise InputError(
            f"The theory cannot be sent to a worker: {error}. Have it open or load that object at "
            "its first call, or put it in a module that the workers can import."
        ) from error


def load(packed: bytes) -> Callable[[Any], Any]:
    try:
        function: Callable[[Any], Any] = pickle.loads(packed)
    except Exception as error:
        raise ModelError(f"A worker cannot set up the theory: {error!r}") from error
    return function


def call(function: Callable[[Any], Any], argument: Any) -> bytes:
    """In the other process. `unpack` reads the reply."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps((function(argument), None)))
    except (Exception, SystemExit) as error:
        frames = "".join(traceback.format_tb(error.__traceback__)[1:]).rstrip()
        error.add_note(f"In the worker:\n{frames}")
        try:
            pickle.loads(reply := cloudpickle.dumps((None, error)))
        except Exception:  # the user's own class of error need not survive pickling
            return pickle.dumps((None, RuntimeError(f"{type(error).__name__}: {error}")))
        return bytes(reply)


def load_and_call(task: Task, argument: Any, name: str) -> bytes:
    """For an executor. Without a `name` each, Dask would take two equal calls for one."""
    timer = threading.Timer((task.timeout or 0) + _LATE_SECONDS, children.abandon, [name])
    if task.timeout:
        timer.start()
    try:
        return call(partial(children.call_as, name, lambda x: _own_copy(task)(x)), argument)
    finally:
        timer.cancel()


def _own_copy(task: Task) -> Callable[[Any], Any]:
    """Each thread keeps one, as a model is costly to set up, and holds the state of its call."""
    kept: dict[str, Callable[[Any], Any]] = vars(_thread).setdefault("functions", {})
    if task.run in kept:
        function = kept.pop(task.run)
    else:
        with _loading:
            _leave_launch()
            function = load(task.packed)
    kept[task.run] = function
    if len(kept) > _KEPT:
        del kept[next(iter(kept))]
    return function


def _leave_launch() -> None:
    """The process of a local pool has inherited what a launcher told its parent."""
    if multiprocessing.parent_process() and not is_running():
        for name in os.environ.keys() - unlaunched().keys():
            del os.environ[name]


def unpack(reply: bytes) -> Any:
    value, error = pickle.loads(reply)
    if error is not None:
        raise error
    return value
