"""Turns whatever ends a command into one message and an exit status."""

import signal
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import typer

from layg._core.errors import InputError, ModelError, TrustWarning
from layg._parallel.job import abort_at_exit_if_stuck, is_echo
from layg._run.stopping import is_stop, unsaid

MODEL_ERROR, BAD_INPUT, UNTRUSTED = 1, 2, 3
WAITING, FINISHED = 4, 5  # for `layg ask`, which gives 0 only if there are points to run
_OURS = ("layg", "layg_backends", "layg_samplers", "contextlib")


@contextmanager
def reporting(if_stopped: str = "Stopped.") -> Iterator[None]:
    """Wrap the work of a command in this."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", TrustWarning)  # the verdict says it
        warnings.showwarning = _show_warning
        try:
            yield
        except typer.Exit:
            raise
        except BaseException as error:
            status, message = _explain(error, if_stopped)
            if not is_echo(error):
                print(message, file=sys.stderr, flush=True)
            abort_at_exit_if_stuck(status)
            raise typer.Exit(status) from None


def _explain(error: BaseException, if_stopped: str) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, f"Error: {error}"
    if is_stop(error):
        number = signal.SIGINT if isinstance(error, KeyboardInterrupt) else signal.SIGTERM
        return 128 + number, f"{unsaid(error)}\n{if_stopped}".lstrip()
    if isinstance(error, ModelError):
        cause = _users_traceback(error.__cause__) + "\n" if error.__cause__ else ""
        return MODEL_ERROR, f"{cause}Error: {error}"
    return MODEL_ERROR, _users_traceback(error)


def _users_traceback(error: BaseException) -> str:
    """Without our frames, unless the error arose in one: then the fault may be ours."""
    shown = traceback.TracebackException.from_exception(error)
    ours = [
        frame.f_globals.get("__name__", "").partition(".")[0] in _OURS
        for frame, _ in traceback.walk_tb(error.__traceback__)
    ]
    from_model = any(note.startswith("Raised by") for note in getattr(error, "__notes__", ()))
    if from_model or not all(ours[-1:]):
        kept = [entry for entry, own in zip(shown.stack, ours, strict=False) if not own]
        shown.stack = traceback.StackSummary.from_list(kept)
    return "".join(shown.format()).rstrip()


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr, flush=True)
