"""Sends a function to another process, and brings back what it returns or raises."""

import hashlib
import pickle
import signal
import sys
import traceback
from collections.abc import Callable
from typing import Any

from layg._core.errors import InputError, ModelError

CONFIG_MODULE = "layg_config"
_FROM_OUTSIDE = ("SIGKILL", "SIGTERM", "SIGINT", "SIGHUP")
_loaded: dict[bytes, Callable[[Any], Any]] = {}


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
    """A process keeps the last function, so that a costly model is set up once."""
    if (digest := hashlib.sha256(packed).digest()) not in _loaded:
        _loaded.clear()
        try:
            _loaded[digest] = pickle.loads(packed)
        except Exception as error:
            raise ModelError(f"A worker cannot set up the theory: {error!r}") from error
    return _loaded[digest]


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


def load_and_call(packed: bytes, argument: Any, nonce: str) -> bytes:
    """For an executor. Dask would take two calls with equal arguments for one."""
    return call(lambda argument: load(packed)(argument), argument)


def unpack(reply: bytes) -> Any:
    value, error = pickle.loads(reply)
    if error is not None:
        raise error
    return value
