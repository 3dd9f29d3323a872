"""How a run ends when it is told to: in order, without fail, and naming a call that held it up."""

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence

from layg._exact.running import Running
from layg._parallel.vigil import GRACE_SECONDS, vigil
from layg._run.progress import ipython_shell

_TERMINATED = 128 + signal.SIGTERM
_UNSAID = "_layg_unsaid"


@contextlib.contextmanager
def orderly_termination() -> Iterator[None]:
    """Let SIGTERM unwind the run as Ctrl-C does, unless the user has a handler for it."""
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if ours:
        signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextlib.contextmanager
def naming_calls(names: Sequence[str], timeout: float | None, *, alone: bool) -> Iterator[Running]:
    """If the block is stopped during a long call, the exception gets a note of it."""
    advice = "If it hangs there, give --timeout SECONDS, or in Python Workers(1, timeout=SECONDS)."
    if timeout:
        advice = f"It would have been given up at the --timeout of {timeout:g} s."
    with vigil(names, advice, _binding_signals()) as post:
        running = Running(post)
        try:
            yield running
        except BaseException as error:
            if is_stop(error) and (calls := running.describe(names)):
                error.add_note(note := calls + advice)
                # Python shows nothing of a SystemExit, and only one rank shows its exception.
                if alone and isinstance(error, KeyboardInterrupt):
                    setattr(error, _UNSAID, note)
                else:
                    with contextlib.suppress(OSError):
                        print(note, file=sys.stderr, flush=True)
            raise


@contextlib.contextmanager
def ending_despite(busy: Callable[[], bool]) -> Iterator[None]:
    """After SIGTERM, do not wait for ever for an executor that is `busy` with a call given up."""

    def end() -> None:
        if busy():
            for stream in (sys.stdout, sys.stderr):
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(_TERMINATED)

    try:
        yield
    except SystemExit as error:
        if is_stop(error) and busy():
            timer = threading.Timer(GRACE_SECONDS, end)
            timer.daemon = True
            timer.start()
        raise


def is_stop(error: BaseException) -> bool:
    """Whether it stands for Ctrl-C or SIGTERM."""
    terminated = isinstance(error, SystemExit) and error.code == _TERMINATED
    return terminated or isinstance(error, KeyboardInterrupt)


def unsaid(error: BaseException) -> str:
    """The note on a long call, unless it has been printed."""
    return getattr(error, _UNSAID, "")


def _terminate(number: int, _: object) -> None:
    raise SystemExit(128 + number)


def _binding_signals() -> list[int]:
    """Those that mean the end of the process. A notebook or a prompt must survive Ctrl-C."""
    interactive = ipython_shell() or hasattr(sys, "ps1") or sys.flags.inspect
    usual: dict[int, object] = {signal.SIGTERM: _terminate}
    if not interactive:
        usual[signal.SIGINT] = signal.default_int_handler
    return [int(number) for number, handler in usual.items() if signal.getsignal(number) is handler]
